"""The whole audio chain: beams, mix, hearing-loss gain, fade-in and limiter."""

from dataclasses import dataclass

import numpy as np

from aadstream.audio.beams import AnyBeams
from aadstream.audio.dynamics import Ceiling, Limiter
from aadstream.audio.fitting import Fitting, nal_r_db
from aadstream.audio.steering import Steering
from aadstream.compiled.gains import amplify, bound
from aadstream.errors import InputError
from aadstream.files.audiogram import Audiogram
from aadstream.settings.groups import BeamSettings, FittingSettings
from aadstream.signals import Array

FADE_IN_S = 0.25
_LOUDEST = 1e4


@dataclass(frozen=True)
class AidSettings:
    depth_db: float = BeamSettings.depth
    gain_db: float = FittingSettings.gain
    audiogram: Audiogram | None = None
    compression: float = FittingSettings.compression
    ceiling_dbfs: float | None = None
    trims_db: tuple[float, float] = (0.0, 0.0)
    """Last of all, so that headphones whose two sides differ give the same level."""

    @property
    def most_gain_db(self) -> float:
        return self.gain_db + (float(nal_r_db(self.audiogram).max()) if self.audiogram else 0.0)


class HearingAid:
    """Microphones and a steer in, two ears out. Any chunking gives the same sound."""

    def __init__(
        self, beams: AnyBeams, settings: AidSettings, block_frames: int = 256, *, fitted_apart: bool = False
    ) -> None:
        self.rate_hz = rate_hz = beams.rate_hz
        self.inputs = beams.inputs
        self.depth_db = settings.depth_db
        """May be changed between blocks; 0 bypasses the steering."""
        self.steering = Steering(beams, block_frames, fitted_apart)
        fitted = settings.audiogram or settings.compression > 1
        self.fitting = Fitting(settings.audiogram, settings.compression, rate_hz, block_frames) if fitted else None
        most_dbfs = settings.ceiling_dbfs
        self._ceiling = None if most_dbfs is None else Ceiling(rate_hz, most_dbfs, settings.trims_db)
        self.limiter = Limiter(rate_hz)
        self.delay_frames = beams.delay_frames + self.limiter.delay_frames
        self._gain = 10 ** (settings.gain_db / 20)
        self._position, self._fade_frames = 0, round(FADE_IN_S * rate_hz)

    def process(self, microphones: Array, steer: float) -> Array:
        """`(frames, inputs)` to `(frames, 2)` float32 within full scale, whatever the input holds."""
        if microphones.ndim != 2 or microphones.shape[1] != self.inputs:
            raise InputError(f"These beams take blocks of (frames, {self.inputs}), not {microphones.shape}.")
        if microphones.dtype != np.float32:
            microphones = np.where(np.isfinite(microphones), np.clip(microphones, -_LOUDEST, _LOUDEST), 0)
        microphones = np.array(microphones, np.float32, order="C")
        bound(microphones, _LOUDEST)
        ears = self.steering.process(microphones, steer, self.depth_db)
        if self.fitting:
            ears = self.fitting.process(ears)
        amplify(ears, self._gain, self._position, self._fade_frames)
        self._position += len(ears)
        if self._ceiling:
            ears = self._ceiling.process(ears)
        return self.limiter.process(ears)

    @property
    def limited_frames(self) -> int:
        return self.limiter.limited_frames + (self._ceiling.limited_frames if self._ceiling else 0)
