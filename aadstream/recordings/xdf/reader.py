"""An XDF file as a recording: its EEG stream cut at the gaps, and its markers."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from aadstream.eeg.continuity import Continuity
from aadstream.eeg.counter import counter_columns
from aadstream.eeg.stalls import LONGEST_HEAP_S
from aadstream.errors import InputError, noted
from aadstream.recordings.caps import label_key
from aadstream.recordings.channels import Layout
from aadstream.recordings.eeg_delay import DelayCorrection
from aadstream.recordings.markers import Markers
from aadstream.recordings.recording import Event, Reader, Recording, Segment
from aadstream.recordings.streaminfo import OWN_EVENTS, StreamHeader, is_off_rate, matching, only_match, wrong_rate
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
        middle = (self.count - 1) / 2
        slope = 0.0
        if self.count > max(2, _FIT_FROM_S * self.rate_hz):
            slope = (self.moment - middle * self.late_s) / (self.count * (self.count**2 - 1) / 12)
        start_s = self.origin_s + self.late_s / self.count - slope * middle
        period_s = max(1e-9, 1 / self.rate_hz + slope)
        return start_s, 1 / period_s


def _settled(
    stream: FileStream, rate_hz: float, layout: Layout, triggers: dict[int, Triggers]
) -> Iterator[tuple[Array, list[int]]]:
    """Stamps on the recording computer's clock, and the breaks among them.

    This one pass over the stream also feeds its trigger channels. Those are timed by counting samples.
    """
    continuity = Continuity(rate_hz, counter_columns(layout.labels, layout.is_eeg), LONGEST_HEAP_S)
    offsets_s = np.zeros(0)  # of the samples that are not yet settled
    done = 0
    for raw_s, stamps_s, values in stream.scan():
        for column, channel in triggers.items():
            channel.add(values[:, column], (done + np.arange(len(raw_s))) / rate_hz)
        done += len(raw_s)
        offsets_s = np.append(offsets_s, stamps_s - raw_s)
        settled_s, breaks = continuity.process(raw_s, values)
        yield settled_s + offsets_s[: len(settled_s)], breaks
        offsets_s = offsets_s[len(settled_s) :]
    settled_s, breaks = continuity.finish()
    yield settled_s + offsets_s, breaks


def _stretches(settled: Iterator[tuple[Array, list[int]]], rate_hz: float) -> list[_Stretch]:
    done = 0
    stretches: list[_Stretch] = []
    for stamps_s, breaks in settled:
        for start, stop in itertools.pairwise(sorted({0, *breaks, len(stamps_s)})):
            if start in breaks or not stretches:
                stretches.append(_Stretch(done + start, float(stamps_s[start]), rate_hz))
            stretches[-1].add(stamps_s[start:stop])
        done += len(stamps_s)
    return stretches


def _off_rate(stretches: list[_Stretch], rate_hz: float) -> list[tuple[int, float]]:
    """The number of samples and the real rate of each stretch that is far from `rate_hz`."""
    found = []
    for stretch in stretches:
        _, real_hz = stretch.line()
        if is_off_rate(rate_hz, real_hz):
            found.append((stretch.count, real_hz))
    return found


def _rate_by_stamps(stream: FileStream) -> float:
    """The median over its batches, so that pauses do not count."""
    rates_hz = []
    for raw_s, _, _ in stream.scan():
        span_s = np.ptp(raw_s)
        if span_s > 0:
            rates_hz.append((len(raw_s) - 1) / span_s)
    return float(f"{np.median(rates_hz):.4g}") if rates_hz else 1.0


def _marker_events(streams: list[FileStream], zero_s: float) -> Iterator[Event]:
    chosen = [stream for stream in streams if stream.header.is_markers and stream.batches]
    for stream in chosen:
        header = stream.header
        source_ids = {other.header.source_id for other in chosen if other.header.name == header.name}
        origin = f"{header.name} {header.source_id}" if len(source_ids) > 1 else header.name
        markers = Markers(header, origin)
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

    @lru_cache(maxsize=2)
    def batch_values(number: int) -> Any:
        _, values = stream.decode(stream.batches[number])
        return values

    def read(start: int, stop: int, columns: Sequence[int]) -> Array:
        first_batch = int(np.searchsorted(edges, start, "right")) - 1
        stop_batch = int(np.searchsorted(edges, stop))
        picked = sources[list(columns)]
        parts = []
        for number in range(first_batch, stop_batch):
            rows = slice(max(0, start - edges[number]), stop - edges[number])
            parts.append(batch_values(number)[rows][:, picked])
        with np.errstate(invalid="ignore", over="ignore"):
            return np.asarray(np.concatenate([np.zeros((0, len(picked))), *parts]) * gains[list(columns)])

    return read


def _starting_at(read: Reader, first: int) -> Reader:
    return lambda start, stop, columns: read(first + start, first + stop, columns)


def _choose(path: Path, streams: list[FileStream], wanted: str | None, problems: list[str]) -> list[FileStream]:
    """The EEG stream. A live session has one for each time that it connected, which are read as one."""
    filled = [stream for stream in streams if stream.batches]
    sessions: dict[object, list[FileStream]] = {}
    for stream in filled:
        notes = stream.header.notes
        if "unfit" not in notes:
            session = notes.get("session") or stream.stream_id
            sessions.setdefault(session, []).append(stream)
        elif wanted == stream.header.uid:
            sessions.setdefault(stream.stream_id, []).append(stream)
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


def read_headers(path: Path) -> tuple[list[StreamHeader], list[StreamHeader]]:
    """Those of the EEG, one for each time that the amplifier connected, and those of the marker streams."""
    streams, _ = index_file(path)
    parts = _choose(path, streams, wanted=None, problems=[])
    return [part.header for part in parts], [stream.header for stream in streams if stream.header.is_markers]


def read_xdf(path: Path, options: SourceSettings) -> Recording:
    streams, warnings = index_file(path)
    problems: list[str] = []
    parts = _choose(path, streams, options.stream, problems)
    header = parts[0].header
    for stream in streams:
        if "unfit" in stream.header.notes and stream.header is not header:
            warnings.append(
                f"{path.name}: for a time the amplifier sent other channels. "
                f"Read that part with --stream {stream.header.uid}."
            )
    rate_hz = 0.0
    with noted(problems):
        rate_hz = header.declared_rate_hz(path.name, options)
    if not rate_hz:
        rate_hz = _rate_by_stamps(parts[0])
    first_layout = header.layout(path.name, options)

    events: list[Event] = []
    segments: list[Segment] = []
    off_rate: list[tuple[int, float]] = []  # the samples and the real rate of each stretch that is left out
    zero_s = 0.0
    shift_s = 0.0
    for part in parts:
        if part.header.rate_hz != header.rate_hz:
            warnings.append(f"{path.name}: the amplifier came back at another rate, and that part was left out.")
            continue
        if part.header.labels == header.labels:
            layout = replace(header, units=part.header.units).layout(path.name, options)
        else:
            layout = part.header.layout(path.name, SourceSettings(unit=options.unit))
        triggers = {column: Triggers(layout.labels[column]) for column in layout.triggers}
        read = _whole_reader(part, layout, first_layout)
        stretches = _stretches(_settled(part, rate_hz, layout, triggers), rate_hz)
        trigger_events = []
        for channel in triggers.values():
            trigger_events += [(round(event.onset_s * rate_hz), event) for event in channel.events()]
            warnings += [f"{path.name}: {warning}" for warning in channel.warnings]

        wrong = _off_rate(stretches, rate_hz)
        wrong_samples = sum(count for count, _ in wrong)
        all_samples = sum(stretch.count for stretch in stretches)
        mostly_wrong = not segments and 2 * wrong_samples > all_samples
        if mostly_wrong:
            _, wrong_hz = max(wrong)
            problems.append(str(wrong_rate(path.name, rate_hz, wrong_hz)))
        else:
            off_rate += wrong

        for stretch in stretches:
            start_s, real_hz = stretch.line()
            if is_off_rate(rate_hz, real_hz) and not mostly_wrong:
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
                shift_s = shift_s + end_s - start_s
                start_s = end_s
            segment = Segment(max(start_s, end_s), stretch.count, real_hz, _starting_at(read, stretch.first))
            segments.append(segment)
            for sample, event in trigger_events:
                samples_in = sample - stretch.first
                if 0 <= samples_in < stretch.count:
                    events.append(replace(event, onset_s=segment.start_s + samples_in / real_hz))

    left_out = sum(count for count, _ in off_rate)
    if left_out:
        _, wrong_hz = max(off_rate)
        if left_out > sum(segment.samples for segment in segments):
            problems.append(str(wrong_rate(path.name, rate_hz, wrong_hz)))
        warnings.append(f"{path.name}: {left_out} samples came at about {wrong_hz:.0f} Hz, and were left out.")
    if len(segments) > 1:
        warnings.append(f"{path.name} has {len(segments) - 1} gaps in its EEG.")
    delay = DelayCorrection(header, options.eeg_delay)
    events += delay.markers(_marker_events(streams, zero_s))
    if "cued" in header.notes:  # in a calibration only the cues are labels, so all others are set apart by name
        for index, event in enumerate(events):
            if event.origin != OWN_EVENTS:
                events[index] = replace(event, text=f"{event.origin}: {event.text}")
    recording = replace(
        first_layout.recording(path.name, rate_hz, segments, events, *warnings),
        problems=tuple(problems),
        subject=header.notes.get("subject", ""),
        simulated=header.notes.get("simulated") == "true",
        cap=first_layout.cap or header.notes.get("cap", ""),
        envelope=header.notes.get("envelope", "gammatone"),
    )
    return delay.finish(recording)
