"""Reads a study file and its table of trials, and checks all that can be checked before anyone is capped."""

import difflib
from dataclasses import dataclass, field, fields, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from aadstream import limits
from aadstream.errors import InputError, check_range, unknown
from aadstream.files.audiofiles import AudioFile, FileVersion, version_of
from aadstream.files.names import file_of
from aadstream.files.tables import SECONDS, Row, Table, read_table
from aadstream.files.text import read_toml
from aadstream.schema import build, convert, flat_fields, from_versioned
from aadstream.settings.groups import BeamSettings
from aadstream.settings.learning import Plan
from aadstream.settings.session_file import SessionSettings, from_keys, overridden
from aadstream.study.logbook import COLUMNS
from aadstream.study.protocol import MOST_OPTIONS, Condition, CuedTrial, Protocol, Rating, Texts

FORMAT = 1
_SIDES = {"left": "left", "l": "left", "right": "right", "r": "right", "free": "free"}
_YES, _NO = ("true", "yes", "y", "1", "x", "1.0"), ("false", "no", "n", "0", "0.0")
_OPTIONAL = ("offset_s", "switch_s", "condition", "block", "practice", "question", "answers", "correct")


@dataclass(frozen=True)
class _Keys:
    """Those that a study file has beside a session file's."""

    trials: Path
    cue_seconds: float = Plan.cue_seconds
    rest_seconds: float = Plan.rest_seconds
    blind: bool = False
    instructions: str = ""
    conditions: dict[str, dict[str, Any]] = field(default_factory=dict)
    ratings: tuple[Rating, ...] = ()
    text: Texts = field(default_factory=Texts)

    def __post_init__(self) -> None:
        Plan(cue_seconds=self.cue_seconds, rest_seconds=self.rest_seconds)
        names = [*COLUMNS, *(name for one in self.ratings for name in (one.name, f"{one.name}_rt_s"))]
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"The results already have a column {twice[0]!r}. Give that rating another name.")


@dataclass(frozen=True)
class _ConditionKeys:
    steering: str
    controller: str = ""
    beams: BeamSettings = BeamSettings()


def _condition(name: str, keys: dict[str, Any], settings: SessionSettings, folder: Path) -> Condition:
    try:
        given = convert(_ConditionKeys, keys, folder)
        steering = given.pop("steering", None)
        beams = {"fit": None} if "beamformer" in given else {}
        if steering is None:
            raise InputError('It needs steering = "decoded", "off", "oracle" or "sham".')
        own = settings.changed(**beams | given)
        return Condition(steering.lower(), own.decoding.controller.lower(), own.sound.beams)
    except InputError as error:
        raise InputError(f"In the condition {name!r}: {error}") from None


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
    matches = matches or [
        one for number, one in enumerate(answers, 1) if correct.isdecimal() and int(correct) == number
    ]
    if correct and not matches:
        raise table.error(row, f"the correct answer {correct!r} is none of {' | '.join(answers)}.")
    return question, answers, matches[0] if matches else ""


@lru_cache(maxsize=4096)
def _read_length_s(version: FileVersion) -> float:
    file = AudioFile(version.path)
    return sum(len(block) for block in file.blocks(file.rate_hz)) / file.rate_hz


def _length_s(talker: Path) -> float:
    """The file is read to its end, since a header does not show that a file is cut."""
    return _read_length_s(version_of(AudioFile(file_of(talker)).path))


def _trial(table: Table, row: Row, number: int, conditions: list[str]) -> CuedTrial:
    cells = row.cells
    seconds = table.number(row, "seconds", SECONDS)
    offset_s = None if table.blank(row, "offset_s") else table.number(row, "offset_s", SECONDS)
    switch_s = None if table.blank(row, "switch_s") else table.number(row, "switch_s", SECONDS)
    attend = _SIDES.get(cells["attend"].lower())
    practice = cells.get("practice", "").lower()
    left, right = (table.path.parent / cells[side].replace("\\", "/") for side in ("left", "right"))
    condition = next((name for name in conditions if name.lower() == cells.get("condition", "").lower()), "")
    try:
        if attend is None:
            raise unknown("side to attend", cells["attend"], ("left", "right", "free"))
        if not condition and not table.blank(row, "condition"):
            raise unknown("condition", cells["condition"], conditions)
        if practice not in _YES + _NO and not table.blank(row, "practice"):
            raise InputError(f"practice is {practice!r}. Write true, or leave it empty.")
        check_range("The trial's length", seconds, 1, 3600, " s")
        check_range("The offset", offset_s or 0, 0, limits.MAX_SECONDS, " s")
        if switch_s is not None and (attend == "free" or not 0 < switch_s < seconds):
            raise InputError("switch_s must lie within a trial that is cued left or right.")
        for path in (left, right):
            needed_s = (offset_s or 0) + seconds
            if needed_s > _length_s(path) + 0.005:
                raise InputError(
                    f"{path.name} lasts {_length_s(path):.1f} s, but this trial needs {needed_s:g} s of it."
                )
    except InputError as error:
        raise table.error(row, str(error)) from None
    question, answers, correct = _question(table, row)
    return CuedTrial(
        number=number,
        talkers=(left, right),
        attend=attend,
        seconds=seconds,
        condition=condition,
        offset_s=offset_s or 0.0,
        switch_s=switch_s,
        block=cells.get("block", ""),
        practice=practice in _YES,
        question=question,
        answers=answers,
        correct=correct,
    )


def _read_trials(path: Path, conditions: list[str]) -> tuple[CuedTrial, ...]:
    required = {"left": (), "right": (), "attend": ("side",), "seconds": ("duration", "length")}
    table = read_table(
        path, required, dict.fromkeys(_OPTIONAL, ()), ("left", "right", "question", "answers", "correct")
    )
    for header in table.rows[0].others:  # a mistyped column would be dropped, and its questions with it
        close = difflib.get_close_matches(header.lower(), [one for one in _OPTIONAL if one not in table.units], 1, 0.8)
        if close:
            raise InputError(f"{path} has a column {header!r}. Did you mean {close[0]!r}? Rename it.")
    return tuple(_trial(table, row, number, conditions) for number, row in enumerate(table.rows, 1))


def read_study(
    path: Path, flags: dict[str, Any], kept: dict[str, Any] | None = None
) -> tuple[Protocol, SessionSettings]:
    """Flags override the file's session keys, and what is `kept` from an earlier session overrides those.

    A condition's own keys override them all.
    """

    def make(values: dict[str, Any]) -> tuple[Protocol, SessionSettings]:
        own = [one.name for one in fields(_Keys)]
        valid = [*own, *flat_fields(SessionSettings)]
        for key in values:
            if key.replace("-", "_") not in valid:
                raise unknown("setting", key, valid)
        keys = build(_Keys, {key: values.pop(key) for key in list(values) if key.replace("-", "_") in own}, path.parent)
        settings = overridden(from_keys(values, path.parent), flags).changed(**kept or {})
        listed = keys.conditions or {"decoded": {"steering": "decoded"}}
        conditions = {name: _condition(name, one, settings, path.parent) for name, one in listed.items()}
        texts = replace(keys.text, instructions=keys.instructions or keys.text.instructions)
        trials = _read_trials(keys.trials, list(conditions))
        protocol = Protocol(
            trials=trials,
            conditions=conditions,
            cue_s=keys.cue_seconds,
            rest_s=keys.rest_seconds,
            ratings=keys.ratings,
            texts=texts,
            blind=keys.blind,
        )
        return protocol, settings

    protocol, settings = from_versioned(path, read_toml(path), FORMAT, make)
    if settings.sound.scene.audio or settings.devices.input_device:
        raise InputError(
            "A study plays its own talkers over headphones, so it takes neither --audio nor --input-device."
        )
    return protocol, settings.changed(talkers=None, events=None, labels=None, recording=None)
