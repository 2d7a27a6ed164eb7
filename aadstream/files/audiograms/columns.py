"""Audiograms in tables with named columns: a row for each frequency, for each threshold, or for each listener."""

import re
from dataclasses import replace
from pathlib import Path

from aadstream.errors import InputError
from aadstream.files.audiograms.hearing_levels import (
    AIR,
    EARS,
    HIGHEST_HZ,
    LOWEST_HZ,
    NOT_AIR,
    Thresholds,
    ears_among,
    side_of,
    threshold_in,
    warn_of_passed_over,
    words_of,
)
from aadstream.files.audiograms.listeners import LISTENER_HEADERS, lines_of_listener
from aadstream.files.cells import Row, Table
from aadstream.files.tables import find_table, header_name, possible_headers

_HERTZ = {"hz": 1.0, "khz": 1e3, "k": 1e3}
_FREQUENCY = {"frequency_hz": ("freq", "f", "hz")}
_LONG = {
    **_FREQUENCY,
    "ear": ("side",),
    "air": ("ac", "airconduction", "acthreshold", "airthreshold", "threshold", "level", "db", "dbhl", "hl", "value"),
}
_OPTIONAL = {LISTENER_HEADERS[0]: LISTENER_HEADERS[1:], "conduction": ("conductiontype", "pathway", "route")}
_LISTENER = LISTENER_HEADERS[0]
_OTHER_MEASURES = (NOT_AIR - {"masking"}) | {"soundfield", "freefield", "field", "vibrator", "oscillator"}
_FILLERS = {
    *("ear", "conduction", "conductor", "threshold", "thresholds", "thr", "audiogram", "level", "levels"),
    *("hz", "khz", "k", "db", "hl", "sound", "free", "masked", "unmasked"),
}
_EAR_WORDS = {word for spellings in EARS.values() for word in spellings}
_HEADER_WORD = re.compile("|".join(sorted(_EAR_WORDS | AIR | NOT_AIR | _FILLERS, key=len, reverse=True)))
_HEADER_NUMBER = re.compile(r"(\d+(?:[.,]\d+)?)[ _(]*(k?)")


def _names_another_measure(text: str) -> bool:
    """True of `BC` or `Bone conduction, left`, but not of a remark such as `bone not tested`."""
    words = words_of(text) - _FILLERS - _EAR_WORDS
    return bool(words) and words <= _OTHER_MEASURES


def _flags_another_measure(table: Table, row: Row, header: str) -> bool:
    """Whether a column such as `is_bone` says true. One of that name may also hold thresholds, which are no truth."""
    name = header_name(header).removeprefix("is").removesuffix("conduction")
    try:
        return name in ("bone", "bc", "aided") and table.truth(replace(row, cells=row.others), header)
    except InputError:
        return False


def _is_air(table: Table, row: Row) -> bool:
    if "conduction" in row.cells:
        stated = row.cells["conduction"]
        words = words_of(stated)
        if bool(words & AIR) == bool(words & _OTHER_MEASURES):
            raise table.error(row, f"the conduction is {stated[:40]!r}. Write air or bone.")
        if not words & AIR:
            return False
    for header in table.other_headers:
        if _names_another_measure(row.others[header]) or _flags_another_measure(table, row, header):
            return False
    return not _names_another_measure(row.cells.get("ear", ""))


def _air_of_listener(table: Table, listener: str | None, one_row_each: bool = False) -> Table:
    """The table with only this listener's rows of air conduction."""
    for title in table.titles:
        if _names_another_measure(title):
            raise InputError(f"{table.path} is headed {title.strip()[:40]!r}. Give the air conduction's thresholds.")
    names_by_line = {row.line: row.cells.get(_LISTENER, "") for row in table.rows}
    numbers_the_rows = not one_row_each and len(set(names_by_line.values())) == len(table.rows)
    if numbers_the_rows:
        names_by_line = dict.fromkeys(names_by_line, "")
    lines = lines_of_listener(table.path, names_by_line, listener)
    rows = []
    passed_over = []
    for row in table.rows:
        if row.line in lines and _is_air(table, row):
            rows.append(row)
        elif row.line in lines:
            passed_over.append(str(row.line))
    warn_of_passed_over(table.path, "Lines", passed_over)
    return replace(table, rows=tuple(rows))


def _checked_hz(table: Table, row: Row, frequency_hz: float) -> float:
    if not LOWEST_HZ <= frequency_hz <= HIGHEST_HZ:
        raise table.error(
            row, f"the frequency {frequency_hz:g} is not from {LOWEST_HZ} to {HIGHEST_HZ} Hz. Write 1 kHz as 1000."
        )
    return frequency_hz


def _ear_headers(names: tuple[str, ...]) -> list[str]:
    """The headers that people give one ear's column, such as `leftear` and `acleft`."""
    headers = []
    for ending in ("", "ear", "threshold", "ac", "air", "earac", "earair"):
        headers += [name + ending for name in names]
    for prefix in AIR:
        headers += [prefix + name for name in names]
    return headers


def read_down(path: Path, listener: str | None, assumed: dict[str, float]) -> Thresholds | None:
    """A row for each frequency, and a column for each ear."""
    headers = {ear: _ear_headers(names) for ear, names in EARS.items()}
    table = find_table(path, {**_FREQUENCY, **headers}, _OPTIONAL)
    if table is None:
        return None
    table = _air_of_listener(table, listener)
    frequencies_hz = [table.number(row, "frequency_hz", _HERTZ) for row in table.rows]
    table.check_distinct(frequencies_hz, "frequency")
    found: Thresholds = {ear: {} for ear in EARS}
    for row, frequency_hz in zip(table.rows, frequencies_hz, strict=True):
        _checked_hz(table, row, frequency_hz)
        for ear in EARS:
            level_db = threshold_in(table, row, ear, assumed)
            if level_db is not None:
                found[ear][frequency_hz] = level_db
    return found


def read_long(path: Path, listener: str | None, assumed: dict[str, float]) -> Thresholds | None:
    """A row for each threshold."""
    table = find_table(path, _LONG, _OPTIONAL)
    if table is None:
        return None
    table = _air_of_listener(table, listener)
    found: Thresholds = {ear: {} for ear in EARS}
    for row in table.rows:
        words = words_of(row.cells["ear"])
        ears = ears_among(words)
        if len(ears) != 1 or words - _EAR_WORDS - AIR - _FILLERS:
            raise table.error(row, f"the ear is {row.cells['ear'][:40]!r}. Write left or right.")
        ear = ears[0]
        frequency_hz = _checked_hz(table, row, table.number(row, "frequency_hz", _HERTZ))
        level_db = threshold_in(table, row, "air", assumed)
        if level_db is None:
            continue
        if frequency_hz in found[ear]:
            raise table.error(
                row,
                f"a second threshold of the {side_of(ear)} ear at {frequency_hz:g} Hz. Keep one test, or tell the rows "
                "apart by a column named listener or conduction.",
            )
        found[ear][frequency_hz] = level_db
    return found


def _header_words(header: str) -> set[str]:
    """The words of `ac_left_500`, and also of `ACL500`. One that is not known stays whole."""
    words: set[str] = set()
    for letters in words_of(header.replace(".", " ")):
        known = _HEADER_WORD.findall(letters)
        words.update(known if "".join(known) == letters else [letters])
    return words


def _tone_headers(headers: list[str]) -> list[str]:
    """Those that name an ear and hold a number."""
    return [header for header in headers if re.search(r"\d", header) and ears_among(_header_words(header))]


def _air_columns(headers: list[str]) -> dict[str, tuple[str, float]]:
    """The ear and frequency of each header that names these and nothing but air conduction."""
    columns = {}
    bare_khz = {}
    for header in headers:
        words = _header_words(header)
        ears = ears_among(words)
        numbers = _HEADER_NUMBER.findall(header.lower())
        if len(ears) != 1 or len(numbers) != 1 or words - _EAR_WORDS - AIR - _FILLERS:
            continue
        digits, kilo = numbers[0]
        frequency = float(digits.replace(",", "."))
        if kilo:
            columns[header] = ears[0], round(1000 * frequency, 3)
        elif frequency > 20:
            columns[header] = ears[0], frequency
        else:
            bare_khz[header] = ears[0], round(1000 * frequency, 3)
    if columns:  # beside L500, the column L1 may be a first language
        return columns
    has_half_khz = any(frequency_hz == 500 for _, frequency_hz in bare_khz.values())
    return bare_khz if has_half_khz else {}


def read_wide(path: Path, listener: str | None, assumed: dict[str, float]) -> Thresholds | None:
    """A row for each listener, under headers such as `R500` and `left_ac_1k`."""
    headers = max(map(_tone_headers, possible_headers(path)), key=len, default=[])
    if len(headers) < 4:
        return None
    columns = _air_columns(headers)
    if not columns:
        raise InputError(
            f"{path} has no columns of air conduction, but {headers[0][:40]!r}. Head them as R500 or L500."
        )
    table = find_table(path, dict.fromkeys(columns, ()), _OPTIONAL)
    if table is None:
        return None
    table = _air_of_listener(table, listener, one_row_each=True)
    if len(table.rows) > 1:
        raise table.error(
            table.rows[1], "a second row of thresholds. Give each row a name of its own, in a column named listener."
        )
    cell_units = {header: re.sub("k?hz", "", unit) for header, unit in table.units.items()}
    table = replace(table, units=cell_units)
    warn_of_passed_over(path, "Columns", [header for header in headers if header not in columns])
    found: Thresholds = {ear: {} for ear in EARS}
    for row in table.rows:
        for header, (ear, frequency_hz) in columns.items():
            level_db = threshold_in(table, row, header, assumed)
            if level_db is None:
                continue
            if frequency_hz in found[ear]:
                raise table.error(row, f"two columns hold the {side_of(ear)} ear at {frequency_hz:g} Hz. Keep one.")
            found[ear][_checked_hz(table, row, frequency_hz)] = level_db
    return found
