"""The two talkers before they reach the room: one channel each, and equally loud."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import signal

from aadstream.audio.measures import speech_high_pass
from aadstream.audio.speech_level import SoundLevel, measure_level, unchecked_power
from aadstream.files.audiofiles import Frames
from aadstream.files.mono import MonoSound, open_mono, with_channels
from aadstream.signals import Array

TALKER_DBFS = -32.0
TALKER_POWER = 10 ** (TALKER_DBFS / 10)


class Voice(NamedTuple):
    sound: MonoSound
    level: SoundLevel
    gain: float
    """What brings it to `TALKER_DBFS`."""


@dataclass(frozen=True)
class Passage:
    """A stretch in which two files play, left then right, each starting again if it runs out."""

    talkers: tuple[Path, Path]
    start_s: float = 0.0
    stop_s: float = math.inf
    offset_s: float = 0.0
    """Where in the files it starts."""
    even: bool = False
    """The files are known to be evenly loud, so their whole level sets the gain, however long the passage is."""

    def _voice(self, path: Path) -> Voice:
        sound = open_mono(path)
        level = measure_level(sound, self.offset_s, self.stop_s - self.start_s)
        power = unchecked_power(sound) if self.even else level.power
        return Voice(sound, level, math.sqrt(TALKER_POWER / power))

    @cached_property
    def voices(self) -> tuple[Voice, ...]:
        """Measured over just what this passage plays. The result goes along to the process that plays it."""
        return tuple(map(self._voice, with_channels(self.talkers)))

    @property
    def cautions(self) -> list[str]:
        left, right = self.voices
        cautions = [voice.sound.caution for voice in self.voices if voice.sound.caution]
        for voice in self.voices:
            if voice.level.steady and voice.gain > 4:
                cautions.append(
                    f"{voice.sound.path.name} is a soft, steady sound and no speech. It is played as a talker."
                )
        if np.array_equal(left.level.spectrum, right.level.spectrum):
            cautions.append(f"Both sides play the same sound, {left.sound.path.name}, so steering can do nothing.")
        return cautions


def _dry_blocks(passages: Sequence[Passage], rate_hz: int, start_s: float) -> Iterator[Array]:
    position = round(start_s * rate_hz)
    for passage in passages:
        while True:
            silent = min(rate_hz, round(passage.start_s * rate_hz) - position)
            if silent <= 0:
                break
            position += silent
            yield np.zeros((silent, 2), np.float32)
        if passage.stop_s * rate_hz <= position:
            continue
        offset_s = max(0.0, passage.offset_s + position / rate_hz - passage.start_s)
        files = [Frames(voice.sound.blocks(rate_hz, start_s=offset_s, loop=True), 1) for voice in passage.voices]
        gains = np.array([voice.gain for voice in passage.voices])
        while True:
            count = round(min(rate_hz // 4, passage.stop_s * rate_hz - position))
            if count <= 0:
                break
            position += count
            yield np.hstack([file.take(count) for file in files]) * gains


def dry_talkers(passages: Sequence[Passage], rate_hz: int, start_s: float = 0.0) -> Frames:
    """Both talkers at `TALKER_DBFS` and free of rumble, with silence between the passages."""

    def high_passed() -> Iterator[Array]:
        sections = speech_high_pass(rate_hz)
        state = np.zeros((len(sections), 2, 2))
        for block in _dry_blocks(passages, rate_hz, start_s):
            block, state = signal.sosfilt(sections, block + 1e-20, axis=0, zi=state)  # no denormals in silence
            yield block

    return Frames(high_passed(), 2)
