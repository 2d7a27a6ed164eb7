"""From annotations, markers or a table to left and right trials."""

import itertools
import logging
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aadstream.errors import InputError, unknown
from aadstream.files.tables import SECONDS, read_table
from aadstream.recordings.recording import Event, Recording, Trial
from aadstream.settings.groups import LabelSettings
from aadstream.signals import Array

_MEANINGS = {"left": "left", "right": "right", "stop": "stop"}
_SHORT = {"l": "left", "r": "right"}
_KINDS = ("side", "trialtype", "direction", "attended", "attendedside", "attendedear", "attention")
log = logging.getLogger(__name__)


def _key(text: str) -> str:
    return "".join(text.lower().split())


@dataclass(frozen=True)
class Labels:
    """Which events mean left, right and stop, and the table that replaces the recording's own events."""

    meanings: Mapping[str, str]
    table: tuple[Event, ...] | None = None

    def meaning(self, text: str) -> str | None:
        """`Stimulus/S  1`, as MNE names a BrainVision marker, also answers to `S1`."""
        kind, _, name = _key(text).rpartition("/")
        return self.meanings.get(_key(text)) or (self.meanings.get(name) if kind in ("stimulus", "comment") else None)

    def trials(self, events: Sequence[Event], seconds: float = math.inf) -> list[Trial]:
        """Each lasts for its duration, and never past the next left, right or stop."""
        ordered = sorted(events if self.table is None else self.table, key=lambda event: event.onset_s)
        marks = [(event, meaning) for event in ordered if (meaning := self.meaning(event.text))]
        marks.sort(key=lambda mark: (round(mark[0].onset_s, 6), mark[1] != "stop"))
        trials = []
        for index, (event, meaning) in enumerate(marks):
            stop_s = min(seconds, marks[index + 1][0].onset_s if index + 1 < len(marks) else math.inf)
            if event.duration_s > 0:
                stop_s = min(stop_s, event.onset_s + event.duration_s)
            if meaning != "stop" and stop_s > max(event.onset_s, 0):
                trials.append(Trial(max(event.onset_s, 0), stop_s, "left" if meaning == "left" else "right"))
        return trials

    def of(
        self, recording: Recording, required: bool = False, warn: Callable[[str], None] = log.warning
    ) -> list[Trial]:
        """A recording's trials. Having none is an error if they are `required`, or were asked for."""
        trials = self.trials(recording.events, recording.seconds)
        if self.table is not None:
            late = sum(event.onset_s >= recording.seconds for event in self.table)
            where = f"after the end of {recording.name} ({recording.seconds:g} s). Onsets are in seconds."
            if not trials:
                raise InputError(f"No row of the label table is a left or right trial that does not lie {where}")
            if late:
                warn(f"{late} of the label table's rows lie {where}")
        elif not trials and (required or self.meanings != _MEANINGS):
            found = Counter(event.text for event in recording.events).most_common(12)
            listing = ", ".join(f"{text[:40]!r} ({count})" for text, count in found) or "none"
            remedy = recording.advice or "Name them with --events left=T1,right=T2, or give --labels EVENTS.csv."
            raise InputError(f"{recording.name} has no left or right labels. Its events are: {listing}. {remedy}")
        return trials


def load_labels(settings: LabelSettings = LabelSettings()) -> Labels:
    events, table = settings.events, settings.labels
    meanings = _parse_meanings(events) if events else _MEANINGS | (_SHORT if table else {})
    return Labels(meanings, _read_events(table, Labels(meanings)) if table else None)


def _parse_meanings(text: str) -> dict[str, str]:
    meanings: dict[str, str] = {}
    for item in filter(str.strip, text.split(",")):
        side, _, name = (_key(part) for part in item.partition("="))
        side = _SHORT.get(side, side)
        if not name:
            raise InputError(f"Cannot read {item!r} in --events. Write it as left=T1,right=T2.")
        if side not in _MEANINGS:
            raise unknown("side in --events", side, _MEANINGS)
        if meanings.setdefault(name, side) != side:
            raise InputError(f"--events gives {item.partition('=')[2]!r} two meanings. Give it one.")
    if not {"left", "right"} <= set(meanings.values()):
        raise InputError("--events must name both sides, as in left=T1,right=T2.")
    return {"stop": "stop"} | meanings


def _read_events(path: Path, labels: Labels) -> tuple[Event, ...]:
    table = read_table(
        path,
        {"onset": ("start", "time", "starttime", "begin"), "label": (*_KINDS, "description", "event", "value")},
        {"duration": ("length", "dur"), "stop": ("end", "offset", "endtime", "stoptime")},
    )
    events, lines, others = [], [], []
    for row in table.rows:
        if not labels.meaning(row.cells["label"]):
            others.append(row)
            continue
        onset_s, duration_s = table.number(row, "onset", SECONDS), 0.0
        if not table.blank(row, "duration"):
            duration_s = table.number(row, "duration", SECONDS)
        elif not table.blank(row, "stop"):
            duration_s = table.number(row, "stop", SECONDS) - onset_s
        if duration_s < 0:
            raise table.error(row, "the trial ends before it starts.")
        events.append(Event(onset_s, duration_s, row.cells["label"]))
        lines.append(row)
    ordered = sorted(zip(events, lines, strict=True), key=lambda pair: pair[0].onset_s)
    for (earlier, _), (later, row) in itertools.pairwise(ordered):
        if earlier.onset_s + earlier.duration_s > later.onset_s + 0.05 and labels.meaning(later.text) != "stop":
            log.warning("%s", table.error(row, "this trial starts before the last one ends, which is cut short."))
            break
    if others:
        first = others[0]
        problem = f"{first.cells['label'][:40]!r} is neither left nor right."
        if not events:
            raise table.error(first, f"{problem} Write left and right, or add --events left=T1,right=T2.")
        log.warning("%s Rows passed over for that: %d.", table.error(first, problem), len(others))
    return tuple(events)


def sides_at(trials: Sequence[Trial], times_s: Array) -> Array:
    """1 for left, -1 for right and 0 for no label, at each of these rising times."""
    sides = np.zeros(len(times_s), np.int8)
    for trial in trials:
        start, stop = np.searchsorted(times_s, [trial.start_s - 1e-6, trial.stop_s - 1e-6])
        sides[start:stop] = 1 if trial.side == "left" else -1
    return sides
