"""From annotations, markers or a table to left and right trials."""

import itertools
import logging
import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from aadstream.errors import InputError, unknown
from aadstream.files.cells import SECONDS, Table, plain_signs
from aadstream.files.tables import read_table
from aadstream.recordings import bids
from aadstream.recordings.recording import Event, Recording, Trial
from aadstream.recordings.streaminfo import OWN_EVENTS, OWN_LABELS
from aadstream.settings.groups import LabelSettings
from aadstream.signals import SIDES, Array

_MEANINGS = {"left": "left", "right": "right", "stop": "stop"}
_SHORT = {"l": "left", "r": "right"}
_LABEL_HEADERS = (
    "side",
    "trialtype",
    "direction",
    "attended",
    "attendedside",
    "attendedear",
    "attention",
    "description",
    "event",
    "value",
)
_TIME_HEADER = re.compile("(?i)onset|start|begin|dur|length|end|stop|sample|time")
_NAMED = re.compile(r"""(?is)[\s,]*(\w+)\s*=\s*("[^"]*"|'[^']*'|.*?)[\s,]*(?=,\s*(?:left|right|stop|l|r)\s*=|$)""")
_SAME_S = 0.1
"""Two origins whose labels are this close to each other tell the same story."""
NEARLY_ALL = 0.9
LONG_S = 20.0
log = logging.getLogger(__name__)


def _key(text: str) -> str:
    """Without spaces and case, and `1.0` is `1`."""
    return re.sub(r"^(-?\d+)\.0*$", r"\1", "".join(text.lower().split()))


def is_named(origin: str, names: str) -> bool:
    """`names` is one origin, or several between commas. A column answers to its header alone too."""
    spellings = {_key(origin), _key(origin.removeprefix(bids.ORIGIN))}
    wanted = {_key(name) for name in [names, *names.split(",")]}
    return bool(spellings & wanted)


@dataclass(frozen=True)
class Labels:
    """Which events mean left, right and stop, from which origin, and the table that replaces a recording's events."""

    meanings: Mapping[str, str]
    table: tuple[Event, ...] | None = None
    origin: str | None = None

    @cached_property
    def _meanings_by_key(self) -> dict[str, str]:
        """Names that differ only in case or spaces must be matched exactly."""
        pairs = {(_key(name), side) for name, side in self.meanings.items()}
        counts = Counter(key for key, _ in pairs)
        return {key: side for key, side in pairs if counts[key] == 1}

    def meaning(self, text: str) -> str | None:
        """`Stimulus/S  1`, as MNE names a BrainVision marker, also answers to `S1`."""
        kind, _, name = _key(text).rpartition("/")
        by_short_name = self._meanings_by_key.get(name) if kind in ("stimulus", "comment") else None
        return self.meanings.get(text) or self._meanings_by_key.get(_key(text)) or by_short_name

    def trials(self, events: Sequence[Event], seconds: float = math.inf) -> list[Trial]:
        """Each lasts for its duration, and never past the next left, right or stop."""
        if self.table is not None:
            events = self.table
        marks = []
        for event in sorted(events, key=lambda event: event.onset_s):
            meaning = self.meaning(event.text)
            if meaning:
                marks.append((event, meaning))
        # Of marks at the same time, a stop comes first.
        marks.sort(key=lambda mark: (round(mark[0].onset_s, 6), mark[1] != "stop"))
        trials = []
        for index, (event, meaning) in enumerate(marks):
            start_s = max(event.onset_s, 0)
            stop_s = seconds
            if index + 1 < len(marks):
                next_event, _ = marks[index + 1]
                stop_s = min(stop_s, next_event.onset_s)
            if event.duration_s > 0:
                stop_s = min(stop_s, event.onset_s + event.duration_s)
            if meaning != "stop" and stop_s > start_s:
                trials.append(Trial(start_s, stop_s, "left" if meaning == "left" else "right"))
        return trials

    def sides_by_origin(self, events: Sequence[Event]) -> dict[str, list[tuple[float, str]]]:
        found = defaultdict(list)
        for event in events:
            side = self.meaning(event.text)
            if side in SIDES:
                found[event.origin].append((event.onset_s, str(side)))
        return found

    def chosen(self, events: Sequence[Event], source: str, warn: Callable[[str], None]) -> list[Event]:
        """The events of the one origin that holds the labels, and any marks that were made on the live page."""
        origins = list(dict.fromkeys(event.origin for event in events))
        sides = self.sides_by_origin(events)
        if self.origin:
            kept = [origin for origin in origins if is_named(origin, self.origin)]
            if not kept:
                raise unknown(f"origin of events in {source}:", self.origin, origins or ["none"])
            return [event for event in events if event.origin in kept]
        # A label table that a session was given, and BIDS's own events, stand above what the amplifier recorded.
        kept = [origin for origin in sides if origin == OWN_LABELS or origin.startswith(bids.ORIGIN)]
        if not kept:
            kept = [origin for origin in sides if origin != OWN_EVENTS]
        if not all(_agree(sides[kept[0]], sides[other]) for other in kept[1:]):
            listing = ", ".join(f"{origin!r} ({len(sides[origin])})" for origin in kept)
            raise InputError(f"In {source}, labels come from {listing}. Say which to take with --markers.")
        if kept and OWN_EVENTS in sides and kept != [OWN_LABELS]:
            warn(f"{source}: the marks from the live page are merged with {kept[0]!r}. --markers takes only one.")
        taken = [OWN_LABELS] if kept == [OWN_LABELS] else [*kept[:1], OWN_EVENTS]
        return [event for event in events if event.origin in taken]

    def of(
        self, recording: Recording, required: bool = False, warn: Callable[[str], None] = log.warning
    ) -> list[Trial]:
        """A recording's trials. Having none that can be trusted is an error if they are `required`."""
        events = self.chosen(recording.events, recording.name, warn) if self.table is None else self.table
        trials = self.trials(events, recording.seconds)
        marks = [event for event in events if self.meaning(event.text) in SIDES]
        if self.table is not None and not trials:
            raise InputError(
                f"No row of the label table is a left or right trial that does not lie after the end of "
                f"{recording.name} ({recording.seconds:g} s). Onsets are in seconds."
            )
        if not marks and (required or self.meanings != _MEANINGS):
            found = Counter(event.text for event in recording.events).most_common(12)
            listing = ", ".join(f"{text[:40]!r} ({count})" for text, count in found) or "none"
            remedy = recording.advice or "Name them with --events left=T1,right=T2, or give --labels EVENTS.csv."
            raise InputError(f"{recording.name} has no left or right labels. Its events are: {listing}. {remedy}")
        fault = _fault(marks, trials, recording)
        if fault:
            if required:
                raise InputError(fault)
            warn(f"{fault} Its labels are not used.")
            return []
        outside = [mark for mark in marks if not -1 <= mark.onset_s < recording.seconds]
        if outside:
            warn(f"{len(outside)} of the {len(marks)} labels lie outside {recording.name} ({recording.seconds:g} s).")
        return trials


OWN_CUES = Labels(_MEANINGS, origin=OWN_EVENTS)
"""Under a protocol, only its own cues are labels."""


def _agree(one: list[tuple[float, str]], other: list[tuple[float, str]]) -> bool:
    if len(one) != len(other):
        return False
    for (onset_s, side), (other_onset_s, other_side) in zip(sorted(one), sorted(other), strict=True):
        same = abs(onset_s - other_onset_s) < _SAME_S and side == other_side
        if not same:
            return False
    return True


def _fault(marks: Sequence[Event], trials: Sequence[Trial], recording: Recording) -> str:
    """Why these labels cannot be trusted, if they cannot."""
    seconds = recording.seconds
    name = recording.name
    if not marks:
        return ""
    first_s = min(mark.onset_s for mark in marks)
    last_s = max(mark.onset_s for mark in marks)
    if not any(-LONG_S < mark.onset_s < seconds for mark in marks):
        if last_s < 0:
            where = f"end {-last_s:.6g} s before the EEG begins"
        else:
            where = f"begin {first_s:.6g} s after the EEG does"
        return (
            f"The markers and the EEG of {name} are on different clocks: the labels {where}, and it lasts "
            f"{seconds:.0f} s. Give the onsets from its first sample with --labels."
        )
    longest = max(trials, key=lambda trial: trial.stop_s - trial.start_s, default=None)
    if longest and seconds > LONG_S and longest.stop_s - longest.start_s > NEARLY_ALL * seconds:
        if any(mark.duration_s > NEARLY_ALL * seconds for mark in marks):
            return ""
        if len(marks) == 1:
            cause = "The others are missing"
        else:
            cause = "The onsets may be in another unit than seconds, or the later cues lost"
        return f"One label covers nearly all of {name}. {cause}. If it is right, give it a duration."
    return ""


def load_labels(settings: LabelSettings = LabelSettings()) -> Labels:
    if settings.events:
        meanings = _parse_meanings(settings.events)
    elif settings.labels:
        meanings = _MEANINGS | _SHORT
    else:
        meanings = dict(_MEANINGS)
    labels = Labels(meanings, origin=settings.markers)
    if settings.labels:
        return replace(labels, table=read_label_table(settings.labels, labels))
    return labels


def _label_texts(table: Table, labels: Labels) -> list[str]:
    """The label of each row."""
    texts = [row.cells.get("label", "") for row in table.rows]
    if not labels.origin and any(labels.meaning(text) in SIDES for text in texts):
        return texts
    # The column is chosen as an origin of events is: each cell becomes an event, with its line for an onset.
    cells = []
    for row in table.rows:
        for header, text in row.others.items():
            if not _TIME_HEADER.match(header):
                cells.append(Event(onset_s=row.line, duration_s=0, text=plain_signs(text), origin=header))
    by_line = {cell.onset_s: cell.text for cell in labels.chosen(cells, table.path.name, log.warning)}
    if by_line:
        return [by_line.get(row.line, "") for row in table.rows]
    if "label" not in table.units:
        raise InputError(f"{table.path} has no column of left and right. Add one headed label, or give --events.")
    return texts


def read_label_table(path: Path, labels: Labels) -> tuple[Event, ...]:
    """The labels are in the column that `--markers` names, or that is headed as one, or else that holds them."""
    required = {"onset": ("start", "time", "starttime", "begin")}
    optional = {
        "duration": ("length", "dur"),
        "stop": ("end", "offset", "endtime", "stoptime"),
        "label": _LABEL_HEADERS,
    }
    table = read_table(path, required, optional)
    events = []
    rows = []
    passed_over = []
    for row, text in zip(table.rows, _label_texts(table, labels), strict=True):
        if not labels.meaning(text):
            passed_over.append(table.error(row, f"{text[:40]!r} is neither left nor right."))
            continue
        onset_s = table.number(row, "onset", SECONDS)
        duration_s = 0.0
        if not table.blank(row, "duration"):
            duration_s = table.number(row, "duration", SECONDS)
        elif not table.blank(row, "stop"):
            duration_s = table.number(row, "stop", SECONDS) - onset_s
        if duration_s < 0:
            raise table.error(row, "the trial ends before it starts.")
        events.append(Event(onset_s, duration_s, text))
        rows.append(row)
    ordered = sorted(zip(events, rows, strict=True), key=lambda pair: pair[0].onset_s)
    for (earlier, _), (later, row) in itertools.pairwise(ordered):
        if earlier.onset_s + earlier.duration_s > later.onset_s + 0.05 and labels.meaning(later.text) != "stop":
            log.warning("%s", table.error(row, "this trial starts before the last one ends, which is cut short."))
            break
    if passed_over and not events:
        raise InputError(f"{passed_over[0]} Write left and right, or name them with --events left=T1,right=T2.")
    if passed_over:
        log.warning("%s Rows passed over for that: %d.", passed_over[0], len(passed_over))
    return tuple(events)


def _parse_meanings(text: str) -> dict[str, str]:
    """A name runs to the next `,left=`, `,right=` or `,stop=`, so it may hold commas. It may stand in quotes."""
    meanings: dict[str, str] = {}
    position = 0
    while text[position:].strip(" ,"):
        item = _NAMED.match(text, position)
        if not item or not item[2].strip("\"'"):
            raise InputError(f"Cannot read {text[position:].strip(' ,')!r} in --events. Write it as left=T1,right=T2.")
        position = item.end()
        side = item[1].lower()
        side = _SHORT.get(side, side)
        name = item[2]
        if name[0] in "\"'" and name[-1] == name[0]:
            name = name[1:-1]
        if side not in _MEANINGS:
            raise unknown("side in --events", side, _MEANINGS)
        if meanings.setdefault(name, side) != side:
            raise InputError(f"--events gives {name!r} two meanings. Give it one.")
    if not {"left", "right"} <= set(meanings.values()):
        mistyped = re.search(r",\s*(?!left|right|stop)(\w+)\s*=", text)
        if mistyped:
            raise unknown("side in --events", mistyped[1], _MEANINGS)
        raise InputError("--events must name both sides, as in left=T1,right=T2.")
    return {"stop": "stop"} | meanings


def sides_at(trials: Sequence[Trial], times_s: Array) -> Array:
    """1 for left, -1 for right and 0 for no label, at each of these rising times."""
    sides = np.zeros(len(times_s), np.int8)
    for trial in trials:
        start, stop = np.searchsorted(times_s, [trial.start_s - 1e-6, trial.stop_s - 1e-6])
        sides[start:stop] = 1 if trial.side == "left" else -1
    return sides
