"""Reads a study's table of trials."""

import difflib
import re
from collections.abc import Collection, Sequence
from functools import lru_cache
from pathlib import Path

from aadstream import limits
from aadstream.errors import InputError, check_range, unknown
from aadstream.files.audiofiles import AudioFile, FileVersion, version_of
from aadstream.files.cells import SECONDS, Row, Table
from aadstream.files.names import file_of
from aadstream.files.tables import header_name, read_table
from aadstream.schema import flat_fields
from aadstream.settings.groups import DecodingSettings, LevelSettings, SoundSettings
from aadstream.study.protocol import MOST_OPTIONS, MOST_WORDS, CuedTrial, OwnScene

_SIDES = {"left": "left", "l": "left", "right": "right", "r": "right", "free": "free"}
_REQUIRED = {"left": (), "right": (), "attend": ("side",), "seconds": ("duration", "length")}
_OPTIONAL = (
    *("offset_s", "switch_s", "condition", "block", "practice"),
    *("question", "answers", "correct", "words"),
    *("snr", "balance", "angles", "depth"),
)
_VERBATIM = "left", "right", "question", "answers", "correct", "words"
_OTHER_NAMES = {
    "offset_s": ("start", "begin", "onset"),
    "switch_s": ("switchtime",),
    "snr": ("signaltonoise", "signaltonoiseratio", "noiselevel"),
    "balance": ("tmr", "sir"),
    "angles": ("azimuth", "azimuths", "leftangle", "rightangle", "angleleft", "angleright"),
}
"""What people call a column that they expect to have an effect. None of these is plain enough to act on."""
_OF_THE_WHOLE_STUDY = (
    *flat_fields(SoundSettings),
    *flat_fields(LevelSettings),
    *flat_fields(DecodingSettings),
    *("steering", "volume", "cue_seconds", "rest_seconds", "lead_in_seconds", "shuffle"),
)
_DECIBELS = {"db": 1.0}


def _question(table: Table, row: Row) -> tuple[str, tuple[str, ...], str]:
    """`correct` is one of the answers, or its number."""
    question, listed, correct = (row.cells.get(name, "") for name in ("question", "answers", "correct"))
    listed = listed.replace("\uff5c", "|")  # the full-width bar of East Asian keyboards
    separator = "|" if "|" in listed else ";"
    answers = tuple(one.strip() for one in listed.split(separator) if one.strip())
    if not (question or answers or correct):
        return "", (), ""
    if not question or not 2 <= len(set(answers)) == len(answers) <= MOST_OPTIONS:
        raise table.error(row, f"a question needs 2 to {MOST_OPTIONS} different answers, with | between them.")
    matches = [one for one in answers if one.casefold() == correct.casefold()]
    whole_number = re.fullmatch(r"([0-9]{1,9})([.,]0+)?", correct)  # a spreadsheet may save 2 as 2.0
    if whole_number and not matches:
        number = int(whole_number[1])
        matches = [one for one in answers if one == str(number)] or list(answers[number - 1 : number])
    if correct and not matches:
        raise table.error(row, f"the correct answer {correct!r} is none of {' | '.join(answers)}.")
    return question, answers, matches[0] if matches else ""


@lru_cache(maxsize=4096)
def _read_length_s(version: FileVersion) -> float:
    file = AudioFile(version.path)
    return sum(len(block) for block in file.blocks(file.rate_hz)) / file.rate_hz


def _check_length(talker: Path, needed_s: float) -> None:
    """The file is read to its end, since a header does not show that a file is cut."""
    length_s = _read_length_s(version_of(AudioFile(file_of(talker)).path))
    if needed_s > length_s + 0.005:
        raise InputError(f"{talker.name} lasts {length_s:.1f} s, but this trial needs {needed_s:g} s of it.")


def _number(table: Table, row: Row, column: str, units: dict[str, float]) -> float | None:
    return None if table.blank(row, column) else table.number(row, column, units)


def _angles(table: Table, row: Row) -> tuple[float, float] | None:
    if table.blank(row, "angles"):
        return None
    cell = row.cells["angles"]
    angle = r"([+-]?\d+(?:\.\d+)?)\s*°?"
    match = re.fullmatch(rf"[\[(]?\s*{angle}\s*[,;|/ ]\s*{angle}\s*[\])]?", cell)
    if not match or table.units["angles"] not in ("", "deg", "degree", "degrees"):
        raise table.error(row, f"angles is {cell[:40]!r}. Write the left talker's and the right's in degrees: 60|-60.")
    return float(match[1]), float(match[2])


def _trial(table: Table, row: Row, number: int, conditions: Sequence[str], copied: dict[str, str]) -> CuedTrial:
    cells = row.cells
    seconds = table.number(row, "seconds", SECONDS)
    offset_s = _number(table, row, "offset_s", SECONDS) or 0.0
    switch_s = _number(table, row, "switch_s", SECONDS)
    levels_db = {name: _number(table, row, name, _DECIBELS) for name in ("snr", "balance", "depth")}
    angles = _angles(table, row)
    attend = _SIDES.get(cells["attend"].lower())
    left, right = (table.path.parent / cells[side].replace("\\", "/") for side in ("left", "right"))
    condition = next((name for name in conditions if name.lower() == cells.get("condition", "").lower()), "")
    words = cells.get("words", "").split()
    try:
        if attend is None:
            raise unknown("side to attend", cells["attend"], ("left", "right", "free"))
        if not condition and not table.blank(row, "condition"):
            raise unknown("condition", cells["condition"], conditions)
        check_range("The trial's length", seconds, 1, 3600, " s")
        check_range("The offset", offset_s, 0, limits.MAX_SECONDS, " s")
        check_range("The number of words", len(words), 0, MOST_WORDS)
        if switch_s is not None and (attend == "free" or not 0 < switch_s < seconds):
            raise InputError("switch_s must lie within a trial that is cued left or right.")
        scene = OwnScene(angles=angles, **levels_db)
        for path in (left, right):
            _check_length(path, offset_s + seconds)
    except InputError as error:
        raise table.error(row, str(error)) from None
    question, answers, correct = _question(table, row)
    return CuedTrial(
        number=number,
        talkers=(left, right),
        attend=attend,
        seconds=seconds,
        condition=condition,
        offset_s=offset_s,
        switch_s=switch_s,
        block=cells.get("block", ""),
        practice=table.truth(row, "practice"),
        question=question,
        answers=answers,
        correct=correct,
        scene=scene,
        words=" ".join(words),
        copied={name: row.others[header] for header, name in copied.items()},
    )


def _refuse_if_a_setting(table: Table, header: str) -> None:
    """A lab could otherwise run a whole study in the belief that this column had an effect."""
    name = header_name(header)
    advice = f"If it is only a note, call it note_{header}."
    for column in _OPTIONAL:
        mistyped = difflib.get_close_matches(name, [header_name(column)], 1, 0.8)
        if column not in table.units and (mistyped or name in _OTHER_NAMES.get(column, ())):
            raise InputError(f"{table.path} has a column {header!r}. Did you mean {column!r}? Rename it. {advice}")
    if name in map(header_name, _OF_THE_WHOLE_STUDY):
        raise InputError(
            f"{table.path} has a column {header!r}, but a trial can set only snr, balance, angles and depth. "
            f"State it in the study file. {advice}"
        )


def _copied_columns(table: Table, taken: Collection[str]) -> dict[str, str]:
    """The headers that have no meaning here, each with its name in the results."""
    copied: dict[str, str] = {}
    for header in table.other_headers:
        if not header.lower().startswith("note"):
            _refuse_if_a_setting(table, header)
        name = header
        while name.lower() in taken or name in copied.values() or not name[0].isalnum():
            name = f"table_{name}"
        copied[header] = name
    return copied


def read_trials(path: Path, conditions: Sequence[str], result_columns: Collection[str]) -> tuple[CuedTrial, ...]:
    table = read_table(path, _REQUIRED, dict.fromkeys(_OPTIONAL, ()), _VERBATIM)
    copied = _copied_columns(table, {name.lower() for name in result_columns})
    return tuple(_trial(table, row, number, conditions, copied) for number, row in enumerate(table.rows, 1))
