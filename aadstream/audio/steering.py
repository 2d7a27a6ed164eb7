"""Mixing the beams by steer, without clicks."""

import numpy as np

from aadstream.audio.beams import Beams
from aadstream.audio.convolve import Convolver
from aadstream.signals import NEUTRAL, Array

GLIDE_DB_PER_S = 200.0


def _gains(lean_db: Array) -> Array:
    """`(frames, 3)`: of the left beam, the right beam and the microphones. A positive lean is leftward."""
    kept = 10 ** (-np.abs(lean_db) / 20)
    return np.stack([(1 - kept) * (lean_db > 0), (1 - kept) * (lean_db < 0), kept], axis=1)


class Steering:
    """Fades from the front microphones into a side's beam, keeping them `depth * |2 * steer - 1|` dB down."""

    def __init__(self, beams: Beams, block_frames: int) -> None:
        self._convolver = Convolver(beams.filters, block_frames)
        self._step_db = GLIDE_DB_PER_S / beams.rate_hz
        self._lean_db = 0.0
        self._matrix = np.zeros((6, 2), np.float32)
        self._matrix[4:] = np.eye(2)
        self.beams = np.zeros((0, 6), np.float32)
        """The last block before mixing, laid out as `Beams.filters`."""

    def process(self, microphones: Array, steer: float, depth_db: float) -> Array:
        self.beams = beams = self._convolver.process(microphones)
        steer = min(max(steer, 0.0), 1.0) if steer == steer else NEUTRAL
        target_db = depth_db * (2 * steer - 1)
        if target_db == self._lean_db or not len(beams):
            steady: Array = beams @ self._matrix
            return steady
        reach_db = np.arange(1, len(beams) + 1) * self._step_db
        lean_db = np.minimum(np.maximum(target_db, self._lean_db - reach_db), self._lean_db + reach_db)
        gains = _gains(lean_db).astype(np.float32)
        self._lean_db = float(lean_db[-1])
        self._matrix[0::2, 0] = self._matrix[1::2, 1] = gains[-1]
        gliding: Array = (gains[:, None] @ beams.reshape(-1, 3, 2))[:, 0]
        return gliding
