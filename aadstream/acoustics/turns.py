"""A head that turns during a simulated run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aadstream.acoustics.scene import Renderer
from aadstream.errors import InputError
from aadstream.files.cells import SECONDS
from aadstream.files.tables import read_table
from aadstream.signals import Array

TURN_S = 0.2
MAX_DIRECTIONS = 73
_DEGREES = {"deg": 1.0, "degrees": 1.0, "degree": 1.0}


@dataclass(frozen=True)
class Turns:
    """At each of these rising times the head starts to turn, and it then faces so many degrees to the left."""

    times_s: tuple[float, ...] = ()
    angles_deg: tuple[float, ...] = ()

    @property
    def directions_deg(self) -> list[float]:
        return sorted({0.0, *self.angles_deg})

    def weights(self, times_s: Array) -> dict[float, Array]:
        """How much each direction counts at these times. Those that do not count are left out."""
        starts_s = np.array([-1.0, *self.times_s])
        facing = np.array([0.0, 0.0, *self.angles_deg])
        turn = np.searchsorted(starts_s, times_s, "right") - 1
        lengths_s = np.minimum(TURN_S, np.diff(starts_s, append=np.inf))
        done = np.minimum((times_s - starts_s[turn]) / lengths_s[turn], 1)
        old = facing[turn]
        new = facing[turn + 1]
        weights = {}
        for angle in np.union1d(old, new).tolist():
            fading_out = np.where(old == angle, 1 - done, 0.0)
            fading_in = np.where(new == angle, done, 0.0)
            weight = fading_out + fading_in
            if weight.any():
                weights[angle] = weight
        return weights


def read_turns(path: Path) -> Turns:
    """Angles are rounded to whole degrees."""
    angles = ("azimuth", "turn", "yaw", "head", "direction", "degrees", "deg")
    table = read_table(path, {"time_s": ("onset", "start", "t", "seconds"), "angle_deg": angles})
    turns: dict[float, float] = {}
    for row in table.rows:
        time_s = table.number(row, "time_s", SECONDS)
        angle_deg = table.number(row, "angle_deg", _DEGREES)
        if time_s < 0 or time_s in turns or abs(angle_deg) > 180:
            raise table.error(row, "give each time from 0 on once, with an angle from -180 to 180. Left is positive.")
        turns[time_s] = float(round(angle_deg))
    if len(set(turns.values())) > MAX_DIRECTIONS:
        raise InputError(f"{path} has more than {MAX_DIRECTIONS} different angles. Round them to steps of 5 degrees.")
    return Turns(tuple(sorted(turns)), tuple(turns[time_s] for time_s in sorted(turns)))


class TurningRenderer:
    """The talkers fade from one direction's responses into the next's. What is in the room already rings out."""

    def __init__(self, filters: Mapping[float, Sequence[Array]], turns: Turns, rate_hz: int, block_frames: int) -> None:
        self._filters = filters
        self._turns = turns
        self._rate_hz = rate_hz
        self._block_frames = block_frames
        self._ringing: dict[float, tuple[Renderer, int]] = {}
        """By direction: its renderer, and the frame at which that has rung out."""

    def process(self, dry: Array, position: int) -> list[Array]:
        """`position` is the number of the block's first frame."""
        weights = self._turns.weights((position + np.arange(len(dry))) / self._rate_hz)
        for angle in weights:
            if angle in self._ringing:
                renderer, _ = self._ringing[angle]
            else:
                renderer = Renderer(self._filters[angle], self._block_frames)
            taps = len(self._filters[angle][0])
            self._ringing[angle] = renderer, position + len(dry) + taps
        by_direction = []
        for angle, (renderer, end) in list(self._ringing.items()):
            if end > position:
                weight = np.reshape(weights.get(angle, 0.0), (-1, 1))
                by_direction.append(renderer.process(dry * weight))
            else:
                del self._ringing[angle]
        return [sum(parts[1:], parts[0]) for parts in zip(*by_direction, strict=True)]
