"""What all layouts of an audiogram share: the names of ears and conduction, and the reading of a threshold."""

import logging
import re
from dataclasses import replace
from pathlib import Path

from aadstream.errors import InputError, check_range
from aadstream.files.cells import Row, Table

_DECIBELS = {"db": 1.0, "dbhl": 1.0, "hl": 1.0}
EARS = {
    "left_db": ("left", "l", "le", "lt", "as", "links", "gauche"),
    "right_db": ("right", "r", "re", "rt", "ad", "rechts", "droite"),
}
AIR = {"air", "ac"}
NOT_AIR = {"bone", "bc", "ucl", "ull", "ldl", "mcl", "aided", "masking"}
_UNTESTED = {"nt", "dnt", "cnt", "--", "\u2014"}
_BEYOND = re.compile(r"(?:>=?|≥|nr ?(?:at|@)?) ?(\d.*)|(\d.*?) ?(?:\+|↓|nr)")
LOWEST_HZ = 50
HIGHEST_HZ = 20_000
LOWEST_DB = -20
HIGHEST_DB = 130
"""The frequencies and thresholds that an audiogram may have."""
NO_RESPONSE_DB = 120.0
STEP_DB = 5.0
log = logging.getLogger(__name__)

Thresholds = dict[str, dict[float, float]]
"""For each ear, the threshold at each frequency."""


def words_of(text: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", text.lower().replace(".", "")))


def ears_among(words: set[str]) -> list[str]:
    return [ear for ear, spellings in EARS.items() if words & set(spellings)]


def side_of(ear: str) -> str:
    return ear.removesuffix("_db")


def above(level_db: float) -> float:
    """The threshold that is assumed where a tone of this level was not heard."""
    return min(level_db + STEP_DB, HIGHEST_DB)


def exported_tone(path: Path, frequency: object, level: object) -> tuple[float, float]:
    """A frequency in Hz and a level in dB HL, as another program wrote them."""
    try:
        frequency_hz = float(str(frequency))
        level_db = float(str(level))
    except ValueError:
        raise InputError(
            f"{path} has the threshold {str(level)[:40]!r} at {str(frequency)[:40]!r} Hz. Both must be plain numbers."
        ) from None
    check_range(f"A frequency in {path}", frequency_hz, LOWEST_HZ, HIGHEST_HZ, " Hz")
    check_range(f"The threshold at {frequency_hz:g} Hz in {path}", level_db, LOWEST_DB, HIGHEST_DB, " dB HL")
    return frequency_hz, level_db


def warn_of_passed_over(path: Path, what: str, names: list[str]) -> None:
    if names:
        log.warning("%s: only each ear's air conduction is used. %s passed over: %s.", path, what, ", ".join(names))


def threshold_in(table: Table, row: Row, column: str, assumed: dict[str, float]) -> float | None:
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
    if not LOWEST_DB <= level_db <= HIGHEST_DB:
        raise table.error(row, f"the threshold {level_db:g} is not from {LOWEST_DB} to {HIGHEST_DB} dB HL.")
    if beyond:
        return assumed.setdefault(cell, above(level_db))
    return level_db
