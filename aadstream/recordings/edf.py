"""What MNE leaves out of EDF+ and BDF+: when each record began, and the annotations of a file with pauses."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from aadstream.recordings.recording import ANNOTATIONS, Event
from aadstream.signals import Array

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


def holds_annotations(label: str) -> bool:
    """Whether this is the label of EDF's or BDF's channel of annotations."""
    return label.endswith("DF Annotations")


def _annotations(content: Array, spans: list[tuple[int, int]]) -> tuple[list[float], list[Event]]:
    """When each record began, and the events, both on the file's own clock.

    `content` is `(records, bytes)`, and `spans` are the bytes of a record that each annotation channel fills.
    """
    starts_s = []
    events = []
    for record in content:
        by_channel = [_NOTE.findall(record[start:stop].tobytes()) for start, stop in spans]
        if by_channel[0]:
            onset, _, texts = by_channel[0][0]
            if texts.startswith(b"\x14"):  # an empty first annotation keeps the time
                starts_s.append(float(onset))
        for annotations in by_channel:
            for onset, duration, texts in annotations:
                for text in texts.split(b"\x14"):
                    if text:
                        name = _text(text).partition("@@")[0]
                        events.append(Event(float(onset), float(duration or 0), name, ANNOTATIONS))
    return starts_s, events


def read_edf(path: Path) -> Edf:
    with path.open("rb") as file:
        header = file.read(256)
        channels = int(header[252:256].strip(b" \0"))
        sample_bytes = 3 if header[0] == 255 else 2
        header += file.read(256 * channels)

    def field_of_each_channel(offset: int, size: int) -> list[str]:
        texts = []
        for channel in range(channels):
            start = 256 + offset * channels + channel * size
            texts.append(header[start:][:size].decode("latin-1").strip(" \0"))
        return texts

    labels = field_of_each_channel(offset=0, size=16)
    per_record = [int(float(text)) for text in field_of_each_channel(offset=216, size=8)]
    edges = sample_bytes * np.cumsum([0, *per_record])
    declared_records = int(header[236:244].strip(b" \0"))
    record_bytes = int(edges[-1])
    records = (path.stat().st_size - len(header)) // record_bytes

    starts_s: list[float] = []
    events: list[Event] = []
    spans = [(edges[index], edges[index + 1]) for index, label in enumerate(labels) if holds_annotations(label)]
    if spans and records > 0:
        content = np.memmap(path, np.uint8, mode="r", offset=len(header), shape=(records, record_bytes))
        starts_s, events = _annotations(content, spans)
    zero_s = starts_s[0] if starts_s else 0.0
    all_timed = len(starts_s) == records and (np.diff(starts_s) > 0).all()
    if header[192:197].endswith(b"+D") and not all_timed and records > 0:
        raise ValueError("it is EDF+D, but does not say when each of its records began")
    return Edf(
        labels=labels,
        units=field_of_each_channel(offset=96, size=8),
        per_record=per_record,
        record_s=float(header[244:252].strip(b" \0")),
        cut=records < declared_records,
        starts_s=[start_s - zero_s for start_s in starts_s] if all_timed else [],
        events=[replace(event, onset_s=event.onset_s - zero_s) for event in events],
    )
