"""The sheets of an .xlsx workbook, with each cell as the text that a CSV file would hold."""

import datetime
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from aadstream import limits
from aadstream.errors import InputError, first_line
from aadstream.files.text import WORKBOOK_STARTS

Grid = list[tuple[int, list[str]]]
"""The number and the cells of each row."""

_SAVE_AGAIN = "Save it as CSV or .xlsx, without a password."
_LITERAL = re.compile(r'"([^"]*)"|\\(.)')
"""Text that a number's format shows as it is, such as the unit in `0 "ms"`."""
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")


def is_workbook(path: Path) -> bool:
    """By its content, whatever its name."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) in WORKBOOK_STARTS


class _Allowance:
    """A small file can describe a huge sheet, so cells and characters are counted as they are read."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._cells = 0
        self._characters = 0

    def spend(self, cells: int = 0, characters: int = 0) -> None:
        self._cells += cells
        self._characters += characters
        if self._cells > limits.MAX_WORKBOOK_CELLS or self._characters > limits.MAX_TEXT_BYTES:
            raise InputError(
                f"{self._path} is past the limit of {limits.MAX_WORKBOOK_CELLS:,} cells or "
                f"{limits.MAX_TEXT_BYTES >> 20} MiB of text. Copy the table alone into a new workbook."
            )


def _check_archive(path: Path) -> None:
    too_large = InputError(
        f"{path} unpacks to more than the limit of {limits.MAX_TEXT_BYTES >> 20} MiB for a table. "
        "Copy the table alone into a new workbook."
    )
    if path.stat().st_size > limits.MAX_TEXT_BYTES:
        raise too_large
    if not zipfile.is_zipfile(path):
        raise InputError(f"{path} is an old .xls workbook, has a password, or is cut short. {_SAVE_AGAIN}")
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        if sum(member.file_size for member in members) > limits.MAX_TEXT_BYTES:
            raise too_large
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(f"{path} is an archive or a workbook of another kind than .xlsx. {_SAVE_AGAIN}")
        for member in members:
            with archive.open(member) as file:
                content = file.read(member.file_size + 1)  # without a size, all is unpacked, whatever it declares
            if b"<!ENTITY" in content.replace(b"\0", b""):
                raise InputError(f"{path} declares XML entities, which no spreadsheet does. {_SAVE_AGAIN}")


def _number_text(value: float, number_format: str) -> str:
    """All its digits, with the percent sign or the unit that the sheet shows beside them."""
    for_positive_numbers = number_format.split(";")[0]
    if "%" in _LITERAL.sub("", for_positive_numbers):
        return f"{100 * value:.15g}%"
    after_the_digits = re.split("[0#?]|General", for_positive_numbers)[-1]
    unit = "".join(quoted or escaped for quoted, escaped in _LITERAL.findall(after_the_digits))
    return f"{value:.15g} {unit.strip()}".strip()


def _time_text(time: datetime.timedelta, number_format: str) -> str:
    """A spreadsheet takes a typed `0:30` for half an hour. That gets the unit h, so that nobody reads it as 30 s."""
    sign = "-" if time.total_seconds() < 0 else ""
    minutes, seconds = divmod(round(abs(time.total_seconds()), 3), 60)
    hours, minutes = divmod(int(minutes), 60)
    if "s" not in number_format.lower() and not seconds:
        return f"{sign}{hours}:{minutes:02} h"
    return f"{sign}{hours}:{minutes:02}:{seconds:06.3f}".rstrip("0").rstrip(".")


def _text(cell: Any) -> str:
    value = cell.value
    match value:
        case None:
            return ""
        case bool():
            return str(value).lower()
        case int() | float():
            return _number_text(value, cell.number_format)
        case datetime.datetime():
            return value.isoformat(" ").removesuffix(" 00:00:00")
        case datetime.time():
            since_midnight = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
            return _time_text(since_midnight, cell.number_format)
        case datetime.timedelta():
            return _time_text(value, cell.number_format)
    return str(value).strip()


def _fill_merged_rows(sheet: Any, rows: dict[int, list[str]], allowance: _Allowance) -> None:
    """A cell that is merged downwards holds for each of its rows, though only the first one stores it."""
    from openpyxl.utils import range_boundaries

    with sheet._get_source() as source:  # openpyxl lists merged cells only after building every one of them
        merged_ranges = _MERGED.findall(source.read())
    for merged in merged_ranges:
        column, top, _, bottom = range_boundaries(merged.decode())
        if len(rows.get(top, ())) < column:
            continue
        text = rows[top][column - 1]
        allowance.spend(cells=abs(bottom - top))
        for number in range(top + 1, bottom + 1):
            if number in rows:
                missing = max(0, column - len(rows[number]))
                allowance.spend(cells=missing, characters=len(text))
                rows[number] += [""] * missing
                rows[number][column - 1] = text


def _grid(path: Path, results: Any, formulas: Any, allowance: _Allowance) -> Grid:
    """Of one sheet, which is opened twice: for the results of its formulas, and for the formulas themselves."""
    results.reset_dimensions()  # the size that a sheet declares is often wrong
    formulas.reset_dimensions()
    rows = {}
    for number, (cells, typed_cells) in enumerate(zip(results.rows, formulas.rows, strict=True), 1):
        allowance.spend(cells=max(1, len(cells)))
        texts = []
        for cell, typed in zip(cells, typed_cells, strict=True):
            if typed.data_type == "f" and cell.value is None and cell.data_type != "str":
                raise InputError(
                    f"{path}, cell {typed.coordinate} of the sheet {results.title!r}: the formula was never "
                    "calculated. Open the workbook in a spreadsheet, and save it."
                )
            texts.append(_text(cell))
        allowance.spend(characters=sum(map(len, texts)))
        if any(texts):
            rows[number] = texts
    _fill_merged_rows(results, rows, allowance)
    return list(rows.items())


def _visible_sheets(path: Path) -> dict[str, Grid]:
    from openpyxl import load_workbook

    allowance = _Allowance(path)
    sheets = {}
    with path.open("rb") as file:
        results = load_workbook(file, read_only=True, data_only=True, keep_links=False)
        formulas = load_workbook(file, read_only=True, keep_links=False)
        for sheet in results.worksheets:
            if sheet.sheet_state == "visible":
                sheets[sheet.title] = _grid(path, sheet, formulas[sheet.title], allowance)
    return sheets


def read_sheets(path: Path) -> dict[str, Grid]:
    """Each sheet that is neither hidden nor empty, by its name. Rows with nothing in them are left out."""
    try:
        _check_archive(path)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that openpyxl does not keep
            sheets = _visible_sheets(path)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl raises whatever its parsing runs into
        raise InputError(f"{path} cannot be read as a workbook: {first_line(error)} {_SAVE_AGAIN}") from None
    return {name: grid for name, grid in sheets.items() if grid}
