"""The one reader of typed tables: labels, accuracy curves, audiograms and channel lists."""

import csv
import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from aadstream.errors import InputError
from aadstream.files.text import read_text

Columns = Mapping[str, Sequence[str]]
"""Each column's name, and the other headers that people give it."""

SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "milliseconds"), 1e-3),
    **dict.fromkeys(("min", "mins", "minutes"), 60.0),
}
_UNIT_WORDS = {*SECONDS, "hz", "khz", "db", "hl", "dbhl", "%", "percent", "pct", "deg", "degree", "degrees"}
_UNREAD_UNITS = {"samples", "sample", "us", "µs", "h", "frames", "spl"}
_NO_UNIT = {"fraction", "proportion", "ratio", "01", "count", "number", "n", "na", "none"}
_SAME_UNIT = {**SECONDS, "hl": "db", "dbhl": "db", "percent": "%", "pct": "%", "degree": "deg", "degrees": "deg"}
_CLOCK = re.compile(r"(-?)(?:(\d{1,4}):(?=[0-5]\d:))?(\d{1,6}):([0-5]\d(?:[.,]\d+)?) ?([a-z]*)")
_CLOCK_FORMAT = re.compile(r"(?<![a-z])(?:hh?:)?(?:mm?|min):(?:ss?|sec)(?:\.[a-z0]+)?(?![a-z])")
_DELIMITERS = "\t;,| "
_COMMENT = re.compile(r"#(?!#+$|[A-Z/0]+[!?]$|N/[AV]$)|```")  # but not a spreadsheet's error, such as #VALUE!
_END = "\x01"  # which no text file holds
_HEADER_WITHIN = 50
_BLANK = {"", "n/a", "na", "nan", "-", "none", "null"}
_TRUE_AND_FALSE = (  # as spreadsheets save them in their languages, and as people type them
    ("true", "false"),
    ("wahr", "falsch"),
    ("vrai", "faux"),
    ("verdadero", "falso"),
    ("verdadeiro", "falso"),
    ("vero", "falso"),
    ("waar", "onwaar"),
    ("sand", "falsk"),
    ("sann", "usann"),
    ("sant", "falskt"),
    ("tosi", "epätosi"),
    ("prawda", "fałsz"),
    ("pravda", "nepravda"),
    ("igaz", "hamis"),
    ("doğru", "yanliş"),
    ("истина", "ложь"),
    ("yes", "no"),
    ("y", "n"),
    ("ja", "nein"),
    ("ja", "nee"),
    ("ja", "nej"),
    ("oui", "non"),
    ("sí", "no"),
    ("sì", "no"),
    ("si", "no"),
    ("sim", "não"),
    ("1", "0"),
    ("1.0", "0.0"),
    ("1,0", "0,0"),
    ("x", ""),
)
_NUMBER = re.compile(r"([+-]?[\d.,' ]*\d[.,]?(?:e[+-]?\d+)?)\s*([a-z% ]*)°?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_THOUSANDS = re.compile(r"[+-]?\d{1,3}([.,' ])\d{3}(?:\1\d{3})*((?!\1)[.,]\d+)?")


def _clean(cell: str) -> str:
    cell = unicodedata.normalize("NFKC", cell).replace("\u200b", "")
    return re.sub("[\u2212\u2013]", "-", cell).replace("\u2019", "'").strip()


def _words(cell: str) -> list[str]:
    return re.findall(r"[^\W_]+|%", _CLOCK_FORMAT.sub("s", cell.lower()).replace("°", " deg"))


def _header(cell: str) -> tuple[str, str]:
    """The name and unit of a header such as `Onset (ms)` or `left_db`."""
    words = _words(cell)
    units: list[str] = []
    while len(words) > 1 and words[-1] in _UNIT_WORDS | _UNREAD_UNITS | {"in"}:
        units.insert(0, words.pop())
    return "".join(words), "".join(unit for unit in units if unit != "in")


def _split(
    path: Path, lines: Sequence[str], delimiter: str, first: int = 0, clean: Callable[[str], str] = _clean
) -> Iterator[tuple[int, list[str]]]:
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
            cells = [clean(cell) for cell in row]
            if any(cells) and not _COMMENT.match(cells[0]):
                yield line, cells
    except csv.Error as error:
        raise InputError(f"{path}, line {first + reader.line_num}: {error}. Check its quotes.") from None


@dataclass(frozen=True)
class Row:
    line: int
    cells: Mapping[str, str]
    others: Mapping[str, str] = field(default_factory=dict)
    """The cells of all columns, by their headers as written."""


@dataclass(frozen=True)
class Table:
    path: Path
    rows: tuple[Row, ...]
    units: Mapping[str, str]
    """The columns that are present, and the unit that each one's header or the row of units names."""

    def error(self, row: Row, problem: str) -> InputError:
        return InputError(f"{self.path}, line {row.line}: {problem}")

    def blank(self, row: Row, column: str) -> bool:
        return row.cells.get(column, "").lower() in _BLANK

    def truth(self, row: Row, column: str) -> bool:
        """A cell that says true or false, in any of a spreadsheet's languages. A blank cell is false."""
        if self.blank(row, column):
            return False
        cell = row.cells[column]
        for true, false in _TRUE_AND_FALSE:
            if cell.upper() == true.upper():
                return True
            if cell.upper() == false.upper():
                return False
        raise self.error(row, f"{column} is {cell[:40]!r}. Write true, or leave it empty.")

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that some cell uses in a way that can only be decimal."""
        decimal_marks = set()
        for row in self.rows:
            for cell in row.cells.values():
                match = _NUMBER.fullmatch(cell.lower())
                if not match or _GROUPED.fullmatch(match[1]):
                    continue
                marks = re.findall("[.,]", match[1])
                if marks and marks.count(marks[-1]) == 1:
                    decimal_marks.add(marks[-1])
        return decimal_marks

    def quantity(self, row: Row, column: str) -> tuple[float, str]:
        """A cell's number, and the unit in the cell or else in the header."""
        cell = row.cells[column]
        match = _NUMBER.fullmatch(cell.lower())
        if not match:
            what = f"{cell[:40]!r} is not a number" if cell else "is empty"
            raise self.error(row, f"{column} {what}. Write a number such as 1.5.")
        digits = match[1]
        grouped = _GROUPED.fullmatch(digits)
        thousands = _THOUSANDS.fullmatch(digits)
        if grouped:
            mark = grouped[1]
            other_mark = "." if mark == "," else ","
            if self._decimal_marks == {other_mark}:
                digits = digits.replace(mark, "")
            elif mark == "," and self._decimal_marks != {","}:
                raise self.error(
                    row,
                    f"{cell!r} could be {digits.replace(',', '.')} or {digits.replace(',', '')}. Write one of these.",
                )
        elif thousands:
            separator, decimals = thousands.groups()
            if decimals or separator in "' " or digits.count(separator) > 1:
                digits = digits.replace(separator, "")
        try:
            value = float(digits.replace(",", "."))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(row, f"{column} {cell[:40]!r} is not a number. Write a number such as 1.5.")
        return value, match[2].replace(" ", "") or self.units[column]

    def number(self, row: Row, column: str, units: Mapping[str, float]) -> float:
        """A cell's number, converted by whichever of `units` it is in. Seconds may read `1:02:03.5`."""
        clock = _CLOCK.fullmatch(row.cells[column].lower())
        if clock and "s" in units:
            sign, hours, minutes, seconds, unit = clock.groups()
            unit = unit or self.units[column] or "s"
            unit_fits = units.get(unit, 0) >= 1 or (unit == "h" and hours)
            if not unit_fits:
                raise self.error(row, f"{column} {clock[0]!r} cannot be in {unit!r}. Write it in seconds.")
            total_s = 3600 * int(hours or 0) + 60 * int(minutes) + float(seconds.replace(",", "."))
            return -total_s if sign else total_s
        value, unit = self.quantity(row, column)
        if unit and unit not in units:
            raise self.error(row, f"{column} is in {unit!r}. Give it in {next(iter(units), 'plain numbers')}.")
        return value * units.get(unit, 1.0)

    def check_distinct(self, values: Sequence[float], what: str) -> None:
        """`values`, one for each row, must be positive and all different."""
        seen: dict[float, int] = {}
        for row, value in zip(self.rows, values, strict=True):
            if value <= 0:
                raise self.error(row, f"the {what} must be above 0, not {value:g}.")
            if seen.setdefault(value, row.line) != row.line:
                raise self.error(row, f"the {what} {value:g} is also on line {seen[value]}. List each once.")


def _match(path: Path, line: int, cells: list[str], columns: Columns) -> dict[str, tuple[int, str]]:
    headers = [_header(cell) for cell in cells]
    found = {}
    for column, others in columns.items():
        for name in (_header(column)[0], *others):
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
    lines = read_text(path).split("\n")
    for index, text in enumerate(lines[:_HEADER_WITHIN]):
        for delimiter in _DELIMITERS:
            if len(required) > 1 and delimiter not in text:
                continue
            try:
                _, header = next(_split(path, [text.lstrip("# ")], delimiter), (0, []))
            except InputError:  # a title may hold a lone quote
                continue
            found = _match(path, index + 1, header, required)
            if len(found) == len(required) and (delimiter != " " or len(header) <= 2 * len(found)):
                found |= _match(path, index + 1, header, optional or {})
                rows = _rows(path, _split(path, lines, delimiter, index + 1), header, found)
                places = {name: found[name][0] for name in verbatim if name in found}
                if places:
                    written = dict(_split(path, lines, delimiter, first=index + 1, clean=str.strip))
                    rows = _as_written(rows, written, places)
                units = {column: unit for column, (_, unit) in found.items()}
                return _with_units(Table(path, tuple(rows), units))
    return None


def _as_written(rows: Iterator[Row], written: dict[int, list[str]], places: dict[str, int]) -> Iterator[Row]:
    for row in rows:
        own = {name: written[row.line][place] for name, place in places.items() if row.cells[name]}
        yield replace(row, cells={**row.cells, **own})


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
    return Table(table.path, tuple(rows), {**table.units, **named})


def _rows(
    path: Path, rows: Iterator[tuple[int, list[str]]], header: list[str], found: dict[str, tuple[int, str]]
) -> Iterator[Row]:
    width = max(index for index, cell in enumerate(header) if cell) + 1
    for line, cells in rows:
        if cells == header:
            continue
        if any(cells[width:]):
            raise InputError(
                f"{path}, line {line}: more values than the {width} headers. "
                "With decimal commas, separate the columns by semicolons."
            )
        cells += [""] * (width - len(cells))
        others = {name: cells[header.index(name)] for name in header if name}
        yield Row(line, {column: cells[index] for column, (index, _) in found.items()}, others)


def read_table(path: Path, required: Columns, optional: Columns | None = None, verbatim: Sequence[str] = ()) -> Table:
    """Any delimiter, letter case and column order; titles, comments and blank rows are passed over."""
    table = find_table(path, required, optional, verbatim)
    if table is None:
        raise InputError(f"{path} has no header line with the columns {', '.join(required)}. Add one.")
    if not table.rows:
        raise InputError(f"{path} has no rows under its header.")
    return table


def read_grids(path: Path) -> Iterator[list[tuple[int, list[str]]]]:
    """The number and cells of each line, by each delimiter in turn, for a layout that has no named columns."""
    lines = read_text(path).split("\n")
    for delimiter in _DELIMITERS:
        grid = []
        for number, line in enumerate(lines, 1):
            for cells in _cells(path, line, delimiter):
                grid.append((number, cells))
        yield grid


def _cells(path: Path, line: str, delimiter: str) -> list[list[str]]:
    try:
        return [cells for _, cells in _split(path, [line], delimiter)]
    except InputError:  # a title may hold a lone quote
        return [[_clean(cell) for cell in line.split(delimiter)]]


def read_cells(path: Path) -> list[tuple[int, list[str]]]:
    """The number and non-empty cells of each line, for a list that has no header."""
    lines = read_text(path).split("\n")
    lines = ["" if re.fullmatch("sep=.", line, re.IGNORECASE) else line for line in lines]
    body = "".join(line for line in lines if not line.lstrip().startswith("#"))
    delimiter = next((mark for mark in _DELIMITERS[:-1] if mark in body), ",")
    rows = []
    for number, cells in _split(path, lines, delimiter):
        rows.append((number, [cell for cell in cells if cell]))
    return rows
