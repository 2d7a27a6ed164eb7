"""An audiogram with its frequencies across, and a row for each ear."""

import re
from pathlib import Path

from aadstream.files.audiograms.hearing_levels import (
    AIR,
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
from aadstream.files.audiograms.listeners import LISTENER_HEADERS, choose_listener, lines_of_listener
from aadstream.files.cells import Row, Table
from aadstream.files.tables import header_name, read_grids
from aadstream.files.workbooks import Grid

_FREQUENCY = re.compile(r"(\d+(?:[.,]\d+)?(?:e\+?\d\d?)?)(k?)(?:hz)?")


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


def _thresholds(path: Path, grid: Grid, assumed: dict[str, float]) -> Thresholds:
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
        words = words_of(names)
        says_air = bool(words & AIR)
        says_not_air = bool(words & NOT_AIR)
        named_ears = ears_among(words)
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
        if len(row.cells) < len(columns) or not all(LOWEST_HZ <= hz <= HIGHEST_HZ for hz in columns.values()):
            raise table.error(
                row, f"the frequencies above must be from {LOWEST_HZ} to {HIGHEST_HZ} Hz, each listed once."
            )
        among_frequencies = range(min(columns), min(max(columns), len(cells)))
        past_header = range(width, len(cells))
        for index in [*among_frequencies, *past_header]:
            if index not in columns and cells[index]:
                raise table.error(row, f"{cells[index][:40]!r} has no frequency above it. Write one such as 1000.")
        ear = ears[0]
        if ear in found:
            raise table.error(row, f"a second row for the {side_of(ear)} ear. Keep one row of air thresholds.")
        found[ear] = {}
        for hz in columns.values():
            level_db = threshold_in(table, row, f"{hz:g} Hz", assumed)
            if level_db is not None:
                found[ear][hz] = level_db
    warn_of_passed_over(path, "Lines", passed_over)
    return found


def _of_listener(path: Path, grid: Grid, listener: str | None) -> Grid:
    """Without the rows of other listeners, if a column names them."""
    header_line, header = next((line, cells) for line, cells in grid if _frequencies(cells))
    headers = [header_name(cell) for cell in header]
    column = next((headers.index(name) for name in LISTENER_HEADERS if name in headers), None)
    names_by_line = {}
    if column is not None:
        for line, cells in grid:
            is_heading = sum(map(bool, cells)) < 3
            if line > header_line and column < len(cells) and not is_heading and not _frequencies(cells):
                names_by_line[line] = cells[column]
    has_ear_column = "ear" in headers or "side" in headers
    holds_the_ears = not has_ear_column and any(ears_among(words_of(name)) for name in names_by_line.values())
    if column is None or holds_the_ears:
        choose_listener(path, [], listener)
        return grid
    own_lines = lines_of_listener(path, names_by_line, listener)
    kept = []
    for line, cells in grid:
        if line in own_lines:
            kept.append((line, [*cells[:column], "", *cells[column + 1 :]]))  # the initials AD are no ear
        elif line not in names_by_line:
            kept.append((line, cells))
    return kept


def read_across(path: Path, listener: str | None, assumed: dict[str, float]) -> Thresholds | None:
    """None if the file has no line of frequencies."""
    for grid in read_grids(path):
        if any(_frequencies(cells) for _, cells in grid):
            return _thresholds(path, _of_listener(path, grid, listener), assumed)
    return None
