"""Audiograms as people type them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aadstream.errors import InputError, check_range
from aadstream.files.tables import read_table

_HERTZ = {"hz": 1.0, "khz": 1e3, "k": 1e3}
_DECIBELS = {"db": 1.0, "dbhl": 1.0, "hl": 1.0}


@dataclass(frozen=True)
class Audiogram:
    """Hearing thresholds in dB HL at rising frequencies."""

    frequencies_hz: tuple[float, ...]
    left_db: tuple[float, ...]
    right_db: tuple[float, ...]

    def __post_init__(self) -> None:
        if not len(self.frequencies_hz) == len(self.left_db) == len(self.right_db):
            raise InputError("An audiogram needs a threshold for each ear at each frequency.")
        for frequency_hz in self.frequencies_hz:
            check_range("An audiogram's frequency", frequency_hz, 50, 20_000, " Hz")
        for threshold_db in self.left_db + self.right_db:
            check_range("A hearing threshold", threshold_db, -20, 130, " dB HL")
        if (np.diff(self.frequencies_hz) <= 0).any():
            raise InputError("An audiogram's frequencies must rise, each listed once.")
        if not self.frequencies_hz or self.frequencies_hz[0] > 500 or self.frequencies_hz[-1] < 2000:
            raise InputError("An audiogram must reach from 500 Hz to 2000 Hz at least.")


def read_audiogram(path: Path) -> Audiogram:
    """A threshold left blank is interpolated from that ear's neighbouring frequencies."""
    ears = {"left_db": ("l", "leftear", "leftthreshold"), "right_db": ("r", "rightear", "rightthreshold")}
    table = read_table(path, {"frequency_hz": ("freq", "f", "hz"), **ears})
    frequencies_hz = [table.number(row, "frequency_hz", _HERTZ) for row in table.rows]
    table.check_distinct(frequencies_hz, "frequency")
    for row, frequency_hz in zip(table.rows, frequencies_hz, strict=True):
        if not 50 <= frequency_hz <= 20_000:
            raise table.error(row, f"the frequency {frequency_hz:g} is not from 50 to 20000 Hz. Write 1 kHz as 1000.")
    rows = sorted(zip(frequencies_hz, table.rows, strict=True), key=lambda pair: pair[0])
    frequencies_hz.sort()
    thresholds = []
    for ear in ears:
        known = [(hz, row, table.number(row, ear, _DECIBELS)) for hz, row in rows if not table.blank(row, ear)]
        for _, row, level_db in known:
            if not -20 <= level_db <= 130:
                raise table.error(row, f"the threshold {level_db:g} is not from -20 to 130 dB HL.")
        if not known or known[0][0] > 500 or known[-1][0] < 2000:
            raise InputError(f"{path}: {ear} must have thresholds from 500 Hz to 2000 Hz at least.")
        known_hz, levels_db = [entry[0] for entry in known], [entry[2] for entry in known]
        thresholds.append(tuple(np.interp(np.log(frequencies_hz), np.log(known_hz), levels_db).tolist()))
    return Audiogram(tuple(frequencies_hz), *thresholds)
