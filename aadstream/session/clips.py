"""The stretch of sound that a report plays."""

import numpy as np

from aadstream.signals import Array

CLIP_S = 30.0
SHORTEST_S = 5.0


class Clips:
    """Keeps the sound from `settled_s` on. Of a run too short for that, it keeps the last few seconds."""

    def __init__(self, rate_hz: int, settled_s: float) -> None:
        self._rate_hz, self._settled_s = rate_hz, settled_s
        self._ears = np.zeros((round((settled_s + CLIP_S) * rate_hz), 4), np.float32)
        self._frames = 0

    def add(self, position: int, unprocessed: Array, steered: Array) -> None:
        if count := len(room := self._ears[position : position + len(steered)]):
            room[:, :2], room[:, 2:], self._frames = unprocessed[:count], steered[:count], position + count

    @property
    def start_s(self) -> float:
        return min(self._settled_s, max(0.0, self._frames / self._rate_hz - SHORTEST_S))

    def by_name(self) -> dict[str, Array]:
        ears = self._ears[round(self.start_s * self._rate_hz) : self._frames]
        return {"unprocessed": ears[:, :2], "steered": ears[:, 2:]}
