"""Mixing the two sides by steer, without clicks."""

from collections.abc import Callable

import numpy as np

from aadstream.audio.beams import AnyBeams, Beams
from aadstream.audio.blind import SelfFittingMasker
from aadstream.audio.convolve import Convolver
from aadstream.audio.mask import Masker
from aadstream.signals import NEUTRAL, Array

GLIDE_DB_PER_S = 200.0


def _gains(lean_db: Array) -> Array:
    """`(frames, 3)`: of the left side, the right side and the microphones. A positive lean is leftward."""
    kept = 10 ** (-np.abs(lean_db) / 20)
    return np.stack([(1 - kept) * (lean_db > 0), (1 - kept) * (lean_db < 0), kept], axis=1)


class Steering:
    """Fades from the front microphones into one side's sound, keeping them `depth * |2 * steer - 1|` dB down.

    Adaptive beams are fitted right here, which takes time, unless `fitted_apart`: then the caller gives the new ones
    to `separator.fade_to`.
    """

    def __init__(self, beams: AnyBeams, block_frames: int, fitted_apart: bool = False) -> None:
        self._design, self._block_frames = beams, block_frames
        self.separator: Convolver | Masker
        if isinstance(beams, Beams):
            self.separator = Convolver(beams.filters, block_frames)
        else:
            self.separator = (SelfFittingMasker if beams.adaptive and not fitted_apart else Masker)(beams, block_frames)
        self._step_db = GLIDE_DB_PER_S / beams.rate_hz
        self._lean_db = 0.0
        self._gliding: Array | None = None
        self._matrix = np.zeros((6, 2), np.float32)
        self._matrix[4:] = np.eye(2)
        self.beams = np.zeros((0, 6), np.float32)
        """The last block before mixing, laid out as `Beams.filters`."""

    def process(self, microphones: Array, steer: float, depth_db: float) -> Array:
        self.beams = self.separator.process(microphones)
        steer = min(max(steer, 0.0), 1.0) if steer == steer else NEUTRAL
        target_db, self._gliding = depth_db * (2 * steer - 1), None
        if target_db != self._lean_db and len(microphones):
            reach_db = np.arange(1, len(microphones) + 1) * self._step_db
            lean_db = np.minimum(np.maximum(target_db, self._lean_db - reach_db), self._lean_db + reach_db)
            self._gliding, self._lean_db = _gains(lean_db).astype(np.float32), float(lean_db[-1])
            self._matrix[0::2, 0] = self._matrix[1::2, 1] = self._gliding[-1]
        return self.mix(self.beams)

    def mix(self, beams: Array) -> Array:
        """With the last block's gains."""
        if self._gliding is None:
            return np.asarray(beams @ self._matrix)
        return np.asarray((self._gliding[:, None] @ beams.reshape(-1, 3, 2))[:, 0])

    def follower(self) -> Callable[[Array], Array]:
        """Given one part of each block after `process`, it gives that part's share of `beams`."""
        if isinstance(self._design, Beams):
            return Convolver(self._design.filters, self._block_frames).process
        assert isinstance(self.separator, Masker)
        return self.separator.follower()
