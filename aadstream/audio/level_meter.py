"""The level of what was heard."""

import numpy as np

from aadstream.audio.dynamics import LEVEL_S
from aadstream.signals import Array

SILENT_DBFS = -120.0


class LevelMeter:
    """Keeps each ear's power in stretches of `LEVEL_S`. Levels are of the louder ear, with no frequency weighting.

    `offsets_db` is what to add to each ear's dB of full scale: with a calibration, that gives dB SPL.
    """

    def __init__(self, rate_hz: int, offsets_db: tuple[float, float]) -> None:
        self._size = round(LEVEL_S * rate_hz)
        self._scale = 10 ** (np.array(offsets_db) / 10)
        self._rest = np.zeros((0, 2))
        self._powers: list[list[float]] = []

    def __len__(self) -> int:
        return len(self._powers)

    def add(self, ears: Array) -> None:
        whole = np.concatenate([self._rest, ears])
        count = len(whole) // self._size
        powers = (whole[: count * self._size].reshape(count, self._size, 2) ** 2).mean(axis=1)
        self._powers += (np.maximum(powers, 10 ** (SILENT_DBFS / 10)) * self._scale).tolist()
        self._rest = whole[count * self._size :]

    def levels_db(self, start: int = 0, stop: int | None = None) -> tuple[float, float] | None:
        """The mean and the highest level of these stretches, of which silent ones are left out."""
        powers = np.reshape(self._powers[start:stop], (-1, 2))
        powers = powers[(powers / self._scale).max(axis=1) > 10 ** (SILENT_DBFS / 10 + 1)]
        if len(powers) == 0:
            return None
        mean_db = 10 * np.log10(powers.mean(axis=0).max())
        highest_db = 10 * np.log10(powers.max())
        return float(mean_db), float(highest_db)
