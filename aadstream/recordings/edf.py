"""What MNE leaves out of EDF+ and BDF+: when each record began, and the annotations of a file with pauses."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aadstream.recordings.recording import ANNOTATIONS, Event

_NOTE = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)")


def _text(content: bytes) -> str:
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:  # against the standard, but common
        return content.decode("latin-1")


@dataclass(frozen=True)
class Edf:
    labels: list[str]
    units: list[str]
    per_record: list[int]
    record_s: float
    cut: bool
    starts_s: list[float]
    """Of each record, from the first. Empty if the file does not say."""
    events: list[Event]


def read_edf(path: Path) -> Edf:
    with path.open("rb") as file:
        head = file.read(256)
        count, width = int(head[252:256].strip(b" \0")), 3 if head[0] == 255 else 2
        head += file.read(256 * count)

    def column(offset: int, size: int) -> list[str]:
        return [head[256 + offset * count + i * size :][:size].decode("latin-1").strip(" \0") for i in range(count)]

    labels, per_record = column(0, 16), [int(float(text)) for text in column(216, 8)]
    edges, declared = width * np.cumsum([0, *per_record]), int(head[236:244].strip(b" \0"))
    records = (path.stat().st_size - len(head)) // int(edges[-1])
    starts_s, notes = [], list[tuple[float, float, bytes]]()
    if (columns := [i for i, label in enumerate(labels) if label.endswith("DF Annotations")]) and records > 0:
        content = np.memmap(path, np.uint8, "r", len(head), (records, int(edges[-1])))
        for record in content:
            found = [_NOTE.findall(record[edges[i] : edges[i + 1]].tobytes()) for i in columns]
            if found[0] and found[0][0][2].startswith(b"\x14"):  # an empty first annotation keeps the time
                starts_s.append(float(found[0][0][0]))
            for onset, duration, texts in (one for some in found for one in some):
                notes += [(float(onset), float(duration or 0), text) for text in texts.split(b"\x14") if text]
    zero_s, timed = starts_s[0] if starts_s else 0.0, len(starts_s) == records and (np.diff(starts_s) > 0).all()
    if head[192:197].endswith(b"+D") and not timed and records > 0:
        raise ValueError("it is EDF+D, but does not say when each of its records began")
    events = [
        Event(onset - zero_s, length, _text(text).partition("@@")[0], ANNOTATIONS) for onset, length, text in notes
    ]
    starts_s = [start_s - zero_s for start_s in starts_s] if timed else []
    return Edf(
        labels, column(96, 8), per_record, float(head[244:252].strip(b" \0")), records < declared, starts_s, events
    )
