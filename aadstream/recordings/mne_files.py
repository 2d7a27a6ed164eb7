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
from aadstream.recordings.edf import Edf, read_edf
from aadstream.recordings.mne_opening import open_raw, reading
from aadstream.recordings.recording import ANNOTATIONS, Event, Reader, Recording, Segment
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
    frame = (2 if raw.orig_format == "short" else 4) * len(raw.ch_names)
    whole = re.search(rb"(?i)DataFormat\s*=\s*ASCII", header) or not Path(raw.filenames[0]).stat().st_size % frame
    return not whole or bool(declared and int(declared[1]) > raw.n_times)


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
    triggers, resumed, last = Triggers(name), list[int](), _NEW_EPOCH
    for start, values in _blocks(raw, index):
        triggers.add(values, (start + np.arange(len(values))) / raw.info["sfreq"])
        if biosemi and name.lower() == "status":
            marks = values.astype(np.int64) & _NEW_EPOCH
            resumed, last = [*resumed, *(start + np.flatnonzero(np.diff(marks, prepend=last) > 0)).tolist()], marks[-1]
    return triggers, resumed


def _other_rates(edf: Edf, name: str) -> tuple[list[str], list[str]]:
    """The channels that are not at the EEG's rate, and the triggers among them. MNE would resample them in pieces."""
    layout = lay_out(name, len(edf.labels), edf.labels, (), edf.units, SourceSettings(box=1))
    signals = [i for i, label in enumerate(edf.labels) if not label.endswith("DF Annotations")]
    usual = Counter(edf.per_record[i] for i in [i for i in layout.eeg if i in signals] or signals).most_common(1)[0][0]
    others = [i for i in signals if edf.per_record[i] != usual]
    return [edf.labels[i] for i in others], [edf.labels[i] for i in others if i in layout.triggers]


def _layout(path: Path, raw: Any, edf: Edf | None, options: SourceSettings) -> Layout:
    units, listed = dict(zip(edf.labels, edf.units, strict=True)) if edf else {}, bids.channel_types(path)
    types = [
        listed.get(name, "misc" if measures_other(units.get(name, "")) else kind)
        for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True)
    ]
    return lay_out(path.name, len(types), raw.ch_names, types, ["V"] * len(types), options)


class _Clock:
    """From times that count samples to the recording's own, which go on through the pauses of an EDF+D file."""

    def __init__(self, edf: Edf | None, rate_hz: float) -> None:
        record_s, starts_s = (edf.record_s, np.array(edf.starts_s)) if edf else (0.0, np.zeros(0))
        # Some recorders round each record's time, or let it follow a clock that runs a little off.
        self.resumed = np.flatnonzero(np.diff(starts_s) - record_s > max(1.5 / rate_hz, 0.01 * record_s)) + 1
        self._counted_s = np.append(0.0, self.resumed * record_s)
        self._paused_s = np.append(0.0, starts_s[self.resumed]) - self._counted_s
        self.breaks = [round(time_s * rate_hz) for time_s in self._counted_s]

    def __call__(self, counted_s: float) -> float:
        return counted_s + float(self._paused_s[np.searchsorted(self._counted_s, counted_s + 1e-9) - 1])


def read_mne(path: Path, options: SourceSettings) -> Recording:
    notes: list[str] = []
    with reading(path) as caught:
        edf = read_edf(path) if path.suffix.lower() in (".edf", ".bdf") else None
        left_out, apart = _other_rates(edf, path.name) if edf else ([], [])
        raw = open_raw(path, notes, exclude=left_out)
        raw.get_data(start=raw.n_times - 1)
        messages = " ".join(str(warning.message) for warning in caught)
        cut = edf.cut if edf else _is_cut(path, raw, messages)
        layout, biosemi = _layout(path, raw, edf, options), path.suffix.lower() == ".bdf"
        found = [_read_triggers(raw, index, layout.labels[index], biosemi) for index in layout.triggers]
        found += [_read_triggers(open_raw(path, notes, include=[name]), 0, name, False) for name in apart]
    file_hz, count = float(raw.info["sfreq"]), int(raw.n_times)
    if unread := [name for name in left_out if name not in apart]:
        notes.append(f"{path.name}: {', '.join(unread)} have another rate than the EEG, and are left out.")
    if not edf and (omitted := re.search(r"Omitted (\d+) annot", messages)):
        notes.append(
            f"{path.name}: {omitted[1]} of its markers lie outside the EEG. Check that the recording is whole."
        )
    clock = _Clock(edf, file_hz)
    events = (
        edf.events
        if edf
        else [
            Event(float(one["onset"] - raw.first_time), float(one["duration"]), str(one["description"]), ANNOTATIONS)
            for one in raw.annotations
        ]
    )
    # A marker that lasts one sample has no duration.
    events = [one if one.duration_s > 1.5 / file_hz else replace(one, duration_s=0.0) for one in events]
    breaks = {0, count, *clock.breaks, *(at for _, resumed in found for at in resumed)}
    missing = [
        (round(e.onset_s * file_hz), round((e.onset_s + e.duration_s) * file_hz))
        for e in events
        if _MISSING.fullmatch(e.text)
    ]
    if not len(clock.resumed):
        breaks |= {math.ceil(one.onset_s * file_hz - 0.01) for one in events if _BREAK.fullmatch(one.text)}
    edges = sorted(at for at in breaks | {at for span in missing for at in span} if 0 <= at <= count)
    events += [replace(one, onset_s=clock(one.onset_s)) for triggers, _ in found for one in triggers.events()]
    notes += [f"{path.name}: {text}" for triggers, _ in found for text in triggers.warnings]

    rate_hz, order = options.rate or file_hz, np.array(layout.eeg + layout.other)
    gains = (np.array(layout.gains) * (_per_volt(raw) if options.unit else 1))[order]

    def reader(first: int) -> Reader:
        def read(start: int, stop: int, columns: Sequence[int]) -> Array:
            with reading(path):
                values = raw.get_data(order[list(columns)], first + start, first + stop)
            return np.asarray(values.T * gains[list(columns)])

        return read

    stretch = file_hz / rate_hz
    spans = [(a, b) for a, b in itertools.pairwise(edges) if not any(start <= a < stop for start, stop in missing)]
    segments = [Segment(clock(a / file_hz) * stretch, b - a, rate_hz, reader(a)) for a, b in spans or [(0, count)]]
    events = [replace(one, onset_s=one.onset_s * stretch, duration_s=one.duration_s * stretch) for one in events]
    bad = [one for one in events if one.duration_s and _BAD.fullmatch(one.text) and not _MISSING.fullmatch(one.text)]
    notes += [f"{path.name} is cut short."] * (cut and options.partial)
    problem = f"{path} is cut short. Copy it again, or pass --partial to use what there is."
    return replace(
        layout.recording(path.name, rate_hz, segments, events, *notes),
        bad_spans=tuple((one.onset_s, one.onset_s + one.duration_s) for one in bad),
        bad_channels=layout.names([index for index in layout.eeg if raw.ch_names[index] in raw.info["bads"]]),
        problems=(problem,) * (cut and not options.partial),
    )
