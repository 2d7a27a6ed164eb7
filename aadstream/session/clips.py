"""The stretch of sound that a report plays."""

import numpy as np

from aadstream.audio.blind import MEMORY_S
from aadstream.signals import Array

CLIP_S = 30.0
SHORTEST_S = 5.0


def settled_s(beamformer: str) -> float:
    """From when the beams are as good as they get."""
    return MEMORY_S if beamformer.lower() == "adaptive" else 0.0


def clip_start_s(beamformer: str, seconds: float) -> float:
    """Once the beams have settled. A run that is too short for that is played for its last few seconds."""
    return min(settled_s(beamformer), max(0.0, seconds - SHORTEST_S))


class Clips:
    """Keeps that stretch while the sound goes by."""

    def __init__(self, rate_hz: int, beamformer: str) -> None:
        self._rate_hz = rate_hz
        self._beamformer = beamformer
        self._ears = np.zeros((round((settled_s(beamformer) + CLIP_S) * rate_hz), 4), np.float32)
        self._frames = 0

    def add(self, position: int, unprocessed: Array, steered: Array) -> None:
        room = self._ears[position : position + len(steered)]
        count = len(room)
        if count:
            room[:, :2] = unprocessed[:count]
            room[:, 2:] = steered[:count]
            self._frames = position + count

    @property
    def start_s(self) -> float:
        return clip_start_s(self._beamformer, self._frames / self._rate_hz)

    def by_name(self) -> dict[str, Array]:
        ears = self._ears[round(self.start_s * self._rate_hz) : self._frames]
        return {"unprocessed": ears[:, :2], "steered": ears[:, 2:]}
