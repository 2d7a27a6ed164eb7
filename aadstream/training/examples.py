"""Labelled trials after the causal front end, and windows cut from them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from aadstream import limits, memory
from aadstream.eeg.frontend import FrontEnd, FrontEndSettings
from aadstream.eeg.quality import Position
from aadstream.errors import InputError
from aadstream.recordings.channels import pick
from aadstream.recordings.labels import Labels
from aadstream.recordings.recording import SCORE_PREFIX, Recording, Segment, Stimulus
from aadstream.signals import ENVELOPE_CHANNELS, Array

LEAD = 64
"""Samples kept from before each trial, for the networks' own filters."""
WORKING_COPIES = 2
"""Validating and caching copy the trials, so they need about this many times their own size."""


@dataclass(frozen=True)
class Example:
    """One trial."""

    samples: Array
    """`(LEAD + length, columns)` float32: the channels, then the two envelopes if they were asked for."""
    clean: Array
    """For each sample: whether live would have decoded it."""
    target: float
    """1 for left and 0 for right, or a score from 0 to 100."""
    subject: str = ""
    run: str = ""
    stimulus: Stimulus = field(default_factory=Stimulus)

    def __len__(self) -> int:
        return len(self.samples) - LEAD

    def part(self, start: int, stop: int) -> "Example":
        return replace(self, samples=self.samples[start : LEAD + stop], clean=self.clean[start : LEAD + stop])

    def window_ends(self, window: int, context: int, stride: int) -> Array:
        """Where the clean windows end in `samples`. The window lies inside the trial; its context need not."""
        ends = np.arange(LEAD + window, len(self.samples) + 1, stride)
        dirty = np.concatenate([[0], np.cumsum(~self.clean)])
        return np.asarray(ends[dirty[ends] == dirty[ends - window - context]])


@dataclass(frozen=True)
class View:
    """How recordings are turned into a decoder's input."""

    channels: tuple[str, ...]
    positions: tuple[Position | None, ...]
    front_end: FrontEndSettings
    envelope: str | None = None

    def narrowed(self, kept: Sequence[int]) -> "View":
        return replace(
            self, channels=tuple(self.channels[i] for i in kept), positions=tuple(self.positions[i] for i in kept)
        )


def labelled_stretches(recording: Recording, labels: Labels, task: str) -> list[tuple[float, float, float]]:
    """The start, stop and target of each trial."""
    if task == "side":
        return [(t.start_s, t.stop_s, float(t.side == "left")) for t in labels.of(recording, required=True)]
    stretches = []
    for event in recording.events:
        if event.text.lower().startswith(SCORE_PREFIX):
            try:
                score = float(event.text[len(SCORE_PREFIX) :])
            except ValueError:
                score = math.nan
            if not 0 <= score <= 100:
                raise InputError(f"{recording.name}: the event {event.text[:40]!r} is no score from 0 to 100.")
            stretches.append((event.onset_s, event.onset_s + event.duration_s, score))
    if not stretches:
        raise InputError(
            f"{recording.name} has no scores. Give PhyAAt files, or events with a duration that read score=80."
        )
    return stretches


class _Span(NamedTuple):
    """The part of a stretch that lies in one segment, in the segment's samples after the front end."""

    stretch: int
    """The stretch's index."""
    start: int
    stop: int
    """Excluded."""


def _spans(segment: Segment, rate_hz: float, stretches: Sequence[tuple[float, ...]]) -> Iterator[_Span]:
    """Where the stretches lie in this segment, at `rate_hz`."""
    length = int(segment.samples / segment.rate_hz * rate_hz) + 1

    def sample_at(time_s: float) -> int:
        position = float(np.clip((time_s - segment.start_s) * rate_hz - 1e-3, 0, length))
        return math.ceil(position)

    for index, stretch in enumerate(stretches):
        start_s, stop_s = stretch[:2]
        if start_s < segment.stop_s and stop_s > segment.start_s:
            start = sample_at(start_s)
            stop = sample_at(stop_s)
            if stop > start:
                yield _Span(index, start, stop)


def _filtered(
    segment: Segment, columns: Sequence[int], front_end: FrontEnd, bad: Sequence[_Span]
) -> Iterator[tuple[int, Array, Array]]:
    """A block at a time: the number of its first sample, the samples, and which of them are clean."""
    first = 0
    for block, _ in segment.blocks(columns):
        hop_samples = []
        hop_is_clean = []
        for hop in front_end.process(block):
            hop_samples.append(hop.samples.astype(np.float32))
            hop_is_clean.append(not hop.fault)
        if not hop_samples:
            continue
        samples = np.concatenate(hop_samples)
        clean = np.repeat(hop_is_clean, len(hop_samples[0]))
        for span in bad:
            clean[max(0, span.start - first) : max(0, span.stop - first)] = False
        yield first, samples, clean
        first += len(samples)


def _copy_overlap(block: Array, block_start: int, trial: Array, span: _Span) -> None:
    """Copy those rows of `block` that belong to `trial`, which holds `span` and its lead."""
    trial_start = span.start - LEAD
    low = max(block_start, trial_start)
    high = min(block_start + len(block), span.stop)
    if low < high:
        trial[low - trial_start : high - trial_start] = block[low - block_start : high - block_start]


def cut_examples(recording: Recording, stretches: Sequence[tuple[float, float, float]], view: View) -> list[Example]:
    """Each segment passes through the front end as it would live. A trial that spans a gap stays one example.

    Only the trials are kept. Bad spans are not clean, until the filters have delivered the last of them.
    """
    wanted = view.channels + (ENVELOPE_CHANNELS if view.envelope else ())
    columns = pick(wanted, recording.columns, recording.name, "training")
    settings = view.front_end
    rates_hz = []
    spans_by_segment = []
    rows = 0
    for segment in recording.segments:
        rate_hz = settings.rate_hz * segment.rate_hz / recording.rate_hz  # by its clock
        spans = list(_spans(segment, rate_hz, stretches))
        rates_hz.append(rate_hz)
        spans_by_segment.append(spans)
        rows += sum(LEAD + span.stop - span.start for span in spans)
    check_size(rows * (4 * len(columns) + 1), WORKING_COPIES)
    while spans_by_segment and not spans_by_segment[-1]:
        spans_by_segment.pop()
    delay_s = settings.group_delay_s(math.sqrt(math.prod(settings.band_hz)))
    bad_spans = [(start_s, stop_s + delay_s) for start_s, stop_s in recording.bad_spans]
    pieces: dict[int, list[Example]] = {}
    scale = settings.new_scale()
    envelope_columns = len(wanted) - len(view.channels)
    for segment, rate_hz, spans in zip(recording.segments, rates_hz, spans_by_segment, strict=False):
        front_end = FrontEnd(settings, recording.rate_hz, view.positions, envelope_columns, scale)
        bad = list(_spans(segment, rate_hz, bad_spans))
        trials = []
        for span in spans:
            length = LEAD + span.stop - span.start
            trials.append(
                Example(
                    samples=np.zeros((length, len(columns)), np.float32),
                    clean=np.zeros(length, bool),
                    target=stretches[span.stretch][2],
                    subject=recording.subject,
                    run=recording.name,
                    stimulus=segment.stimulus,
                )
            )
        is_last_segment = spans is spans_by_segment[-1]
        needed = max(span.stop for span in spans) if is_last_segment else math.inf
        filled = 0
        for first, samples, clean in _filtered(segment, columns, front_end, bad):
            filled = first + len(samples)
            for span, trial in zip(spans, trials, strict=True):
                _copy_overlap(samples, first, trial.samples, span)
                _copy_overlap(clean, first, trial.clean, span)
            if filled >= needed:
                break
        for span, trial in zip(spans, trials, strict=True):
            if filled > span.start:
                pieces.setdefault(span.stretch, []).append(trial.part(0, filled - span.start))
    examples = []
    for index in sorted(pieces):
        parts = pieces[index]
        examples.append(join(parts, parts[0]) if len(parts) > 1 else parts[0])
    return examples


def join(parts: Sequence[Example], like: Example, leads: bool = True) -> Example:
    """End to end. With `leads`, each part keeps its lead, which at a segment's start is not clean."""
    samples = []
    clean = []
    for index, part in enumerate(parts):
        start = 0 if leads or index == 0 else LEAD
        samples.append(part.samples[start:])
        clean.append(part.clean[start:])
    return replace(like, samples=np.concatenate(samples), clean=np.concatenate(clean))


def check_size(size_bytes: float, copies: int = 1) -> None:
    """Refuse filtered EEG that is past the limit, or of which so many `copies` more would not fit in memory."""
    remedy = "Label fewer hours with --labels, give fewer recordings or --channels"
    if size_bytes > limits.MAX_TRAINING_BYTES:
        raise InputError(
            f"The filtered EEG would take {size_bytes / 2**30:.0f} GiB, past the limit of "
            f"{limits.MAX_TRAINING_BYTES >> 30}. {remedy}."
        )
    memory.require(copies * size_bytes, "Training on the labelled EEG", f"{remedy}, or allow more memory.")


class WindowSet:
    """The clean windows of some examples, by default overlapping by half, gathered a batch at a time."""

    def __init__(self, examples: Sequence[Example], window: int, context: int = 0, stride: int | None = None) -> None:
        self.examples = examples
        self.context = context
        self.length = window + context
        stride = stride or max(1, window // 2)
        ends = [example.window_ends(window, context, stride) for example in examples]
        self.ends = np.concatenate([np.zeros(0, int), *ends])
        self.trials = np.repeat(np.arange(len(examples)), [len(some) for some in ends])
        self.targets = np.array([example.target for example in examples], np.float32)[self.trials]

    def __len__(self) -> int:
        return len(self.ends)

    def __getitem__(self, indices: Array) -> Array:
        places = zip(self.trials[indices].tolist(), self.ends[indices].tolist(), strict=True)
        return np.stack([self.examples[trial].samples[end - self.length : end] for trial, end in places])

    def spread(self, most: int) -> Array:
        """At most `most` indices, evenly spread."""
        return np.unique(np.linspace(0, len(self) - 1, min(most, len(self))).astype(int))

    def batches(self, indices: Array | None = None, samples: int = 2**13) -> Iterator[Array]:
        indices = np.arange(len(self)) if indices is None else indices
        size = max(1, samples // self.length)
        for start in range(0, len(indices), size):
            yield self[indices[start : start + size]]

    def require_both_sides(self) -> None:
        if len(set(self.targets.tolist())) < 2:
            raise InputError(
                "The training trials lack clean windows of both sides. Give more or longer trials, or a shorter "
                "--window; `aadstream inspect` shows the events."
            )
