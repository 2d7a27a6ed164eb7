"""Accuracy curves and audiograms."""

from pathlib import Path

import numpy as np

from aadstream.audio.fitting import Audiogram
from aadstream.errors import InputError
from aadstream.io.tables import SECONDS, Table, read_table

_PERCENT = ("%", "percent", "pct")
_HERTZ = {"hz": 1.0, "khz": 1e3, "k": 1e3}
_DECIBELS = {"db": 1.0, "dbhl": 1.0, "hl": 1.0}


def _distinct(table: Table, values: list[float], what: str) -> None:
    seen: dict[float, int] = {}
    for row, value in zip(table.rows, values, strict=True):
        if value <= 0:
            raise table.error(row, f"the {what} must be above 0, not {value:g}.")
        if seen.setdefault(value, row.line) != row.line:
            raise table.error(row, f"the {what} {value:g} is also on line {seen[value]}. List each once.")


def read_curve(path: Path) -> tuple[list[float], list[float]]:
    """Window lengths in seconds, and accuracies as fractions."""
    columns = {"window_s": ("windowlength", "decisionwindow", "length", "tau"), "accuracy": ("acc", "p")}
    table = read_table(path, columns)
    windows_s = [table.number(row, "window_s", SECONDS) for row in table.rows]
    _distinct(table, windows_s, "window length")
    cells = [table.quantity(row, "accuracy") for row in table.rows]
    bare = [value for value, unit in cells if not unit]
    accuracies = []
    for row, (value, unit) in zip(table.rows, cells, strict=True):
        if unit and unit not in _PERCENT:
            raise table.error(row, f"the accuracy is in {unit!r}. Write it as 0.7 or 70 %.")
        if not unit and value > 1 and (min(bare) <= 1 or max(bare) < 10):
            raise table.error(row, f"the accuracy {value:g} is no fraction. Write all as 0.7, or all as 70 %.")
        accuracies.append(value / 100 if unit or value > 1 else value)
        if not 0 <= accuracies[-1] <= 1:
            raise table.error(row, f"the accuracy {row.cells['accuracy']} is not from 0 to 100 %.")
    return windows_s, accuracies


def read_audiogram(path: Path) -> Audiogram:
    """A threshold left blank is interpolated from that ear's neighbouring frequencies."""
    ears = {"left_db": ("l", "leftear", "leftthreshold"), "right_db": ("r", "rightear", "rightthreshold")}
    table = read_table(path, {"frequency_hz": ("freq", "f", "hz"), **ears})
    frequencies_hz = [table.number(row, "frequency_hz", _HERTZ) for row in table.rows]
    _distinct(table, frequencies_hz, "frequency")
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
