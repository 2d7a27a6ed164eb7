"""The events.tsv and channels.tsv that lie beside a BIDS recording."""

import re
from dataclasses import replace
from pathlib import Path

from aadstream.files.tables import SECONDS, Row, read_table
from aadstream.recordings.caps import label_key
from aadstream.recordings.channels import clean_label
from aadstream.recordings.recording import Event, Recording

ORIGIN = "events.tsv"
_NO_EVENTS = re.compile(r"(?i)onset|duration|sample|.*_?time$|stim_file|hed$")


def _sidecar(path: Path, kind: str) -> Path | None:
    stem = re.fullmatch(r"(sub-.+)_eeg\.[\w.]+", path.name)
    if not stem:
        return None
    sidecar = path.with_name(f"{stem[1]}_{kind}.tsv")
    return sidecar if sidecar.is_file() else None


def _channels(path: Path) -> tuple[Row, ...]:
    file = _sidecar(path, "channels")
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


def with_sidecars(path: Path, recording: Recording) -> Recording:
    """Each column of the events is an origin."""
    bad_keys = set()
    for row in _channels(path):
        if row.cells.get("status", "").lower() == "bad":
            bad_keys.add(label_key(clean_label(row.cells["name"])))
    bad_channels = [
        name for name in recording.channels if label_key(name) in bad_keys or name in recording.bad_channels
    ]

    events = list(recording.events)
    bad_spans = list(recording.bad_spans)
    file = _sidecar(path, "events")
    if file and len(file.read_bytes().strip().splitlines()) > 1:
        table = read_table(file, required={"onset": ()}, optional={"duration": ()})
        for row in table.rows:
            if table.blank(row, "onset"):
                continue
            onset_s = table.number(row, "onset", SECONDS)
            duration_s = 0.0 if table.blank(row, "duration") else table.number(row, "duration", SECONDS)
            if duration_s <= 1.5 / recording.rate_hz:  # a marker that lasts one sample has no duration
                duration_s = 0.0
            for column, text in row.others.items():
                if text not in ("", "n/a") and not _NO_EVENTS.fullmatch(column):
                    events.append(Event(onset_s, duration_s, text, f"{ORIGIN} {column}"))
            if row.others.get("trial_type", "").lower().startswith("bad_"):
                bad_spans.append((onset_s, onset_s + duration_s))
    return replace(recording, events=tuple(events), bad_channels=tuple(bad_channels), bad_spans=tuple(bad_spans))
