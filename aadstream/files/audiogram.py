"""Audiograms as people type them."""

import logging
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from aadstream.errors import InputError, check_range
from aadstream.files.tables import Row, Table, find_table, read_grids

_HERTZ = {"hz": 1.0, "khz": 1e3, "k": 1e3}
_DECIBELS = {"db": 1.0, "dbhl": 1.0, "hl": 1.0}
_EARS = {
    "left_db": ("left", "l", "le", "lt", "as", "links", "gauche"),
    "right_db": ("right", "r", "re", "rt", "ad", "rechts", "droite"),
}
_AIR = {"air", "ac"}
_NOT_AIR = {"bone", "bc", "ucl", "ull", "ldl", "mcl", "aided", "masking"}
_UNTESTED = {"nt", "dnt", "cnt", "--", "\u2014"}
_FREQUENCY = re.compile(r"(\d+(?:[.,]\d+)?(?:e\+?\d\d?)?)(k?)(?:hz)?")
_BEYOND = re.compile(r"(?:>=?|≥|nr ?(?:at|@)?) ?(\d.*)|(\d.*?) ?(?:\+|↓|nr)")
NO_RESPONSE_DB = 120.0
STEP_DB = 5.0
log = logging.getLogger(__name__)

Thresholds = dict[str, list[tuple[float, float]]]
"""For each ear, the frequencies and their thresholds."""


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


def _threshold(table: Table, row: Row, column: str, assumed: dict[str, float]) -> float | None:
    """None if it was not tested. What is made of a tone that was not heard is added to `assumed`."""
    cell = row.cells[column]
    if table.blank(row, column) or cell.lower() in _UNTESTED:
        return None
    if re.sub(r"[ ./]", "", cell.lower()) in ("nr", "noresponse"):
        return assumed.setdefault(cell, NO_RESPONSE_DB)
    beyond = _BEYOND.fullmatch(cell.lower())
    if beyond:
        row = replace(row, cells={column: beyond[1] or beyond[2]})
    level_db = table.number(row, column, _DECIBELS)
    if not -20 <= level_db <= 130:
        raise table.error(row, f"the threshold {level_db:g} is not from -20 to 130 dB HL.")
    if beyond:
        return assumed.setdefault(cell, min(level_db + STEP_DB, 130))
    return level_db


def _down(table: Table, assumed: dict[str, float]) -> Thresholds:
    """A row for each frequency."""
    frequencies_hz = [table.number(row, "frequency_hz", _HERTZ) for row in table.rows]
    table.check_distinct(frequencies_hz, "frequency")
    found: Thresholds = {ear: [] for ear in _EARS}
    for row, frequency_hz in zip(table.rows, frequencies_hz, strict=True):
        if not 50 <= frequency_hz <= 20_000:
            raise table.error(row, f"the frequency {frequency_hz:g} is not from 50 to 20000 Hz. Write 1 kHz as 1000.")
        for ear in _EARS:
            level_db = _threshold(table, row, ear, assumed)
            if level_db is not None:
                found[ear].append((frequency_hz, level_db))
    return found


def _frequencies(cells: list[str]) -> dict[int, float]:
    """By column, if this is a line of frequencies. No audiogram tests 20 Hz or less, so such numbers are kHz."""
    found = {}
    for index, cell in enumerate(cells):
        match = _FREQUENCY.fullmatch(re.sub(r"[\s'()\[\]]", "", cell.lower()))
        if match:
            frequency = float(match[1].replace(",", "."))
            if match[2] or frequency <= 20:
                frequency *= 1000
            found[index] = round(frequency, 3)
    has_low = 500 in found.values() or 1000 in found.values()
    has_high = 2000 in found.values() or 4000 in found.values()
    return found if has_low and has_high else {}


def _across(path: Path, grid: list[tuple[int, list[str]]], assumed: dict[str, float]) -> Thresholds:
    """A row for each ear. A heading such as `Bone conduction` or `Right ear` holds for the rows under it."""
    found: Thresholds = {}
    columns: dict[int, float] = {}
    ears: list[str] = []
    under_air_heading = True
    width = 0
    passed_over = []
    for line, cells in grid:
        header = _frequencies(cells)
        if header:
            columns = header
            width = len(cells)
        names = " ".join(cell for index, cell in enumerate(cells) if index not in columns)
        words = set(re.findall(r"[^\W\d_]+", names.lower().replace(".", "")))
        says_air = bool(words & _AIR)
        says_not_air = bool(words & _NOT_AIR)
        named_ears = [ear for ear, spellings in _EARS.items() if words & set(spellings)]
        if named_ears:
            ears = named_ears
        by_frequency = {}
        for index, hz in columns.items():
            by_frequency[f"{hz:g} Hz"] = cells[index] if index < len(cells) else ""
        row = Row(line, by_frequency)
        has_thresholds = any(re.search(r"(?i)\d|^n\W?r", cell) for cell in row.cells.values())
        if header or not has_thresholds:
            if says_air:
                under_air_heading = True
            elif says_not_air:
                under_air_heading = False
            continue
        table = Table(path, (row,), dict.fromkeys(row.cells, ""))
        if min(columns) == 0 and cells[0][:1].isalpha() and cells[width:]:
            raise table.error(row, "the values do not line up with the frequencies. Start their line with Ear.")
        is_air = not says_not_air and (under_air_heading or says_air)
        is_of_one_ear = len(ears) == 1 and (named_ears or says_air)
        if not (is_air and is_of_one_ear):
            passed_over.append(str(line))
            continue
        if len(row.cells) < len(columns) or not all(50 <= hz <= 20_000 for hz in columns.values()):
            raise table.error(row, "the frequencies above must be from 50 to 20000 Hz, each listed once.")
        among_frequencies = range(min(columns), min(max(columns), len(cells)))
        past_header = range(width, len(cells))
        for index in [*among_frequencies, *past_header]:
            if index not in columns and cells[index]:
                raise table.error(row, f"{cells[index][:40]!r} has no frequency above it. Write one such as 1000.")
        ear = ears[0]
        if ear in found:
            side = ear.removesuffix("_db")
            raise table.error(row, f"a second row for the {side} ear. Keep one row of air thresholds.")
        found[ear] = []
        for hz in columns.values():
            level_db = _threshold(table, row, f"{hz:g} Hz", assumed)
            if level_db is not None:
                found[ear].append((hz, level_db))
    if passed_over:
        log.warning("%s: only each ear's air conduction is used. Lines passed over: %s.", path, ", ".join(passed_over))
    return found


def _ear_headers(names: tuple[str, ...]) -> list[str]:
    """The headers that people give one ear's column, such as `leftear` and `acleft`."""
    headers = []
    for ending in ("", "ear", "threshold", "ac", "air", "earac", "earair"):
        headers += [name + ending for name in names]
    for prefix in _AIR:
        headers += [prefix + name for name in names]
    return headers


def _read_thresholds(path: Path, assumed: dict[str, float]) -> Thresholds:
    headers = {ear: _ear_headers(names) for ear, names in _EARS.items()}
    table = find_table(path, {"frequency_hz": ("freq", "f", "hz"), **headers})
    if table:
        return _down(table, assumed)
    for grid in read_grids(path):
        if any(_frequencies(cells) for _, cells in grid):
            return _across(path, grid, assumed)
    raise InputError(
        f"{path} has no header line with the columns frequency_hz, left_db, right_db. Add one, or write the "
        "frequencies across, above a row R and a row L."
    )


def read_audiogram(path: Path) -> Audiogram:
    """Frequencies run down or across. A threshold left blank is interpolated from that ear's neighbours."""
    assumed: dict[str, float] = {}
    found = _read_thresholds(path, assumed)
    frequencies_hz = sorted({hz for points in found.values() for hz, _ in points})
    thresholds = []
    for ear in _EARS:
        known = sorted(found.get(ear, ()))
        known_hz = [hz for hz, _ in known]
        known_db = [level_db for _, level_db in known]
        if not known or known_hz[0] > 500 or known_hz[-1] < 2000:
            side = ear.removesuffix("_db")
            raise InputError(f"{path}: the {side} ear must have air thresholds from 500 Hz to 2000 Hz at least.")
        levels_db = np.interp(np.log(frequencies_hz), np.log(known_hz), known_db)
        thresholds.append(tuple(levels_db.tolist()))
    if assumed:
        taken = ", ".join(f"{cell!r} as {level_db:g} dB HL" for cell, level_db in assumed.items())
        log.warning("%s: where a tone was not heard, its threshold is assumed: %s.", path, taken)
    return Audiogram(tuple(frequencies_hz), *thresholds)
