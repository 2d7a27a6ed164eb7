"""Gain that depends on level: the limiter, the ceiling and the multiband compressor."""

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import lfilter

from aadstream.signals import Array

CEILING = 0.98
LIMITER_LOOKAHEAD_S = 0.001
LIMITER_RELEASE_DB_PER_S = 60.0

LEVEL_S = 0.125
"""Levels are averaged over this long, as by a sound level meter on "fast"."""
CEILING_ATTACK_S, CEILING_MARGIN_DB = 0.003, 1.0
"""The margin covers what passes while the ceiling's own average still rises."""

KNEE_DBFS = -45.0
ATTACK_S = 0.005
COMPRESSOR_RELEASE_DB_PER_S = 200.0


def _released(wanted_db: Array, last_db: Array | float, step_db: float) -> Array:
    """Rise with `wanted_db` at once, but fall by no more than `step_db` a frame. Time is the last axis."""
    ramp = step_db * np.arange(1, wanted_db.shape[-1] + 1)
    result: Array = np.maximum(np.maximum.accumulate(wanted_db + ramp, axis=-1), last_db) - ramp
    return result


class Limiter:
    """Turns both ears down together, just before a peak, so that no sample passes `CEILING`."""

    def __init__(self, rate_hz: int) -> None:
        self.delay_frames = ahead = int(LIMITER_LOOKAHEAD_S * rate_hz)
        self._step_db = LIMITER_RELEASE_DB_PER_S / rate_hz
        self._delayed = np.zeros((ahead, 2), np.float32)
        self._reductions_db = np.zeros(ahead)
        self._average = np.full(ahead + 1, -1 / (20 * (ahead + 1)))
        self._idle = True
        self.limited_frames = 0

    def process(self, ears: Array) -> Array:
        ahead, count = self.delay_frames, len(ears)
        frames = np.concatenate([self._delayed, ears])
        peak = np.abs(frames).max()
        if not peak < np.inf:
            frames = np.nan_to_num(frames, nan=0.0, posinf=0.0, neginf=0.0)
        self._delayed = frames[count:]
        if not count or (self._idle and peak <= CEILING):
            return frames[:count]
        size = np.abs(frames, dtype=float)
        needed_db = 20 * np.log10(np.maximum(np.maximum(size[:, 0], size[:, 1]), CEILING) / CEILING)
        held_db = maximum_filter1d(needed_db, ahead + 1, origin=ahead // 2)[ahead:]
        released_db = _released(held_db, self._reductions_db[-1], self._step_db)
        reductions_db = np.concatenate([self._reductions_db, released_db])
        self._reductions_db = reductions_db[count:]
        self._idle = self._reductions_db.max() < 1e-9
        self.limited_frames += int(np.count_nonzero(released_db > 0.1))
        limited = frames[:count] * 10 ** np.convolve(reductions_db, self._average, "valid")[:, None]
        result: Array = np.minimum(np.maximum(limited, -CEILING), CEILING).astype(np.float32)
        return result


class Ceiling:
    """Turns both ears down together, so that neither's level over `LEVEL_S` passes `most_dbfs`."""

    def __init__(self, rate_hz: int, most_dbfs: float) -> None:
        self._per_power = 10 ** ((CEILING_MARGIN_DB - most_dbfs) / 10)
        pole = np.exp(-1 / (CEILING_ATTACK_S * rate_hz))
        self._smoother, self._power = (np.array([1 - pole]), np.array([1, -pole])), np.zeros((1, 2))
        self._excess_db, self._step_db = 0.0, LIMITER_RELEASE_DB_PER_S / rate_hz
        self.limited_frames = 0

    def process(self, ears: Array) -> Array:
        if not len(ears):
            return ears
        power, self._power = lfilter(*self._smoother, np.square(ears, dtype=float) + 1e-30, axis=0, zi=self._power)
        excess_db = 10 * np.log10(np.maximum(np.maximum(power[:, 0], power[:, 1]) * self._per_power, 1.0))
        excess_db = _released(excess_db, self._excess_db, self._step_db)
        self._excess_db = float(excess_db[-1])
        self.limited_frames += int(np.count_nonzero(excess_db > 0.1))
        return np.asarray(ears * 10 ** (excess_db[:, None] / -20), np.float32)


class Compressor:
    """Compresses each band above `KNEE_DBFS`. Both ears get the same gain, which keeps level differences."""

    def __init__(self, rate_hz: int, ratio: float, unaided: Array) -> None:
        """`unaided` is each band's factor back to the level before amplification."""
        self._slope = 1 - 1 / ratio
        self._over_knee = (unaided**2 / 2 / 10 ** (KNEE_DBFS / 10))[:, None]
        pole = np.exp(-1 / (ATTACK_S * rate_hz))
        self._smoother = np.array([1 - pole]), np.array([1, -pole])
        self._power = np.zeros((len(unaided), 1))
        self._excess_db = np.zeros((len(unaided), 1))
        self._step_db = COMPRESSOR_RELEASE_DB_PER_S / rate_hz

    def process(self, bands: Array) -> Array:
        """`(frames, bands, 2)` to `(frames, 2)`."""
        if not len(bands):
            return bands[:, 0]
        power, self._power = lfilter(*self._smoother, np.einsum("fbe,fbe->bf", bands, bands), zi=self._power)
        excess_db = 10 * np.log10(np.maximum(power * self._over_knee, 1.0))
        excess_db = _released(excess_db, self._excess_db, self._step_db)
        self._excess_db = excess_db[:, -1:]
        gains = np.exp(excess_db.T * (-self._slope * np.log(10) / 20), dtype=np.float32)
        result: Array = (gains[:, None] @ bands)[:, 0]
        return result
