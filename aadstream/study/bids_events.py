"""A run's events.tsv: the attended side, the breaks, the markers and the trials."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from aadstream.files.outputs import csv_text, write_json
from aadstream.recordings.bids import LABELS, MARKER
from aadstream.recordings.recording import SCORE_PREFIX, Event, Recording
from aadstream.recordings.streaminfo import OWN_EVENTS, OWN_LABELS
from aadstream.study.bids_columns import trial_cells, trial_descriptions
from aadstream.study.bids_run import Run

Cells = dict[str, Any]
"""One row of events.tsv, by column."""

_FIRST_CODES = {"left": 1, "right": 2, "trial": 3, "break": 4}
_DESCRIPTIONS = {
    "sample": "The sample that is nearest to the onset, counted from 0",
    "trial_type": f"left or right for the attended side, trial, break for a gap in the EEG, or {MARKER} and its text",
    "value": "A number for each trial_type, which is the same throughout this data set",
}
_CODE = re.compile(rf"(key )?-?\d{{1,5}}|{SCORE_PREFIX}\d{{1,3}}(\.\d+)?")
"""A trigger's code or an attention score. A longer number could be a date of birth."""
_NUMBERS = re.compile(r"[+-]?\.?\d[\d.]*(e[+-]?\d+)?(, ?[+-]?[\d.]+)?")


def _position(recording: Recording, time_s: float) -> float:
    """In samples, with the segments end to end. A time in a gap goes to the first sample after it."""
    position = 0.0
    for segment in recording.segments:
        samples_in = (time_s - segment.start_s) * segment.rate_hz
        position += min(max(samples_in, 0), segment.samples)
    return position


def _event(recording: Recording, start_s: float, stop_s: float, trial_type: str) -> Cells:
    last_sample = sum(segment.samples for segment in recording.segments) - 1
    first = min(_position(recording, start_s), last_sample)
    return {
        "onset": first / recording.rate_hz,
        "duration": (_position(recording, stop_s) - _position(recording, start_s)) / recording.rate_hz,
        "sample": round(first),
        "trial_type": trial_type,
    }


def is_free_text(event: Event) -> bool:
    """Whether another program sent it, and it may hold a name or a path."""
    text = event.text.removeprefix(f"{event.origin}: ")  # as a calibration's file sets it apart
    return event.origin not in (OWN_EVENTS, OWN_LABELS) and not _CODE.fullmatch(text) and text not in LABELS


def _markers(recording: Recording, all_markers: bool) -> list[Cells]:
    markers = []
    for event in recording.events:
        text = event.text
        if event.origin in (OWN_EVENTS, OWN_LABELS):
            if text in LABELS:
                continue
            if text.startswith("interrupted="):  # a fault's own words can name a device or a file
                text = "interrupted"
        elif is_free_text(event) and not all_markers:
            continue
        stop_s = event.onset_s + max(event.duration_s, 0)
        markers.append(_event(recording, event.onset_s, stop_s, csv_text(MARKER + text).strip()))
    return markers


def list_events(run: Run, all_markers: bool) -> list[Cells]:
    recording = run.recording
    events = []
    for label in run.labels:
        event = _event(recording, label.start_s, label.stop_s, label.side)
        if event["duration"] >= 2 / recording.rate_hz:  # a shorter one would be read as lasting until the next
            events.append(event)
    for segment in recording.segments[1:]:
        events.append(_event(recording, segment.start_s, segment.start_s, "break"))
    events += _markers(recording, all_markers)
    for row in run.rows:
        if row["start_s"]:
            stop_s = float(row["stop_s"] or recording.seconds)
            events.append(_event(recording, float(row["start_s"]), stop_s, "trial") | trial_cells(run, row))
    return sorted(events, key=lambda event: event["onset"])


def event_codes(events: Sequence[Cells]) -> dict[str, int]:
    """A number for each `trial_type`, which MNE needs."""
    codes = dict(_FIRST_CODES)
    for trial_type in sorted({event["trial_type"] for event in events}):
        codes.setdefault(trial_type, len(codes) + 1)
    return codes


def _cell(value: Any) -> str:
    """Text keeps the apostrophe that guards spreadsheets from formulas. A number such as -5 needs none."""
    if value is None or value == "":
        return "n/a"
    if not isinstance(value, str):
        return f"{round(value, 8):.15g}"
    unguarded = value.removeprefix("'")
    return unguarded if _NUMBERS.fullmatch(unguarded) else csv_text(value)


def write_events(path: Path, run: Run, events: Sequence[Cells], codes: dict[str, int]) -> None:
    """Writes the table, and beside it the description of its columns."""
    columns = ["onset", "duration", "sample", "trial_type", "value"]
    for event in events:
        columns += [column for column in event if column not in columns]
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        writer.writerow(map(csv_text, columns))
        for event in events:
            cells = event | {"value": codes[event["trial_type"]]}
            writer.writerow(_cell(cells.get(column)) for column in columns)
    descriptions = trial_descriptions(run) | _DESCRIPTIONS
    sidecar = {csv_text(column): {"Description": descriptions[column]} for column in columns if column in descriptions}
    write_json(path.with_suffix(".json"), sidecar)
