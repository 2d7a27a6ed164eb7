"""Mixing the two sides by steer, without clicks."""

import math
from collections.abc import Callable

import numpy as np

from aadstream.audio.beams import AnyBeams, Beams
from aadstream.audio.blind import SelfFittingMasker
from aadstream.audio.convolve import Convolver
from aadstream.audio.mask import Masker
from aadstream.compiled.gains import mix
from aadstream.signals import NEUTRAL, Array

GLIDE_DB_PER_S = 200.0


class Steering:
    """Fades from the front microphones into one side's sound, keeping them `depth * |2 * steer - 1|` dB down.

    Adaptive beams are fitted right here, which takes time, unless `fitted_apart`: then the caller gives the new ones
    to `separator.fade_to`.
    """

    def __init__(self, beams: AnyBeams, block_frames: int, fitted_apart: bool = False) -> None:
        self._design = beams
        self._block_frames = block_frames
        self.separator: Convolver | Masker
        if isinstance(beams, Beams):
            self.separator = Convolver(beams.filters, block_frames)
        elif beams.adaptive and not fitted_apart:
            self.separator = SelfFittingMasker(beams, block_frames)
        else:
            self.separator = Masker(beams, block_frames)
        self._step_db = GLIDE_DB_PER_S / beams.rate_hz
        self._from_db = self._to_db = self._lean_db = 0.0
        self.beams = np.zeros((0, 6), np.float32)
        """The last block before mixing, laid out as `Beams.filters`."""

    def process(self, microphones: Array, steer: float, depth_db: float) -> Array:
        self.beams = self.separator.process(microphones)
        steer = NEUTRAL if math.isnan(steer) else min(max(steer, 0.0), 1.0)
        self._from_db = self._lean_db
        self._to_db = float(depth_db * (2 * steer - 1))
        return self.mix(self.beams)

    def mix(self, beams: Array) -> Array:
        """With the last block's gains."""
        ears = np.empty((len(self.beams), 2), np.float32)
        self._lean_db = mix(beams.reshape(self.beams.shape), ears, self._from_db, self._to_db, self._step_db)
        return ears

    def follower(self) -> Callable[[Array], Array]:
        """Given one part of each block after `process`, it gives that part's share of `beams`."""
        if isinstance(self._design, Beams):
            return Convolver(self._design.filters, self._block_frames).process
        assert isinstance(self.separator, Masker)
        return self.separator.follower()
