"""Recognises which program saved a text file of EEG, and so what its columns are."""

import re
from dataclasses import dataclass, field

from aadstream.files.workbooks import Grid

_MUSE = ("TP9", "AF7", "AF8", "TP10")
_MUSE_HZ = (220.0, 256.0)
_OPENBCI_HZ = (125.0, 200.0, 250.0, 500.0, 1000.0, 1600.0, 2000.0)
_BRAINFLOW_CHANNELS = {14: 4, 15: 4, 23: 8, 24: 8, 31: 16, 32: 16}
"""By the number of columns: Ganglion, Cyton and Daisy, each without and with a column of markers."""
_BRAINFLOW_MUSE_COLUMNS = 8
_EPOCH_STAMP = re.compile(r"\d{10,13}([.,]\d*)?|\d[.,]\d+e\+?(0?9|12)", re.IGNORECASE)


@dataclass(frozen=True)
class TextFormat:
    """What the columns are, counted from 0."""

    header_line: int
    """The samples come after this line."""
    eeg: dict[int, str]
    """The labels by column, which are empty if the program does not know them."""
    usual_hz: tuple[float, ...]
    width: int | None
    """The most cells of a row, if that is known."""
    stamp: int | None = None
    counter: int | None = None
    others: dict[int, str] = field(default_factory=dict)
    markers: dict[int, str] = field(default_factory=dict)
    declared_hz: float | None = None


def _named(header: list[str], pattern: str) -> dict[int, str]:
    return {index: name for index, name in enumerate(header) if re.fullmatch(pattern, name, re.IGNORECASE)}


def _first(header: list[str], pattern: str) -> int | None:
    return next(iter(_named(header, pattern)), None)


def _stated(comments: str, what: str) -> float | None:
    match = re.search(rf"{what} *= *(\d{{1,6}}(?:\.\d+)?)", comments, re.IGNORECASE)
    return float(match[1]) if match else None


def _openbci(line: int, header: list[str], comments: str) -> TextFormat | None:
    """The OpenBCI GUI from version 5 on, which names its columns."""
    eeg = _named(header, r"EXG Channel \d+")
    if not eeg:
        return None
    return TextFormat(
        line,
        eeg=dict.fromkeys(eeg, ""),
        usual_hz=_OPENBCI_HZ,
        width=len(header),
        stamp=_first(header, "Timestamp"),
        counter=_first(header, "Sample Index"),
        others=_named(header, "Digital Channel.*"),
        markers=_named(header, "Marker.*"),
        declared_hz=_stated(comments, "Sample Rate"),
    )


def _old_openbci(line: int, cells: list[str], comments: str) -> TextFormat | None:
    """Up to version 4, a row has an index, the EEG, perhaps three other values, and perhaps one or two stamps."""
    declared_hz = _stated(comments, "Sample Rate")
    if not declared_hz or not cells[0].isdigit() or not re.search("(?i)OpenBCI|Raw EEG", comments):
        return None
    stamps = [index for index, cell in enumerate(cells) if ":" in cell or _EPOCH_STAMP.fullmatch(cell)]
    value_count = len(cells) - 1 - len(stamps)
    fitting_counts = [count for count in (4, 8, 16) if count <= value_count]
    count = int(_stated(comments, "Number of channels") or max(fitting_counts, default=0))
    if not 0 < count <= value_count:
        return None
    return TextFormat(
        line - 1,
        eeg=dict.fromkeys(range(1, count + 1), ""),
        usual_hz=_OPENBCI_HZ,
        width=None,
        stamp=stamps[-1] - len(cells) if stamps else None,  # from the end, since rows differ in length
        counter=0,
        declared_hz=declared_hz,
    )


def _brainflow(line: int, cells: list[str]) -> TextFormat | None:
    """It has no header, so the board is known only by the number of columns."""
    width = len(cells)
    stamp = next((index for index in (width - 2, width - 1) if _EPOCH_STAMP.fullmatch(cells[index])), None)
    if stamp is None or not re.fullmatch(r"\d+([.,]0*)?", cells[0]):
        return None
    markers = {width - 1: "Marker"} if stamp == width - 2 else {}
    if width == _BRAINFLOW_MUSE_COLUMNS and markers:
        return TextFormat(line - 1, dict(enumerate(_MUSE, 1)), _MUSE_HZ, width, stamp, markers=markers)
    if width not in _BRAINFLOW_CHANNELS:
        return None
    eeg = dict.fromkeys(range(1, _BRAINFLOW_CHANNELS[width] + 1), "")
    return TextFormat(line - 1, eeg, _OPENBCI_HZ, width, stamp, counter=0, markers=markers)


def _muse(line: int, header: list[str]) -> TextFormat | None:
    """muse-lsl, and Mind Monitor, which puts `RAW_` before a label."""
    eeg = _named(header, f"(RAW_)?({'|'.join(_MUSE)})")
    stamp = _first(header, "timestamps?")
    if not eeg or stamp is None:
        return None
    markers = _named(header, r"Markers?\d*|Elements|stim")
    width = len(header)
    if not markers and header[stamp] == "timestamps":  # muse-lsl adds markers to a file whose header it has written
        markers = {width: "Marker0"}
        width += 1
    labels = {index: name.upper().removeprefix("RAW_") for index, name in eeg.items()}
    return TextFormat(line, labels, _MUSE_HZ, width, stamp, others=_named(header, ".*AUX.*"), markers=markers)


def recognise_text(first_rows: Grid) -> TextFormat | None:
    """By the first rows of a file, or None if it is of no program that is known."""
    comments = ""
    for line, cells in first_rows:
        if cells[0].startswith("%"):
            comments += " ".join(cells) + "\n"
        elif len(cells) > 2:
            found = _openbci(line, cells, comments) or _muse(line, cells)
            if found:
                return found
            if re.fullmatch(r"[\d.,]+", cells[0]):  # the samples have begun
                return _old_openbci(line, cells, comments) or _brainflow(line, cells)
    return None
