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


def _beside(path: Path, kind: str) -> Path | None:
    stem = re.fullmatch(r"(sub-.+)_eeg\.[\w.]+", path.name)
    return found if stem and (found := path.with_name(f"{stem[1]}_{kind}.tsv")).is_file() else None


def _channels(path: Path) -> tuple[Row, ...]:
    file = _beside(path, "channels")
    return read_table(file, {"name": ()}, {"type": (), "status": ()}).rows if file else ()


def channel_types(path: Path) -> dict[str, str]:
    return {
        row.cells["name"]: kind for row in _channels(path) if (kind := row.cells.get("type", "n/a").lower()) != "n/a"
    }


def with_sidecars(path: Path, recording: Recording) -> Recording:
    """Each column of the events is an origin."""
    bad = {
        label_key(clean_label(row.cells["name"]))
        for row in _channels(path)
        if row.cells.get("status", "").lower() == "bad"
    }
    marked = tuple(name for name in recording.channels if label_key(name) in bad or name in recording.bad_channels)
    events, spans = [], list(recording.bad_spans)
    if (file := _beside(path, "events")) and len(file.read_bytes().strip().splitlines()) > 1:
        table = read_table(file, {"onset": ()}, {"duration": ()})
        for row in (row for row in table.rows if not table.blank(row, "onset")):
            onset_s = table.number(row, "onset", SECONDS)
            length_s = 0.0 if table.blank(row, "duration") else table.number(row, "duration", SECONDS)
            length_s *= length_s > 1.5 / recording.rate_hz
            cells = {
                name: text
                for name, text in row.others.items()
                if text not in ("", "n/a") and not _NO_EVENTS.fullmatch(name)
            }
            events += [Event(onset_s, length_s, text, f"{ORIGIN} {name}") for name, text in cells.items()]
            spans += [(onset_s, onset_s + length_s)] * cells.get("trial_type", "").lower().startswith("bad_")
    return replace(recording, events=(*recording.events, *events), bad_channels=marked, bad_spans=tuple(spans))
