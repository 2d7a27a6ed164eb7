"""What the cells of a typed table mean: numbers, units, times, true and false, as people write them."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from aadstream.errors import InputError

SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "milliseconds"), 1e-3),
    **dict.fromkeys(("min", "mins", "minutes"), 60.0),
}
_CLOCK = re.compile(r"(-?)(?:(\d{1,4}):(?=[0-5]\d:))?(\d{1,6}):([0-5]\d(?:[.,]\d+)?) ?([a-z]*)")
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


def plain_signs(cell: str) -> str:
    """With plain spaces, digits, minus signs and apostrophes in place of typographic ones."""
    cell = unicodedata.normalize("NFKC", cell).replace("\u200b", "")
    return re.sub("[\u2212\u2013]", "-", cell).replace("\u2019", "'").strip()


@dataclass(frozen=True)
class Row:
    line: int
    cells: Mapping[str, str]
    others: Mapping[str, str] = field(default_factory=dict)
    """The cells of all columns as they were written, by their headers."""


@dataclass(frozen=True)
class Table:
    path: Path
    rows: tuple[Row, ...]
    units: Mapping[str, str]
    """The columns that are present, and the unit that each one's header or the row of units names."""
    in_workbook: bool = False
    other_headers: tuple[str, ...] = ()
    """Those of the columns that were not asked for."""
    titles: tuple[str, ...] = ()
    """The lines above the header, and the name of a workbook's sheet."""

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
        if self.in_workbook:  # whose numbers come with a point, whatever its cells of text use
            return set()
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
