"""An XDF file as a recording: its EEG stream cut at the gaps, and its markers."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from aadstream.eeg.clock import GapFinder
from aadstream.errors import InputError, noted
from aadstream.recordings.caps import label_key
from aadstream.recordings.channels import Layout
from aadstream.recordings.markers import Markers
from aadstream.recordings.recording import Event, Reader, Recording, Segment
from aadstream.recordings.streaminfo import OWN_EVENTS, is_off_rate, matching, only_match, wrong_rate
from aadstream.recordings.triggers import Triggers
from aadstream.recordings.xdf.index import FileStream, index_file
from aadstream.recordings.xdf.writer import FORMAT
from aadstream.settings.groups import SourceSettings
from aadstream.signals import Array

LONGEST_GAP_S = 3600.0
"""A longer jump ahead is taken for a change of clock."""
_FIT_FROM_S = 3.0


@dataclass
class _Stretch:
    """An unbroken stretch, and the sums for a straight line through its stamps."""

    first: int
    origin_s: float
    rate_hz: float
    count: int = 0
    late_s: float = 0.0
    moment: float = 0.0

    def add(self, stamps_s: Array) -> None:
        index = self.count + np.arange(len(stamps_s))
        late_s = stamps_s - self.origin_s - index / self.rate_hz
        self.count += len(stamps_s)
        self.late_s += float(late_s.sum())
        self.moment += float(index @ late_s)

    def line(self) -> tuple[float, float]:
        """The first sample's time, and the real rate."""
        middle, slope = (self.count - 1) / 2, 0.0
        if self.count > max(2, _FIT_FROM_S * self.rate_hz):
            slope = (self.moment - middle * self.late_s) / (self.count * (self.count**2 - 1) / 12)
        return self.origin_s + self.late_s / self.count - slope * middle, 1 / max(1e-9, 1 / self.rate_hz + slope)


def _stretches(stream: FileStream, rate_hz: float, triggers: dict[int, Triggers]) -> list[_Stretch]:
    """One pass over the stream, which also feeds its trigger channels. Those are timed by counting samples."""
    finder, done = GapFinder(rate_hz), 0
    stretches: list[_Stretch] = []
    for raw_s, stamps_s, values in stream.scan():
        starts = set(finder.process(raw_s)) | (set() if stretches else {0})
        for start, stop in itertools.pairwise(sorted({0, *starts, len(raw_s)})):
            if start in starts:
                stretches.append(_Stretch(done + start, float(stamps_s[start]), rate_hz))
            stretches[-1].add(stamps_s[start:stop])
        for column, one in triggers.items():
            one.add(values[:, column], (done + np.arange(len(raw_s))) / rate_hz)
        done += len(raw_s)
    return stretches


def _rate_by_stamps(stream: FileStream) -> float:
    """The median over its batches, so that pauses do not count."""
    rates_hz = [(len(one) - 1) / np.ptp(one) for one, _, _ in stream.scan() if np.ptp(one) > 0]
    return float(f"{np.median(rates_hz):.4g}") if rates_hz else 1.0


def _marker_events(streams: list[FileStream], zero_s: float) -> Iterator[Event]:
    chosen = [stream for stream in streams if stream.header.is_markers and stream.batches]
    for stream in chosen:
        header = stream.header
        twins = {one.header.source_id for one in chosen if one.header.name == header.name}
        markers = Markers(header, f"{header.name} {header.source_id}" if len(twins) > 1 else header.name)
        for _, stamps_s, values in stream.scan():
            for stamp_s, row in zip(stamps_s, values, strict=True):
                yield from markers.events(float(stamp_s - zero_s), row)


def _whole_reader(stream: FileStream, layout: Layout, first: Layout) -> Reader:
    """Reads in the column order of `first`. A channel that this stream lacks reads as NaN."""
    order = first.eeg + first.other
    if layout.labels != first.labels:
        places = {label_key(label): index for index, label in enumerate(layout.labels)}
        order = [places.get(label_key(label), -1) for label in first.names(order)]
    sources = np.array(order)
    gains = np.where(sources < 0, np.nan, np.array(layout.gains)[sources])
    edges = np.cumsum([0, *(batch.count for batch in stream.batches)])
    values = lru_cache(maxsize=2)(lambda number: stream.decode(stream.batches[number])[1])

    def read(start: int, stop: int, columns: Sequence[int]) -> Array:
        numbers = range(int(np.searchsorted(edges, start, "right")) - 1, int(np.searchsorted(edges, stop)))
        picked = sources[list(columns)]
        parts = [values(n)[max(0, start - edges[n]) : stop - edges[n]][:, picked] for n in numbers]
        with np.errstate(invalid="ignore", over="ignore"):
            return np.asarray(np.concatenate([np.zeros((0, len(picked))), *parts]) * gains[list(columns)])

    return read


def _from(read: Reader, first: int) -> Reader:
    return lambda start, stop, columns: read(first + start, first + stop, columns)


def _choose(path: Path, streams: list[FileStream], wanted: str | None, problems: list[str]) -> list[FileStream]:
    """The EEG stream. A live session has one for each time that it connected, which are read as one."""
    filled = [stream for stream in streams if stream.batches]
    sessions: dict[object, list[FileStream]] = {}
    for stream in filled:
        notes = stream.header.notes
        if "unfit" not in notes or wanted == stream.header.uid:
            sessions.setdefault((None if "unfit" in notes else notes.get("session")) or stream.stream_id, []).append(
                stream
            )
    matches = matching([parts[0].header for parts in sessions.values()], wanted)
    if not matches:
        what = f"stream named {wanted!r}" if wanted else "EEG stream"
        names = ", ".join(repr(stream.header.name) for stream in filled) or "none"
        raise InputError(f"{path} has no {what} with samples. Streams with samples: {names}. Check the file.")
    header = only_match(matches[:1], f"in {path}")
    with noted(problems):
        only_match(matches, f"in {path}")
    if header.notes.get("format", FORMAT) != FORMAT:
        raise InputError(f"{path} was written by a newer aadstream (format {header.notes['format']}). Upgrade it.")
    return next(parts for parts in sessions.values() if parts[0].header is header)


def read_xdf(path: Path, options: SourceSettings) -> Recording:
    streams, warnings = index_file(path)
    problems: list[str] = []
    parts = _choose(path, streams, options.stream, problems)
    header, rate_hz = parts[0].header, 0.0
    warnings += [
        f"{path.name}: for a time the amplifier sent other channels. Read that part with --stream {one.header.uid}."
        for one in streams
        if "unfit" in one.header.notes and one.header is not header
    ]
    with noted(problems):
        rate_hz = header.declared_rate_hz(path.name, options)
    rate_hz, first = rate_hz or _rate_by_stamps(parts[0]), header.layout(path.name, options)
    events: list[Event] = []
    segments: list[Segment] = []
    off_rate: list[tuple[int, float]] = []
    zero_s = shift_s = 0.0
    for part in parts:
        if part.header.rate_hz != header.rate_hz:
            warnings.append(f"{path.name}: the amplifier came back at another rate, and that part was left out.")
            continue
        layout = first if part is parts[0] else part.header.layout(path.name, SourceSettings(unit=options.unit))
        layout = first if part.header.labels == header.labels else layout
        triggers = {column: Triggers(layout.labels[column]) for column in layout.triggers}
        read, stretches = _whole_reader(part, layout, first), _stretches(part, rate_hz, triggers)
        coded = [(round(event.onset_s * rate_hz), event) for one in triggers.values() for event in one.events()]
        warnings += [f"{path.name}: {text}" for one in triggers.values() for text in one.warnings]
        wrong = [(one.count, one.line()[1]) for one in stretches if is_off_rate(rate_hz, one.line()[1])]
        if mostly := not segments and 2 * sum(count for count, _ in wrong) > sum(one.count for one in stretches):
            problems.append(str(wrong_rate(path.name, rate_hz, max(wrong)[1])))
        off_rate += [] if mostly else wrong
        for stretch in stretches:
            start_s, real_hz = stretch.line()
            if is_off_rate(rate_hz, real_hz) and not mostly:
                continue
            if not segments:
                zero_s = start_s
            start_s += shift_s - zero_s
            end_s = segments[-1].stop_s if segments else 0.0
            if not -1 < start_s - end_s < LONGEST_GAP_S:
                warnings.append(
                    f"{path.name}: the EEG's clock steps by {start_s - end_s:+.1f} s at {end_s:.1f} s. "
                    "Check that later markers still line up."
                )
                shift_s, start_s = shift_s + end_s - start_s, end_s
            segments.append(Segment(max(start_s, end_s), stretch.count, real_hz, _from(read, stretch.first)))
            inside = [(at - stretch.first, one) for at, one in coded if 0 <= at - stretch.first < stretch.count]
            events += [replace(one, onset_s=segments[-1].start_s + at / real_hz) for at, one in inside]
    if left_out := sum(count for count, _ in off_rate):
        if left_out > sum(segment.samples for segment in segments):
            problems.append(str(wrong_rate(path.name, rate_hz, max(off_rate)[1])))
        warnings.append(f"{path.name}: {left_out} samples came at about {max(off_rate)[1]:.0f} Hz, and were left out.")
    if len(segments) > 1:
        warnings.append(f"{path.name} has {len(segments) - 1} gaps in its EEG.")
    events += _marker_events(streams, zero_s)
    if "cued" in header.notes:  # in a calibration only the cues are labels, so all others are set apart by name
        events = [one if one.origin == OWN_EVENTS else replace(one, text=f"{one.origin}: {one.text}") for one in events]
    found, note = first.recording(path.name, rate_hz, segments, events, *warnings), header.notes.get
    found = replace(found, problems=tuple(problems), subject=note("subject", ""), simulated=note("simulated") == "true")
    return replace(found, cap=first.cap or note("cap", ""), envelope=note("envelope", "gammatone"))
