"""The events.tsv, channels.tsv and eeg.json that lie beside a BIDS recording."""

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from aadstream.errors import InputError
from aadstream.files.cells import SECONDS, Row, plain_signs
from aadstream.files.tables import read_table
from aadstream.files.text import read_text
from aadstream.recordings.caps import label_key
from aadstream.recordings.recording import Event, Recording, event_duration_s

ORIGIN = "events.tsv"
OWN_KEY = "aadstream"
"""In the eeg.json of an export, this holds what BIDS has no key for."""
MARKER = "marker/"
"""In an export, a marker's `trial_type` is this and then its text."""
LABELS = ("left", "right", "stop")
SIMULATED = "The EEG is simulated."
"""A line of an export's README."""
_EARLY_TRIAL_TYPE = "The attended side (left, right), a whole trial, a break in the samples, or a marker"
_NO_EVENTS = re.compile(r"(?i)onset|duration|sample|.*_?time$|stim_file|hed$")


def _sidecar(path: Path, ending: str) -> Path | None:
    stem = re.fullmatch(r"(sub-.+)_eeg\.[\w.]+", path.name)
    if not stem:
        return None
    sidecar = path.with_name(f"{stem[1]}_{ending}")
    return sidecar if sidecar.is_file() else None


def _channels(path: Path) -> tuple[Row, ...]:
    file = _sidecar(path, "channels.tsv")
    if not file:
        return ()
    return read_table(file, required={"name": ()}, optional={"type": (), "status": ()}).rows


def channel_types(path: Path) -> dict[str, str]:
    types = {}
    for row in _channels(path):
        kind = row.cells.get("type", "n/a").lower()
        if kind != "n/a":
            types[row.cells["name"]] = kind
    return types


def _json_key(path: Path, ending: str, key: str) -> dict[str, Any]:
    """What a sidecar has under this key. It is empty if the sidecar or the key is missing."""
    file = _sidecar(path, ending)
    text = read_text(file) if file else ""
    if f'"{key}"' not in text:
        return {}
    try:
        value = json.loads(text).get(key)
    except (ValueError, AttributeError, RecursionError) as error:
        raise InputError(f"{file} is not valid JSON ({error}). Mend it, or restore it from a copy.") from None
    return value if isinstance(value, dict) else {}


def _is_early_export(path: Path) -> bool:
    """Before exports had `OWN_KEY`, only the description of their events told them from other data sets."""
    file = _sidecar(path, "events.json")
    return file is not None and _EARLY_TRIAL_TYPE.encode() in file.read_bytes()


def _readme_says_simulated(path: Path) -> bool:
    readme = path.resolve().parent.parent.parent / "README"
    return readme.is_file() and SIMULATED.encode() in readme.read_bytes()


def _texts_by_column(row: Row, is_export: bool, is_early_export: bool) -> dict[str, str]:
    """The cells that are events. An export's other columns describe whole trials, and may read left or right too."""
    texts = {column: plain_signs(text) for column, text in row.others.items() if not _NO_EVENTS.fullmatch(column)}
    if is_export:
        trial_type = texts.get("trial_type", "")
        marker = trial_type.removeprefix(MARKER)
        return {"trial_type": trial_type if marker.strip().lower() in LABELS else marker}
    if is_early_export:
        return {column: texts.get(column, "") for column in ("trial_type", "value")}
    return texts


def with_sidecars(path: Path, recording: Recording) -> Recording:
    """Each column of the events is an origin, except in aadstream's own exports."""
    own = _json_key(path, "eeg.json", OWN_KEY)
    is_early_export = not own and _is_early_export(path)
    if own:
        recording = replace(
            recording,
            simulated=own.get("Simulated") is True,
            cap=recording.cap or str(own.get("Cap", "")),
            envelope=str(own.get("Envelope", recording.envelope)),
        )
    elif is_early_export:
        recording = replace(recording, simulated=_readme_says_simulated(path))

    bad_keys = set()
    for row in _channels(path):
        if row.cells.get("status", "").lower() == "bad":
            bad_keys.add(label_key(row.cells["name"]))
    bad_channels = [
        name for name in recording.channels if label_key(name) in bad_keys or name in recording.bad_channels
    ]

    events = list(recording.events)
    bad_spans = list(recording.bad_spans)
    file = _sidecar(path, "events.tsv")
    if file and len(file.read_bytes().strip().splitlines()) > 1:
        table = read_table(file, required={"onset": ()}, optional={"duration": ()})
        for row in table.rows:
            if table.blank(row, "onset"):
                continue
            onset_s = table.number(row, "onset", SECONDS)
            duration_s = 0.0 if table.blank(row, "duration") else table.number(row, "duration", SECONDS)
            duration_s = event_duration_s(duration_s, recording.rate_hz)
            for column, text in _texts_by_column(row, bool(own), is_early_export).items():
                if text not in ("", "n/a"):
                    events.append(Event(onset_s, duration_s, text, f"{ORIGIN} {column}"))
            if row.others.get("trial_type", "").lower().startswith("bad_"):
                bad_spans.append((onset_s, onset_s + duration_s))
    return replace(recording, events=tuple(events), bad_channels=tuple(bad_channels), bad_spans=tuple(bad_spans))
