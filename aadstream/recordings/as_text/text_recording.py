"""A text file of EEG as a recording: cut where samples were lost, but not where they only came late."""

import itertools
import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from aadstream import limits
from aadstream.eeg.clock import CLOCKWORK_GAP_S
from aadstream.eeg.continuity import Continuity
from aadstream.eeg.stalls import LONGEST_HEAP_S
from aadstream.errors import InputError, check_range
from aadstream.recordings.as_text.recorders import TextFormat
from aadstream.recordings.as_text.rows import TextSamples, find_format, read_samples
from aadstream.recordings.channels import Layout, lay_out
from aadstream.recordings.recording import Event, Recording, Segment, array_reader
from aadstream.recordings.streaminfo import is_off_rate, wrong_rate
from aadstream.recordings.triggers import Triggers
from aadstream.recordings.xdf.reader import LONGEST_GAP_S
from aadstream.settings.groups import SourceSettings
from aadstream.signals import Array

ENDINGS = (".txt", ".csv", ".tsv", ".xlsx")
PROGRAMS = "the OpenBCI GUI, BrainFlow, muse-lsl or Mind Monitor"
_BLOCK = 4096
_RATE_OVER_SAMPLES = 1024
_FIT_FROM_S = 10.0
_ROUNDING_S = 0.0011


def is_eeg_text(path: Path) -> bool:
    """For a file among others in a folder, which may be anything."""
    try:
        return path.suffix.lower() in ENDINGS and find_format(path) is not None
    except InputError:
        return False


def _rate_by_stamps(stamps_s: Array) -> float | None:
    """The median over many stretches, so that neither pauses nor bunches count."""
    lag = max(1, min(_RATE_OVER_SAMPLES, len(stamps_s) // 4))
    span_s = float(np.median(stamps_s[lag:] - stamps_s[:-lag]))
    return lag / span_s if span_s > 0 else None


def _declared_hz(path: Path, text_format: TextFormat, stamped_hz: float | None) -> float:
    """That of the header, or else the amplifier's rate that is nearest to that of the stamps."""
    if text_format.declared_hz:
        check_range(f"The rate of {path}", text_format.declared_hz, 1, limits.MAX_EEG_RATE_HZ, " Hz")
        return text_format.declared_hz
    if not stamped_hz:
        raise InputError(f"{path} has neither a rate nor time stamps that advance. Give the rate with --rate HZ.")
    if stamped_hz < limits.MIN_EEG_RATE_HZ:
        raise InputError(
            f"{path} has only {stamped_hz:.2g} samples a second. Record every sample: in Mind Monitor, set the "
            "recording interval to Constant."
        )
    return min(text_format.usual_hz, key=lambda usual_hz: abs(math.log(usual_hz / stamped_hz)))


def _jumps_among_even_stamps(stamps_s: Array, rate_hz: float) -> list[int]:
    """Even stamps that are written to the millisecond look jittery, but still show one lost packet."""
    excess_s = np.diff(stamps_s) - 1 / rate_hz
    if np.mean(np.abs(excess_s) < _ROUNDING_S) < 0.99:
        return []
    return [int(index) + 1 for index in np.flatnonzero(excess_s > CLOCKWORK_GAP_S)]


def _settle(stamps_s: Array, counts: Array, rate_hz: float) -> tuple[Array, list[int]]:
    """The stamps with those of late samples put right, and the samples at which segments start."""
    continuity = Continuity(rate_hz, counter_columns=[0], look_ahead_s=LONGEST_HEAP_S)
    parts = []
    for start in range(0, len(stamps_s), _BLOCK):
        parts.append(continuity.process(stamps_s[start : start + _BLOCK], counts[start : start + _BLOCK]))
    parts.append(continuity.finish())
    starts = {0}
    done = 0
    for part in parts:
        starts.update(done + index for index in part.breaks)
        done += len(part.stamps_s)
    settled_s = np.concatenate([part.stamps_s for part in parts])
    starts.update(_jumps_among_even_stamps(settled_s, rate_hz))
    return settled_s, sorted(starts)


def _line(stamps_s: Array, rate_hz: float) -> tuple[float, float]:
    """The first sample's time, and the real rate, of an unbroken stretch."""
    samples = np.arange(len(stamps_s))
    if len(stamps_s) > _FIT_FROM_S * rate_hz:
        period_s, start_s = np.polyfit(samples, stamps_s, 1)
        if period_s > 0 and not is_off_rate(rate_hz, 1 / period_s):
            return float(start_s), float(1 / period_s)
    return float(np.mean(stamps_s - samples / rate_hz)), rate_hz


def _segments(values: Array, stamps_s: Array, starts: list[int], rate_hz: float, notes: list[str]) -> list[Segment]:
    segments: list[Segment] = []
    zero_s = 0.0
    for start, stop in itertools.pairwise([*starts, len(values)]):
        start_s, real_hz = _line(stamps_s[start:stop], rate_hz)
        if not segments:
            zero_s = start_s
        end_s = segments[-1].stop_s if segments else 0.0
        pause_s = start_s - zero_s - end_s
        if not -1 < pause_s < LONGEST_GAP_S:
            notes.append(f"its clock steps by {pause_s:+.1f} s at {end_s:.1f} s. Check that later labels still line up")
            zero_s += pause_s
            pause_s = 0.0
        segments.append(Segment(end_s + max(0.0, pause_s), stop - start, real_hz, array_reader(values[start:stop])))
    if len(segments) > 1:
        notes.append(f"its EEG has {len(segments) - 1} gaps")
    return segments


def _layout(path: Path, text_format: TextFormat, options: SourceSettings, notes: list[str]) -> Layout:
    """Channels without a name are called as those of a stream are."""
    labels = [label or f"Ch{number}" for number, label in enumerate(text_format.eeg.values(), 1)]
    if not any(text_format.eeg.values()) and not options.channels:
        notes.append(f"its {len(labels)} channels have no names. Name them with --channels")
    labels += text_format.others.values()
    return lay_out(path.name, len(labels), labels, types=(), units=(), options=options)


def _events(samples: TextSamples, layout: Layout, segments: list[Segment], notes: list[str]) -> list[Event]:
    times_s = np.concatenate([segment.times_s(0, segment.samples) for segment in segments])
    last = len(times_s) - 1
    events = [Event(float(times_s[min(sample, last)]), 0.0, text, origin) for sample, text, origin in samples.markers]
    for column in layout.triggers:
        triggers = Triggers(layout.labels[column])
        triggers.add(samples.values[:, column], times_s)
        events += triggers.events()
        notes += [warning.rstrip(".") for warning in triggers.warnings]
    return events


def read_eeg_text(path: Path, options: SourceSettings) -> Recording:
    found = find_format(path)
    if found is None:
        raise InputError(
            f"{path} is no recording that aadstream reads. Text must be as {PROGRAMS} saves it for an OpenBCI or a "
            "Muse. Export any other EEG as EDF (.edf) or BrainVision (.vhdr)."
        )
    text_format, rows = found
    samples = read_samples(path, text_format, rows)
    notes: list[str] = []
    problems = []
    if samples.cut and options.partial:
        notes.append("its last line is cut short")
    elif samples.cut:
        problems.append(f"{path} is cut short in its last line. Pass --partial to use the lines before it.")

    stamped_hz = _rate_by_stamps(samples.stamps_s)
    rate_hz = options.rate or _declared_hz(path, text_format, stamped_hz)
    even_s = np.arange(len(samples.values)) / rate_hz
    stamps_s, starts = _settle(samples.stamps_s if stamped_hz else even_s, samples.counts, rate_hz)
    first, stop = max(itertools.pairwise([*starts, len(stamps_s)]), key=lambda span: span[1] - span[0])
    is_long = stop - first > _FIT_FROM_S * rate_hz
    real_hz = _rate_by_stamps(stamps_s[first:stop]) if is_long else stamped_hz
    if stamped_hz and real_hz and is_off_rate(rate_hz, real_hz) and is_off_rate(rate_hz, stamped_hz):
        problems.append(str(wrong_rate(path.name, rate_hz, real_hz)))
    if not stamped_hz and len(starts) > 1:
        notes.append("it has no time stamps, so its gaps take no time. Check that later labels still line up")

    layout = _layout(path, text_format, options, notes)
    values = (samples.values * layout.gains)[:, layout.eeg + layout.other]
    segments = _segments(values, stamps_s, starts, rate_hz, notes)
    events = _events(samples, layout, segments, notes)
    warnings = [f"{path.name}: {note}." for note in notes]
    return replace(layout.recording(path.name, rate_hz, segments, events, *warnings), problems=tuple(problems))
