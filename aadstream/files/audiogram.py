"""A listener's audiogram, from a file in any of the layouts in `audiograms/`."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aadstream.errors import InputError, check_range
from aadstream.files.audiograms.across import read_across
from aadstream.files.audiograms.clarity import read_clarity
from aadstream.files.audiograms.columns import read_down, read_long, read_wide
from aadstream.files.audiograms.hearing_levels import (
    EARS,
    HIGHEST_DB,
    HIGHEST_HZ,
    LOWEST_DB,
    LOWEST_HZ,
    Thresholds,
    side_of,
)
from aadstream.files.audiograms.noah import read_noah
from aadstream.files.text import read_text
from aadstream.files.workbooks import is_workbook

_JSON = re.compile(r"\{|\[\s*[{\[\]]")
_XML = re.compile(r"<[?!\w]")
log = logging.getLogger(__name__)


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
            check_range("An audiogram's frequency", frequency_hz, LOWEST_HZ, HIGHEST_HZ, " Hz")
        for threshold_db in self.left_db + self.right_db:
            check_range("A hearing threshold", threshold_db, LOWEST_DB, HIGHEST_DB, " dB HL")
        if (np.diff(self.frequencies_hz) <= 0).any():
            raise InputError("An audiogram's frequencies must rise, each listed once.")
        if not self.frequencies_hz or self.frequencies_hz[0] > 500 or self.frequencies_hz[-1] < 2000:
            raise InputError("An audiogram must reach from 500 Hz to 2000 Hz at least.")


def _read_thresholds(path: Path, listener: str | None, assumed: dict[str, float]) -> Thresholds:
    text = "" if is_workbook(path) else read_text(path).lstrip()
    if _JSON.match(text):
        return read_clarity(path, text, listener)
    if _XML.match(text):
        return read_noah(path, text, listener, assumed)
    for read_table in (read_down, read_long, read_wide, read_across):
        found = read_table(path, listener, assumed)
        if found is not None:
            return found
    raise InputError(
        f"{path} has no header line with the columns frequency_hz, left_db, right_db. Add one, or write the "
        "frequencies across, above a row R and a row L. The columns ear, frequency, threshold will do too, and so "
        "will R500, L500 and so on."
    )


def read_audiogram(path: Path, listener: str | None = None) -> Audiogram:
    """`listener` picks one of several. A threshold left blank is interpolated from that ear's neighbours."""
    assumed: dict[str, float] = {}
    found = _read_thresholds(path, listener, assumed)
    frequencies_hz = sorted({hz for points in found.values() for hz in points})
    thresholds = []
    for ear in EARS:
        known = sorted(found.get(ear, {}).items())
        known_hz = [hz for hz, _ in known]
        known_db = [level_db for _, level_db in known]
        if not known or known_hz[0] > 500 or known_hz[-1] < 2000:
            raise InputError(
                f"{path}: the {side_of(ear)} ear must have air thresholds from 500 Hz to 2000 Hz at least."
            )
        levels_db = np.interp(np.log(frequencies_hz), np.log(known_hz), known_db)
        thresholds.append(tuple(levels_db.tolist()))
    if assumed:
        taken = ", ".join(f"{cell!r} as {level_db:g} dB HL" for cell, level_db in assumed.items())
        log.warning("%s: where a tone was not heard, its threshold is assumed: %s.", path, taken)
    return Audiogram(tuple(frequencies_hz), *thresholds)


def stated_audiogram(path: Path | None, listener: str | None) -> Audiogram | None:
    """That of `--audiogram` and `--audiogram-of`, if any."""
    if listener and not path:
        raise InputError(f"--audiogram-of picks {listener!r} from a file, but none is given. Add --audiogram FILE.")
    return read_audiogram(path, listener) if path else None
