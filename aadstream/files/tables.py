"""The one reader of typed tables, as text or in a workbook: trials, labels, curves, audiograms and channel lists.

It finds the headers and the rows. What a cell means is in `cells.py`.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from aadstream.errors import InputError
from aadstream.files.cells import SECONDS, Row, Table, plain_signs
from aadstream.files.text import read_text
from aadstream.files.workbooks import Grid, is_workbook, read_sheets

Columns = Mapping[str, Sequence[str]]
"""Each column's name, and the other headers that people give it."""

_UNIT_WORDS = {*SECONDS, "hz", "khz", "db", "hl", "dbhl", "%", "percent", "pct", "deg", "degree", "degrees"}
_UNREAD_UNITS = {"samples", "sample", "us", "µs", "h", "frames", "spl"}
_NO_UNIT = {"fraction", "proportion", "ratio", "01", "count", "number", "n", "na", "none"}
_SAME_UNIT = {**SECONDS, "hl": "db", "dbhl": "db", "percent": "%", "pct": "%", "degree": "deg", "degrees": "deg"}
_CLOCK_FORMAT = re.compile(r"(?<![a-z])(?:hh?:)?(?:mm?|min):(?:ss?|sec)(?:\.[a-z0]+)?(?![a-z])")
_DELIMITERS = "\t;,| "
_COMMENT = re.compile(r"#(?!#+$|[A-Z/0]+[!?]$|N/[AV]$)|```")  # but not a spreadsheet's error, such as #VALUE!
_END = "\x01"  # which no text file holds
_HEADER_WITHIN = 50


def _words(cell: str) -> list[str]:
    return re.findall(r"[^\W_]+|%", _CLOCK_FORMAT.sub("s", cell.lower()).replace("°", " deg"))


def _header(cell: str) -> tuple[str, str]:
    """The name and unit of a header such as `Onset (ms)` or `left_db`."""
    words = _words(cell)
    units: list[str] = []
    while len(words) > 1 and words[-1] in _UNIT_WORDS | _UNREAD_UNITS | {"in"}:
        units.insert(0, words.pop())
    return "".join(words), "".join(unit for unit in units if unit != "in")


def header_name(header: str) -> str:
    """In small letters, and without its signs and its unit."""
    name, _ = _header(header)
    return name


def _has_content(cells: list[str]) -> bool:
    """Whether a row is neither blank nor a comment."""
    return any(map(plain_signs, cells)) and not _COMMENT.match(plain_signs(cells[0]))


def _split(path: Path, lines: Sequence[str], delimiter: str, first: int = 0) -> Iterator[tuple[int, list[str]]]:
    """The number and cells of each row that is neither blank nor a comment."""
    text = [(line.strip() if delimiter == " " else line) + "\n" for line in lines[first:]]
    reader = csv.reader([*text, _END], delimiter=delimiter, skipinitialspace=True)
    try:
        line = first
        for row in reader:
            if row[-1:] == [_END]:
                return
            if row and row[-1].endswith(_END):
                raise InputError(f"{path}, line {line + 1}: a quote is opened and never closed. Close or remove it.")
            line = first + reader.line_num
            if _has_content(row):
                yield line, [cell.strip() for cell in row]
    except csv.Error as error:
        raise InputError(f"{path}, line {first + reader.line_num}: {error}. Check its quotes.") from None


def _match(path: Path, line: int, cells: list[str], columns: Columns) -> dict[str, tuple[int, str]]:
    headers = [_header(cell) for cell in cells]
    found = {}
    for column, others in columns.items():
        for name in (header_name(column), *others):
            places = [index for index, (header, _) in enumerate(headers) if header == name]
            if len(places) > 1:
                raise InputError(f"{path}, line {line}: two columns could be {column}. Rename or remove one.")
            if places:
                _, unit = headers[places[0]]
                found[column] = places[0], unit
                break
    return found


def find_table(
    path: Path, required: Columns, optional: Columns | None = None, verbatim: Sequence[str] = ()
) -> Table | None:
    """The table under the first line that has all the `required` headers, if any line has.

    Typographic signs become plain ones, except in the `verbatim` columns, which hold prose or the names of files.
    """
    in_workbook = is_workbook(path)
    titles, header_and_body = _find_in_workbook(path, required) if in_workbook else _find_in_text(path, required)
    if not header_and_body:
        return None
    (line, header), *body = header_and_body
    header = [plain_signs(cell) for cell in header]
    found = _match(path, line, header, required) | _match(path, line, header, optional or {})
    places = {column: index for column, (index, _) in found.items()}
    units = {column: unit for column, (_, unit) in found.items()}
    width = max(index for index, cell in enumerate(header) if cell) + 1
    places_by_header = _places_by_header(header)
    rows = []
    for line, written in body:
        cells = [plain_signs(cell) for cell in written]
        if cells == header:
            continue
        if any(cells[width:]):
            remedy = "With decimal commas, separate the columns by semicolons."
            if in_workbook:
                remedy = "Give each column a header."
            raise InputError(f"{path}, line {line}: more values than the {width} headers. {remedy}")
        padding = [""] * (width - len(cells))
        rows.append(_row(line, written + padding, places, places_by_header, verbatim))
    other_headers = tuple(name for name, index in places_by_header.items() if index not in places.values())
    return _with_units(Table(path, tuple(rows), units, in_workbook, other_headers, tuple(titles)))


def _find_in_text(path: Path, required: Columns) -> tuple[list[str], Grid]:
    """The titles, and then the line of headers and the rows under it, or nothing."""
    lines = read_text(path).split("\n")
    for number, text in enumerate(lines[:_HEADER_WITHIN], 1):
        for delimiter in _DELIMITERS:
            if len(required) > 1 and delimiter not in text:
                continue
            try:
                _, header = next(_split(path, [text.lstrip("# ")], delimiter), (0, []))
            except InputError:  # a title may hold a lone quote
                continue
            is_prose = delimiter == " " and len(header) > 2 * len(required)
            if _is_header(header, required) and not is_prose:
                return lines[: number - 1], [(number, header), *_split(path, lines, delimiter, first=number)]
    return [], []


def _find_in_workbook(path: Path, required: Columns) -> tuple[list[str], Grid]:
    """The same, of the one sheet that has the headers."""
    titles = []
    tables = {}
    for name, grid in read_sheets(path).items():
        for index, (number, cells) in enumerate(grid[:_HEADER_WITHIN]):
            if _is_header(cells, required):
                tables[name] = [(number, cells), *_without_comments(grid[index + 1 :])]
                titles = [name, *(" ".join(above) for _, above in grid[:index])]
                break
    return titles, _only_sheet(path, tables)


def _only_sheet(path: Path, sheets: Mapping[str, Grid]) -> Grid:
    if len(sheets) > 1:
        names = ", ".join(repr(name) for name in sheets)
        raise InputError(f"{path} has several sheets that could be meant: {names}. Hide or remove all but one.")
    return next(iter(sheets.values()), [])


def _without_comments(grid: Grid) -> Grid:
    return [(number, cells) for number, cells in grid if _has_content(cells)]


def _in_plain_signs(grid: Iterable[tuple[int, list[str]]]) -> Grid:
    return [(number, [plain_signs(cell) for cell in cells]) for number, cells in grid]


def _is_header(cells: list[str], required: Columns) -> bool:
    names = {header_name(plain_signs(cell)) for cell in cells}
    return all(names & {header_name(column), *others} for column, others in required.items())


def _places_by_header(header: list[str]) -> dict[str, int]:
    """A second column headed `note` is called `note 2`, so that none is lost."""
    places: dict[str, int] = {}
    uses: Counter[str] = Counter()
    for index, name in enumerate(header):
        uses[name] += 1
        if name:
            places[name if uses[name] == 1 else f"{name} {uses[name]}"] = index
    return places


def _row(
    line: int, written: list[str], places: dict[str, int], places_by_header: dict[str, int], verbatim: Sequence[str]
) -> Row:
    cells = {}
    for column, index in places.items():
        cells[column] = plain_signs(written[index])
        if column in verbatim and cells[column]:
            cells[column] = written[index]
    others = {name: written[index] for name, index in places_by_header.items()}
    return Row(line, cells, others)


def _with_units(table: Table) -> Table:
    """The first row gives the units if it names one above a column of numbers, and holds no number itself."""
    if len(table.rows) < 2:
        return table
    first, *rows = table.rows
    named = {}
    for column, cell in first.cells.items():
        holds_numbers = any(re.match(r"[>+-]?[.,]?\d", row.cells[column]) for row in rows)
        unit = "".join(word for word in _words(cell) if word != "in")
        if holds_numbers and unit and unit not in _NO_UNIT:
            named[column] = unit
    names_a_unit = any(unit in _UNIT_WORDS or unit in _UNREAD_UNITS for unit in named.values())
    holds_a_number = any(unit[0].isdigit() for unit in named.values())
    if not names_a_unit or holds_a_number:
        return table
    for column, unit in named.items():
        other = table.units[column]
        if other and _SAME_UNIT.get(other, other) != _SAME_UNIT.get(unit, unit):
            raise table.error(first, f"{column} is in {unit!r} here, but in {other!r} by its header. Keep one.")
    return replace(table, rows=tuple(rows), units={**table.units, **named})


def read_table(path: Path, required: Columns, optional: Columns | None = None, verbatim: Sequence[str] = ()) -> Table:
    """Any delimiter, letter case and column order; titles, comments and blank rows are passed over."""
    table = find_table(path, required, optional, verbatim)
    if table is None:
        raise InputError(f"{path} has no header line with the columns {', '.join(required)}. Add one.")
    if not table.rows:
        raise InputError(f"{path} has no rows under its header.")
    return table


def possible_headers(path: Path) -> Iterator[list[str]]:
    """The cells of the first rows, of each sheet or by each delimiter, for headers that are not known beforehand."""
    if is_workbook(path):
        for grid in read_sheets(path).values():
            yield from (cells for _, cells in _in_plain_signs(grid[:_HEADER_WITHIN]))
        return
    for line in read_text(path).split("\n")[:_HEADER_WITHIN]:
        for delimiter in _DELIMITERS:
            for cells in _cells(path, line.lstrip("# "), delimiter):
                yield [plain_signs(cell) for cell in cells]


def read_grids(path: Path) -> Iterator[Grid]:
    """The number and cells of each line, by each delimiter in turn, for a layout that has no named columns."""
    if is_workbook(path):
        yield _sheet_grid(path)
        return
    lines = read_text(path).split("\n")
    for delimiter in _DELIMITERS:
        grid = []
        for number, line in enumerate(lines, 1):
            for cells in _cells(path, line, delimiter):
                grid.append((number, cells))
        yield _in_plain_signs(grid)


def _sheet_grid(path: Path) -> Grid:
    sheet = _only_sheet(path, read_sheets(path))
    return _in_plain_signs(_without_comments(sheet))


def _cells(path: Path, line: str, delimiter: str) -> list[list[str]]:
    try:
        return [cells for _, cells in _split(path, [line], delimiter)]
    except InputError:  # a title may hold a lone quote
        return [line.split(delimiter)]


def _list_grid(path: Path) -> Grid:
    lines = read_text(path).split("\n")
    lines = ["" if re.fullmatch("sep=.", line, re.IGNORECASE) else line for line in lines]
    body = "".join(line for line in lines if not line.lstrip().startswith("#"))
    delimiter = next((mark for mark in _DELIMITERS[:-1] if mark in body), ",")
    return _in_plain_signs(_split(path, lines, delimiter))


def read_cells(path: Path) -> Grid:
    """The number and non-empty cells of each line, for a list that has no header."""
    grid = _sheet_grid(path) if is_workbook(path) else _list_grid(path)
    rows = []
    for number, cells in grid:
        rows.append((number, [cell for cell in cells if cell]))
    return rows
