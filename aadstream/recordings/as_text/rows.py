"""The rows of a text file of EEG, as numbers."""

import csv
import itertools
import math
import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from aadstream import limits
from aadstream.errors import InputError
from aadstream.files.cells import plain_signs
from aadstream.files.text import stream_lines
from aadstream.files.workbooks import is_workbook, read_sheets
from aadstream.recordings.as_text.recorders import TextFormat, recognise_text
from aadstream.signals import Array

Rows = Iterator[tuple[int, list[str]]]
_HEADER_WITHIN = 50
_DECIMAL_COMMAS = re.compile(r"\d+, -?\d+,\d+, ")
"""As the OpenBCI GUI writes in many languages: `1, -174,64, 86,20, ...`."""
_DAY_S = 86_400
_IN_MILLISECONDS_FROM = 1e11


@dataclass(frozen=True)
class TextSamples:
    values: Array
    """The EEG's columns, and then the others."""
    counts: Array
    stamps_s: Array
    """From 0 at the first sample. Like `counts`, they are all 0 if the file has none."""
    markers: list[tuple[int, str, str]]
    """The sample, the text and the column of each."""
    cut: bool


def _text_rows(path: Path, delimiter: str) -> Rows:
    for number, line in enumerate(stream_lines(path), 1):
        if _DECIMAL_COMMAS.match(line):
            line = re.sub(r"(?<=\d),(?=\d)", ".", line)
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        yield number, [cell.strip() for cell in cells]


def _without_blanks(rows: Rows) -> Rows:
    for number, cells in rows:
        while cells and not cells[-1]:
            cells.pop()
        if cells and not cells[0].startswith("#"):
            yield number, cells


def find_format(path: Path) -> tuple[TextFormat, Rows] | None:
    """The format and all the rows, or None if this is no EEG of a program that is known."""
    candidates: list[Rows]
    if is_workbook(path):
        candidates = [iter(grid) for grid in read_sheets(path).values()]
    else:
        candidates = [_text_rows(path, delimiter) for delimiter in "\t;,"]
    found = []
    for rows in map(_without_blanks, candidates):
        first_rows = list(itertools.islice(rows, _HEADER_WITHIN))
        text_format = recognise_text([(line, list(map(plain_signs, cells))) for line, cells in first_rows])
        if text_format:
            found.append((text_format, itertools.chain(first_rows, rows)))
    if len(found) > 1 and is_workbook(path):
        raise InputError(f"{path} has EEG on several sheets. Hide or remove all but one.")
    return found[0] if found else None


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", ".").replace("\u2212", "-")) if cell else math.nan
    except ValueError:
        raise InputError(f"{cell[:40]!r} is not a number.") from None


def _stamp(cell: str) -> float:
    """Of a number, of a time of day, or of a date and time."""
    if ":" not in cell:
        stamp = _number(cell)
        if not math.isfinite(stamp):
            raise InputError("the time stamp is missing.")
        return stamp / 1000 if stamp > _IN_MILLISECONDS_FROM else stamp
    with_date = f"1970-01-01 {cell}" if re.match(r"\d\d:\d\d:", cell) else cell
    try:
        return datetime.fromisoformat(with_date).replace(tzinfo=UTC).timestamp()
    except ValueError:
        raise InputError(f"{cell[:40]!r} is no time such as 2024-03-01 14:56:05.422.") from None


def _sample(cells: list[str], text_format: TextFormat) -> list[float] | None:
    """The stamp, the count and the values, or None for a row without EEG."""
    if text_format.width and len(cells) > text_format.width:
        raise InputError(f"it has more than {text_format.width} values.")
    padded = cells + [""] * (max([*text_format.eeg, *text_format.others, text_format.stamp or 0]) + 1 - len(cells))
    eeg = [_number(padded[column]) for column in text_format.eeg]
    if all(map(math.isnan, eeg)):
        return None
    if len(cells) <= max(text_format.eeg):
        raise InputError("some of its channels are missing.")
    stamp_s = 0.0
    if text_format.stamp is not None:
        stamp_s = _stamp(padded[text_format.stamp])
        if text_format.stamp < 0 and ":" not in cells[-1] and stamp_s < 1e9:
            raise InputError("the time stamp is missing.")
    count = 0.0 if text_format.counter is None else _number(padded[text_format.counter])
    return [stamp_s, count, *eeg, *(_number(padded[column]) for column in text_format.others)]


def _marker_text(cell: str) -> str:
    """`1.000000` is the marker 1, and 0 is none."""
    try:
        code = _number(cell)
    except InputError:
        return cell
    return f"{code:.12g}" if code and math.isfinite(code) else ""


def read_samples(path: Path, text_format: TextFormat, rows: Rows) -> TextSamples:
    """Only the last row may be broken, as it is if the program was stopped in the middle of writing."""
    if path.stat().st_size > limits.MAX_EEG_TEXT_BYTES:
        raise InputError(
            f"{path} is larger than the limit of {limits.MAX_EEG_TEXT_BYTES >> 20} MiB for EEG as text. Give a part."
        )
    numbers = array("d")
    sample_count = 0
    markers = []
    header: list[str] = []
    broken = ""
    for line, cells in rows:
        if line == text_format.header_line:
            header = cells
        if line <= text_format.header_line or cells == header or cells[0].startswith("%"):
            continue
        if broken:
            raise InputError(f"{path}, {broken} Give the file as its program saved it, or remove that line.")
        try:
            sample = _sample(cells, text_format)
        except InputError as error:
            broken = f"line {line}: {error}"
            continue
        for column, origin in text_format.markers.items():
            text = _marker_text(cells[column]) if column < len(cells) else ""
            if text:
                markers.append((sample_count, text, origin))
        if sample:
            numbers.extend(sample)
            sample_count += 1
    if sample_count < 2:
        raise InputError(f"{path} holds no samples of EEG. Record it again, with the raw EEG switched on.")
    table = np.frombuffer(numbers).reshape(sample_count, -1)
    stamps_s = table[:, 0]
    if text_format.stamp is not None and text_format.stamp < 0:  # a time of day starts again at midnight
        stamps_s = np.unwrap(stamps_s, period=_DAY_S)
    return TextSamples(table[:, 2:], table[:, 1:2], stamps_s - stamps_s[0], markers, cut=bool(broken))
