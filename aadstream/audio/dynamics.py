"""Gain that depends on level: the limiter, the ceiling and the multiband compressor."""

import numpy as np

from aadstream.compiled.gains import compress, hold_level, limit
from aadstream.signals import Array

CEILING = 0.98
LIMITER_LOOKAHEAD_S = 0.001
LIMITER_RELEASE_DB_PER_S = 60.0

LEVEL_S = 0.125
"""Levels are averaged over this long, as by a sound level meter on "fast"."""
CEILING_ATTACK_S = 0.003
CEILING_MARGIN_DB = 1.0
"""The margin covers what passes while the ceiling's own average still rises."""

GUARD_ATTACK_S = LEVEL_S / 2
GUARD_HEADROOM_DB = 5.0
"""The guard is slow, and leaves this much room above the loudest moment that was predicted, so speech passes it."""

KNEE_DBFS = -45.0
ATTACK_S = 0.005
COMPRESSOR_RELEASE_DB_PER_S = 200.0


def _smoothing(attack_s: float, release_db_per_s: float, rate_hz: int) -> tuple[float, float]:
    """For one frame: the pole of a smoothed power, and the factor by which its excess may fall."""
    return float(np.exp(-1 / (attack_s * rate_hz))), 10 ** (-release_db_per_s / rate_hz / 10)


class Limiter:
    """Turns both ears down together, just before a peak, so that no sample passes `CEILING`."""

    def __init__(self, rate_hz: int) -> None:
        self.delay_frames = int(LIMITER_LOOKAHEAD_S * rate_hz)
        self.limited_frames = 0
        self._ring = np.zeros((self.delay_frames + 1, 4))
        self._release_db = LIMITER_RELEASE_DB_PER_S / rate_hz
        self._position = 0

    def process(self, ears: Array) -> Array:
        ears = np.array(ears, np.float32, order="C")
        self.limited_frames += limit(ears, self._position, self._ring, CEILING, self._release_db)
        self._position += len(ears)
        return ears


class Ceiling:
    """Turns both ears down together, so that neither's level over `LEVEL_S` passes `most_dbfs`, and then trims each."""

    def __init__(
        self,
        rate_hz: int,
        most_dbfs: float,
        trims_db: tuple[float, float] = (0.0, 0.0),
        attack_s: float = CEILING_ATTACK_S,
    ) -> None:
        self._pole, self._release = _smoothing(attack_s, LIMITER_RELEASE_DB_PER_S, rate_hz)
        self._per_power = 10 ** ((CEILING_MARGIN_DB - most_dbfs) / 10)
        self._state = np.zeros(3)
        self._trims = 10 ** (np.array(trims_db) / 20)
        self.limited_frames = 0

    def process(self, ears: Array) -> Array:
        ears = np.array(ears, np.float32, order="C")
        self.limited_frames += hold_level(ears, self._state, self._trims, self._per_power, self._pole, self._release)
        return ears


class Compressor:
    """Compresses each band above `KNEE_DBFS`. Both ears get the same gain, which keeps level differences."""

    def __init__(self, rate_hz: int, ratio: float, unaided: Array) -> None:
        """`unaided` is each band's factor back to the level before amplification."""
        self._pole, self._release = _smoothing(ATTACK_S, COMPRESSOR_RELEASE_DB_PER_S, rate_hz)
        self._state = np.zeros((len(unaided), 2))
        self._per_power = unaided**2 / 2 / 10 ** (KNEE_DBFS / 10)
        self._slope = 1 - 1 / ratio

    def process(self, bands: Array) -> Array:
        """float32 `(frames, 2 * bands)`, with both ears of each band in turn, to `(frames, 2)`."""
        ears = np.empty((len(bands), 2), np.float32)
        compress(bands, ears, self._state, self._per_power, self._pole, self._release, self._slope)
        return ears
