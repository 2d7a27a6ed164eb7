"""Two talkers in a room, as a listener's microphones hear them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import signal

from aadstream.acoustics.heads import Head, evenly_spread
from aadstream.acoustics.measured_room import MeasuredRoom
from aadstream.acoustics.room import Room
from aadstream.acoustics.sofa import unit_vectors
from aadstream.audio.convolve import Convolver
from aadstream.audio.measures import speech_high_pass
from aadstream.errors import InputError
from aadstream.files.audiofiles import AudioFile, Frames
from aadstream.signals import Array

TALKER_DBFS = -32.0
FIT_S = 10.0


@dataclass(frozen=True)
class Passage:
    """A stretch in which two files play, left then right, each starting again if it runs out."""

    talkers: tuple[Path, Path]
    start_s: float = 0.0
    stop_s: float = math.inf
    offset_s: float = 0.0
    """Where in the files it starts."""


def talker_gain(file: AudioFile) -> float:
    """What brings the file's first minute to `TALKER_DBFS`."""
    start = signal.sosfilt(speech_high_pass(file.rate_hz), file.head(file.rate_hz, 60).mean(axis=1))
    if start.std() < 1e-7:
        raise InputError(f"{file.path} is silent for its first minute. Give a file with speech.")
    return float(10 ** (TALKER_DBFS / 20) / start.std())


def _dry_blocks(passages: Sequence[Passage], rate_hz: int, start_s: float) -> Iterator[Array]:
    position = round(start_s * rate_hz)
    gains: dict[Path, float] = {}
    for passage in passages:
        while (silent := min(rate_hz, round(passage.start_s * rate_hz) - position)) > 0:
            position += silent
            yield np.zeros((silent, 2), np.float32)
        if passage.stop_s * rate_hz <= position:
            continue
        files = [AudioFile(path) for path in passage.talkers]
        gains |= {file.path: talker_gain(file) for file in files if file.path not in gains}
        offset_s = max(0.0, passage.offset_s + position / rate_hz - passage.start_s)
        voices = [Frames(file.blocks(rate_hz, start_s=offset_s, loop=True), file.channels) for file in files]
        while (count := round(min(rate_hz // 4, passage.stop_s * rate_hz - position))) > 0:
            position += count
            block = np.empty((2, count))
            for row, voice, file in zip(block, voices, files, strict=True):
                np.multiply(sum(voice.take(count).T), gains[file.path] / file.channels, row)
            yield block.T


def dry_talkers(passages: Sequence[Passage], rate_hz: int, start_s: float = 0.0) -> Frames:
    """Both talkers, mono, equally loud and free of rumble, with silence between the passages."""

    def high_passed() -> Iterator[Array]:
        sections = speech_high_pass(rate_hz)
        state = np.zeros((len(sections), 2, 2))
        for block in _dry_blocks(passages, rate_hz, start_s):
            block, state = signal.sosfilt(sections, block + 1e-20, axis=0, zi=state)  # no denormals in silence
            yield block

    return Frames(high_passed(), 2)


@dataclass(frozen=True)
class Scene:
    """A head and two places. It meets `Surroundings`, so beamformers can be designed for it."""

    head: Head
    angles_deg: tuple[float, float]
    room: Room | MeasuredRoom
    rate_hz: int
    fit: tuple[Array, Array] | None = None
    """Each place alone: at the microphones, or one channel to be played from there."""
    extra_microphones: int = 0
    """Those beyond the head's, of which nothing is known."""

    @property
    def microphones(self) -> int:
        return self.head.microphones + self.extra_microphones

    def direct(self) -> Array:
        return self.head.responses(unit_vectors(self.angles_deg), self.rate_hz)

    def all_around(self) -> Array:
        return self.head.responses(evenly_spread(16), self.rate_hz)

    @cached_property
    def responses(self) -> list[Array]:
        """From each place to the microphones, through the room."""
        return [self.room.response(self.head, angle_deg, self.rate_hz) for angle_deg in self.angles_deg]

    def each_alone(self) -> tuple[Array, Array]:
        """Without recordings, speech-shaped noise is played from each place, so no test speech is used."""
        noise = np.random.default_rng(0).standard_normal((round(FIT_S * self.rate_hz), 1))
        shape = np.vstack([speech_high_pass(self.rate_hz), signal.butter(1, 500, fs=self.rate_hz, output="sos")])
        sounds = self.fit or [signal.sosfilt(shape, noise, axis=0)] * 2
        left, right = (
            signal.oaconvolve(sound, self.responses[index], axes=0) if sound.shape[1] == 1 else sound
            for index, sound in enumerate(sounds)
        )
        return left, right

    def talker_filters(self, separate: bool, turn_deg: float = 0.0) -> list[Array]:
        """For each talker `(taps, 1, inputs)`. If `separate`, the inputs are those of the ideal beams."""
        responses = self.responses
        if turn_deg:
            responses = [self.room.response(self.head, angle, self.rate_hz, turn_deg) for angle in self.angles_deg]
        return [(apart(one, index) if separate else one)[:, None] for index, one in enumerate(responses)]


def apart(sound: Array, index: int) -> Array:
    """The two ears of the left talker (0), the right talker (1) or the noise (2), as the ideal beams take them."""
    return np.pad(sound[:, :2], ((0, 0), (2 * index, 4 - 2 * index)))


class Renderer:
    """Dry talkers in, each one's sound at the microphones out."""

    def __init__(self, talker_filters: Sequence[Array], block_frames: int) -> None:
        self._rooms = [Convolver(filters, block_frames) for filters in talker_filters]

    def process(self, dry: Array) -> list[Array]:
        return [room.process(dry[:, index : index + 1]) for index, room in enumerate(self._rooms)]
