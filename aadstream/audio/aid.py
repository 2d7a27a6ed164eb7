"""The whole audio chain, from the microphones to the ears."""

from dataclasses import dataclass

import numpy as np

from aadstream.audio.beams import AnyBeams
from aadstream.audio.dynamics import GUARD_ATTACK_S, GUARD_HEADROOM_DB, Ceiling, Limiter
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
    loudest_input_dbfs: float | None = None
    """What the scene predicts for one ear. The guard holds down whatever comes from the beams much louder."""

    @property
    def most_gain_db(self) -> float:
        return self.gain_db + (float(nal_r_db(self.audiogram).max()) if self.audiogram else 0.0)


class OutputStage:
    """From the steered ears to the headphones: the guard, the fitting, the gain, the ceiling and the limiter."""

    def __init__(self, settings: AidSettings, rate_hz: int, block_frames: int) -> None:
        self.guard = self.fitting = self.ceiling = None
        if settings.loudest_input_dbfs is not None:
            self.guard = Ceiling(rate_hz, settings.loudest_input_dbfs + GUARD_HEADROOM_DB, attack_s=GUARD_ATTACK_S)
        if settings.audiogram or settings.compression > 1:
            self.fitting = Fitting(settings.audiogram, settings.compression, rate_hz, block_frames)
        if settings.ceiling_dbfs is not None:
            self.ceiling = Ceiling(rate_hz, settings.ceiling_dbfs, settings.trims_db)
        self.limiter = Limiter(rate_hz)
        self._gain = 10 ** (settings.gain_db / 20)
        self._fade_frames = round(FADE_IN_S * rate_hz)
        self._position = 0

    def process(self, ears: Array) -> Array:
        """`ears` is float32 `(frames, 2)`, and may be written over."""
        if self.guard:
            ears = self.guard.process(ears)
        if self.fitting:
            ears = self.fitting.process(ears)
        amplify(ears, self._gain, self._position, self._fade_frames)
        self._position += len(ears)
        if self.ceiling:
            ears = self.ceiling.process(ears)
        return self.limiter.process(ears)


class HearingAid:
    """Microphones and a steer in, two ears out. Any chunking gives the same sound.

    `columns` says which column of a block holds each of the beams' inputs, if they are not in order.
    """

    def __init__(
        self,
        beams: AnyBeams,
        settings: AidSettings,
        block_frames: int = 256,
        *,
        fitted_apart: bool = False,
        columns: tuple[int, ...] = (),
    ) -> None:
        self.rate_hz = beams.rate_hz
        self.inputs = max(columns) + 1 if columns else beams.inputs
        self.depth_db = settings.depth_db
        """May be changed between blocks; 0 bypasses the steering."""
        self.steering = Steering(beams, block_frames, fitted_apart)
        self._columns = columns
        self._output = OutputStage(settings, beams.rate_hz, block_frames)
        self.fitting = self._output.fitting
        self.limiter = self._output.limiter
        self.delay_frames = beams.delay_frames + self.limiter.delay_frames

    def process(self, microphones: Array, steer: float) -> Array:
        """`(frames, inputs)` to `(frames, 2)` float32 within full scale, whatever the input holds."""
        if microphones.ndim != 2 or microphones.shape[1] != self.inputs:
            raise InputError(f"These beams take blocks of (frames, {self.inputs}), not {microphones.shape}.")
        if self._columns:
            microphones = microphones[:, self._columns]
        if microphones.dtype != np.float32:
            microphones = np.where(np.isfinite(microphones), np.clip(microphones, -_LOUDEST, _LOUDEST), 0)
        microphones = np.array(microphones, np.float32, order="C")
        bound(microphones, _LOUDEST)
        return self._output.process(self.steering.process(microphones, steer, self.depth_db))

    @property
    def limited_frames(self) -> int:
        ceiling = self._output.ceiling
        return self.limiter.limited_frames + (ceiling.limited_frames if ceiling else 0)

    @property
    def guarded_frames(self) -> int:
        """Those that came from the beams far louder than was predicted, and were turned down."""
        return self._output.guard.limited_frames if self._output.guard else 0
