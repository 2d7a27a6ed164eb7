"""The formats that MNE reads, as recordings: cut at their breaks, with their events on the right samples."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from aadstream.recordings import bids
from aadstream.recordings.channels import Layout, lay_out, measures_other
from aadstream.recordings.edf import Edf, holds_annotations, read_edf
from aadstream.recordings.mne_opening import open_raw, reading
from aadstream.recordings.recording import ANNOTATIONS, Event, Reader, Recording, Segment, event_duration_s
from aadstream.recordings.triggers import Triggers
from aadstream.settings.groups import SourceSettings
from aadstream.signals import Array

_CUT = re.compile(r"Invalid tag|file is likely truncated")
_BREAK = re.compile(r"(?i)(bad |edge )?boundary|-99(\.0)?|(new segment|dc correction)(/.*)?")
_MISSING = re.compile(r"(?i)bad_(acq_skip|disconnection)")
"""Stretches that MNE fills with zeros."""
_BAD = re.compile(r"(?i)bad([_ /].*)?")
_PER_VOLT = {"µV": 1e6, "uV": 1e6, "mV": 1e3, "nV": 1e9}
_NEW_EPOCH = 1 << 16
_STEP = 2**18


def _is_cut(path: Path, raw: Any, messages: str) -> bool:
    if path.suffix.lower() != ".vhdr":
        return bool(_CUT.search(messages))
    header = path.read_bytes()
    declared = re.search(rb"(?im)^DataPoints\s*=\s*(\d+)", header)
    sample_bytes = 2 if raw.orig_format == "short" else 4
    frame_bytes = sample_bytes * len(raw.ch_names)
    is_ascii = re.search(rb"(?i)DataFormat\s*=\s*ASCII", header)
    if not is_ascii and Path(raw.filenames[0]).stat().st_size % frame_bytes:
        return True
    return bool(declared and int(declared[1]) > raw.n_times)


def _per_volt(raw: Any) -> Array:
    """MNE gives volts. These factors give the stored numbers back."""
    stored = getattr(raw, "_orig_units", None) or {}
    return np.array([_PER_VOLT.get(stored.get(name, ""), 1.0) for name in raw.ch_names])


def _blocks(raw: Any, index: int) -> Iterator[tuple[int, Array]]:
    """One channel's stored numbers, and where each block of them starts."""
    factor = _per_volt(raw)[index] if raw.get_channel_types()[index] != "stim" else 1.0
    for start in range(0, raw.n_times, _STEP):
        yield start, raw.get_data([index], start, start + _STEP)[0] * factor


def _read_triggers(raw: Any, index: int, name: str, biosemi: bool) -> tuple[Triggers, list[int]]:
    """Its events, timed by counting samples, and the samples at which BioSemi's recorder went on after a pause."""
    triggers = Triggers(name)
    resumed: list[int] = []
    last_mark = _NEW_EPOCH
    for start, values in _blocks(raw, index):
        triggers.add(values, (start + np.arange(len(values))) / raw.info["sfreq"])
        if biosemi and name.lower() == "status":
            marks = values.astype(np.int64) & _NEW_EPOCH
            rises = np.flatnonzero(np.diff(marks, prepend=last_mark) > 0)
            resumed += (start + rises).tolist()
            last_mark = marks[-1]
    return triggers, resumed


def _other_rates(edf: Edf, name: str) -> tuple[list[str], list[str]]:
    """The channels that are not at the EEG's rate, and the triggers among them. MNE would resample them in pieces."""
    layout = lay_out(name, len(edf.labels), edf.labels, types=(), units=edf.units, options=SourceSettings(box=1))
    signals = [index for index, label in enumerate(edf.labels) if not holds_annotations(label)]
    eeg = [index for index in layout.eeg if index in signals] or signals
    counts = Counter(edf.per_record[index] for index in eeg)
    usual_per_record, _ = counts.most_common(1)[0]
    others = [index for index in signals if edf.per_record[index] != usual_per_record]
    other_labels = [edf.labels[index] for index in others]
    trigger_labels = [edf.labels[index] for index in others if index in layout.triggers]
    return other_labels, trigger_labels


def _layout(path: Path, raw: Any, edf: Edf | None, options: SourceSettings) -> Layout:
    units = dict(zip(edf.labels, edf.units, strict=True)) if edf else {}
    bids_types = bids.channel_types(path)
    types = []
    for name, mne_type in zip(raw.ch_names, raw.get_channel_types(), strict=True):
        if name in bids_types:
            types.append(bids_types[name])
        elif measures_other(units.get(name, "")):
            types.append("misc")
        else:
            types.append(mne_type)
    return lay_out(path.name, len(types), raw.ch_names, types=types, units=["V"] * len(types), options=options)


class _Clock:
    """From times that count samples to the recording's own, which go on through the pauses of an EDF+D file."""

    def __init__(self, edf: Edf | None, rate_hz: float) -> None:
        record_s = edf.record_s if edf else 0.0
        starts_s = np.array(edf.starts_s if edf else [])
        # Some recorders round each record's time, or let it follow a clock that runs a little off.
        shortest_pause_s = max(1.5 / rate_hz, 0.01 * record_s)
        self.resumed = np.flatnonzero(np.diff(starts_s) - record_s > shortest_pause_s) + 1
        self._counted_s = np.append(0.0, self.resumed * record_s)
        self._paused_s = np.append(0.0, starts_s[self.resumed]) - self._counted_s
        self.breaks = [round(time_s * rate_hz) for time_s in self._counted_s]

    def __call__(self, counted_s: float) -> float:
        stretch = np.searchsorted(self._counted_s, counted_s + 1e-9) - 1
        return counted_s + float(self._paused_s[stretch])


def _annotations(raw: Any, edf: Edf | None, rate_hz: float) -> list[Event]:
    if edf:
        events = edf.events
    else:
        events = []
        for annotation in raw.annotations:
            onset_s = float(annotation["onset"] - raw.first_time)
            events.append(Event(onset_s, float(annotation["duration"]), str(annotation["description"]), ANNOTATIONS))
    return [replace(event, duration_s=event_duration_s(event.duration_s, rate_hz)) for event in events]


def _unbroken_spans(samples: int, breaks: set[int], annotations: list[Event], rate_hz: float) -> list[tuple[int, int]]:
    """The start and stop, in samples, of each stretch between two breaks that is not missing."""
    edges = {0, samples, *breaks}
    missing = []
    for event in annotations:
        if _MISSING.fullmatch(event.text):
            start = round(event.onset_s * rate_hz)
            stop = round((event.onset_s + event.duration_s) * rate_hz)
            missing.append((start, stop))
            edges.update((start, stop))
    inside = sorted(edge for edge in edges if 0 <= edge <= samples)
    spans = []
    for start, stop in itertools.pairwise(inside):
        if not any(gap_start <= start < gap_stop for gap_start, gap_stop in missing):
            spans.append((start, stop))
    return spans or [(0, samples)]


def _bad_spans(events: list[Event]) -> tuple[tuple[float, float], ...]:
    spans = []
    for event in events:
        if event.duration_s and _BAD.fullmatch(event.text) and not _MISSING.fullmatch(event.text):
            spans.append((event.onset_s, event.onset_s + event.duration_s))
    return tuple(spans)


def read_mne(path: Path, options: SourceSettings) -> Recording:
    notes: list[str] = []
    with reading(path) as caught:
        edf = read_edf(path) if path.suffix.lower() in (".edf", ".bdf") else None
        left_out, left_out_triggers = _other_rates(edf, path.name) if edf else ([], [])
        raw = open_raw(path, notes, exclude=left_out)
        raw.get_data(start=raw.n_times - 1)
        messages = " ".join(str(warning.message) for warning in caught)
        cut = edf.cut if edf else _is_cut(path, raw, messages)
        layout = _layout(path, raw, edf, options)
        biosemi = path.suffix.lower() == ".bdf"
        trigger_channels = [_read_triggers(raw, index, layout.labels[index], biosemi) for index in layout.triggers]
        for name in left_out_triggers:
            alone = open_raw(path, notes, include=[name])
            trigger_channels.append(_read_triggers(alone, index=0, name=name, biosemi=False))
    file_hz = float(raw.info["sfreq"])
    unread = [name for name in left_out if name not in left_out_triggers]
    if unread:
        notes.append(f"{path.name}: {', '.join(unread)} have another rate than the EEG, and are left out.")
    omitted = re.search(r"Omitted (\d+) annot", messages)
    if omitted and not edf:
        notes.append(
            f"{path.name}: {omitted[1]} of its markers lie outside the EEG. Check that the recording is whole."
        )

    clock = _Clock(edf, file_hz)
    events = _annotations(raw, edf, file_hz)
    breaks = set(clock.breaks)
    for _, resumed in trigger_channels:
        breaks.update(resumed)
    if not len(clock.resumed):
        for event in events:
            if _BREAK.fullmatch(event.text):
                breaks.add(math.ceil(event.onset_s * file_hz - 0.01))
    spans = _unbroken_spans(int(raw.n_times), breaks, events, file_hz)
    for triggers, _ in trigger_channels:
        events += [replace(event, onset_s=clock(event.onset_s)) for event in triggers.events()]
        notes += [f"{path.name}: {warning}" for warning in triggers.warnings]

    rate_hz = options.rate or file_hz
    order = np.array(layout.eeg + layout.other)
    gains = np.array(layout.gains)
    if options.unit:
        gains = gains * _per_volt(raw)
    gains = gains[order]

    def reader(first: int) -> Reader:
        def read(start: int, stop: int, columns: Sequence[int]) -> Array:
            with reading(path):
                values = raw.get_data(order[list(columns)], first + start, first + stop)
            return np.asarray(values.T * gains[list(columns)])

        return read

    time_scale = file_hz / rate_hz
    segments = []
    for start, stop in spans:
        start_s = clock(start / file_hz) * time_scale
        segments.append(Segment(start_s, samples=stop - start, rate_hz=rate_hz, read=reader(start)))
    events = [
        replace(event, onset_s=event.onset_s * time_scale, duration_s=event.duration_s * time_scale) for event in events
    ]
    problems = []
    if cut and options.partial:
        notes.append(f"{path.name} is cut short.")
    elif cut:
        problems.append(f"{path} is cut short. Copy it again, or pass --partial to use what there is.")
    bad_columns = [index for index in layout.eeg if raw.ch_names[index] in raw.info["bads"]]
    return replace(
        layout.recording(path.name, rate_hz, segments, events, *notes),
        bad_spans=_bad_spans(events),
        bad_channels=layout.names(bad_columns),
        problems=tuple(problems),
    )
