"""One session of a participant, opened for export as its EEG, labels and settings were understood when it ran."""

import json
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from aadstream.errors import InputError
from aadstream.recordings.channels import PLAUSIBLE_UV, amplitudes, stated_gain, unit_gain
from aadstream.recordings.labels import is_named, load_labels
from aadstream.recordings.recording import Recording, Trial
from aadstream.recordings.sources import open_recording
from aadstream.recordings.streaminfo import OWN_EVENTS, OWN_LABELS, StreamHeader
from aadstream.recordings.xdf.reader import read_headers
from aadstream.session.outcome import START
from aadstream.settings.groups import LabelSettings, SourceSettings
from aadstream.study import logbook
from aadstream.study.joint import join

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Run:
    recording: Recording
    headers: Sequence[StreamHeader]
    """Of the EEG, one for each time that the amplifier connected."""
    unit_is_known: bool
    labels: Sequence[Trial]
    settings: dict[str, Any]
    """As its summary lists them. Empty if that is lost."""
    plan: dict[str, Any]
    """Empty for a live session."""
    rows: Sequence[dict[str, str]]
    """Those of trials.csv that belong to this session."""


def _stored_settings(part: Path) -> dict[str, Any]:
    for path in (part / "summary.json", part / START):
        if path.is_file():
            try:
                return dict(json.loads(path.read_text("utf-8"))["settings"])
            except (ValueError, KeyError, TypeError):
                raise InputError(f"{path} is damaged. Restore it from a copy.") from None
    log.warning("%s has no summary.json, so its settings are not known and are left out.", part)
    return {}


def _declares_its_unit(header: StreamHeader) -> bool:
    if len(header.units) != header.channel_count:
        return False
    layout = header.layout(header.name, SourceSettings())
    return all(unit_gain(header.units[column]) for column in layout.eeg)


def _check_assumed_unit(recording: Recording, path: Path) -> None:
    """EEG with no unit is taken as microvolts, unless its size shows that to be wrong."""
    remedy = "Give --unit V, mV, uV or the microvolts per count."
    longest = max(recording.segments, key=lambda segment: segment.samples)
    count = min(longest.samples, round(30 * recording.rate_hz))
    size = float(np.median(amplitudes(longest.read(0, count, range(len(recording.channels))))))
    least_uv, most_uv = PLAUSIBLE_UV
    if size and not least_uv <= size <= most_uv:
        raise InputError(f"The EEG's unit in {path} is not known, and a size of {size:.3g} is not microvolts. {remedy}")
    log.warning(
        "The EEG's unit in %s is not known. It is written as microvolts, and marked as unknown. %s", path, remedy
    )


def _live_labels(recording: Recording, settings: dict[str, Any], marker_streams: Sequence[StreamHeader]) -> list[Trial]:
    """From the session's table, or else from its page and from the origin that it was given or that came first."""
    from_table = [event for event in recording.events if event.origin == OWN_LABELS]
    if settings.get("labels") and not from_table:
        log.warning("%s lacks the labels of %s, so none are exported.", recording.name, settings["labels"])
    if settings.get("labels") or from_table:
        return load_labels().trials(from_table, recording.seconds)
    labels = load_labels(LabelSettings(events=settings.get("events")))
    origins = [origin for origin in labels.sides_by_origin(recording.events) if origin != OWN_EVENTS]
    wanted = settings.get("markers")
    if wanted:
        named_streams = [header.name for header in marker_streams if header.answers_to(wanted)]
        origins = [origin for origin in origins if is_named(origin, wanted) or origin in named_streams]
    else:
        origins = origins[:1]
    taken = [event for event in recording.events if event.origin in (OWN_EVENTS, *origins)]
    return labels.trials(taken, recording.seconds)


def _open_run(part: Path, plan: dict[str, Any], rows: list[dict[str, str]], unit: str | None) -> Run:
    path = part / "session.xdf"
    settings = _stored_settings(part)
    session_unit = settings.get("unit")  # which the session.xdf of an early version does not hold
    if unit and session_unit and stated_gain(unit) != stated_gain(session_unit):
        log.warning("%s was recorded with --unit %s, but is exported with --unit %s.", part, session_unit, unit)
    unit = unit or session_unit
    recording = open_recording(path, SourceSettings(unit=unit))
    headers, marker_streams = read_headers(path)
    unit_is_known = bool(unit) or all(map(_declares_its_unit, headers))
    if not unit_is_known:
        _check_assumed_unit(recording, path)
    for warning in recording.warnings:
        log.warning("%s: %s", part, warning)
    if plan:
        cues = [event for event in recording.events if event.origin == OWN_EVENTS]
        labels = load_labels().trials(cues, recording.seconds)
    else:
        labels = _live_labels(recording, settings, marker_streams)
    return Run(recording, headers, unit_is_known, labels, settings=settings, plan=plan, rows=rows)


def open_runs(folder: Path, plan: dict[str, Any], unit: str | None) -> list[Run]:
    """Each session in the folder of a study, a calibration or a live session. `unit` goes before all that it says."""
    if plan.get("participant"):
        rows, _ = join([folder])
    else:
        rows = logbook.read_rows(folder)
    runs = []
    for part in logbook.parts(folder):
        if (part / "session.xdf").exists():
            own_rows = [row for row in rows if (folder / row["recording"]).parent == part]
            runs.append(_open_run(part, plan, own_rows, unit))
    return runs
