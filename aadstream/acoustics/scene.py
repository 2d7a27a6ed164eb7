"""Two talkers in a room, as a listener's microphones hear them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import signal

from aadstream.acoustics.heads import Head, evenly_spread
from aadstream.acoustics.measured_room import MeasuredRoom
from aadstream.acoustics.room import Room
from aadstream.acoustics.sofa import unit_vectors
from aadstream.audio.convolve import Convolver
from aadstream.audio.measures import speech_high_pass
from aadstream.signals import Array

FIT_S = 10.0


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
        at_microphones = []
        for index, sound in enumerate(sounds):
            if sound.shape[1] == 1:
                sound = signal.oaconvolve(sound, self.responses[index], axes=0)
            at_microphones.append(sound)
        left, right = at_microphones
        return left, right

    def talker_filters(self, separate: bool, turn_deg: float = 0.0) -> list[Array]:
        """For each talker `(taps, 1, inputs)`. If `separate`, the inputs are those of the ideal beams."""
        responses = self.responses
        if turn_deg:
            responses = [self.room.response(self.head, angle, self.rate_hz, turn_deg) for angle in self.angles_deg]
        if separate:
            responses = [apart(response, index) for index, response in enumerate(responses)]
        return [response[:, None] for response in responses]


def apart(sound: Array, index: int) -> Array:
    """The two ears of the left talker (0), the right talker (1) or the noise (2), as the ideal beams take them."""
    return np.pad(sound[:, :2], ((0, 0), (2 * index, 4 - 2 * index)))


class Renderer:
    """Dry talkers in, each one's sound at the microphones out."""

    def __init__(self, talker_filters: Sequence[Array], block_frames: int) -> None:
        self._rooms = [Convolver(filters, block_frames) for filters in talker_filters]

    def process(self, dry: Array) -> list[Array]:
        return [room.process(dry[:, index : index + 1]) for index, room in enumerate(self._rooms)]
