"""What every reader returns: EEG in unbroken segments, read on demand, with its events."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aadstream.signals import ENVELOPE_CHANNELS, Array, Side

ANNOTATIONS = "annotations"
"""The origin of the events that a file holds as text."""
SCORE_PREFIX = "score="
"""An event that reads `score=80` says how well, from 0 to 100, someone attended while it lasted."""

Reader = Callable[[int, int, Sequence[int]], Array]
"""`read(start, stop, columns)` gives `(stop - start, len(columns))` float64, with EEG in microvolts."""


@dataclass(frozen=True)
class Event:
    """An annotation or marker. A duration of 0 means that it has none."""

    onset_s: float
    duration_s: float
    text: str
    origin: str = ""
    """The annotations, trigger channel, marker stream or column that it comes from."""


def event_duration_s(stated_s: float, rate_hz: float) -> float:
    """A marker that lasts one sample has no duration."""
    return stated_s if stated_s > 1.5 / rate_hz else 0.0


@dataclass(frozen=True)
class Trial:
    """One labelled stretch."""

    start_s: float
    stop_s: float
    side: Side


@dataclass(frozen=True)
class Stimulus:
    """What was attended, where a data set says so. Splits keep trials of one `name` together."""

    name: str = ""
    story: str = ""
    speaker: str = ""


@dataclass(frozen=True)
class Segment:
    """Samples with no gap among them. Filters restart at each segment."""

    start_s: float
    samples: int
    rate_hz: float
    """The rate by the recording's clock, which may differ a little from the declared one."""
    read: Reader
    talkers: tuple[Path, Path] | None = None
    """Audio files that began at `start_s`, left then right."""
    stimulus: Stimulus = Stimulus()

    @property
    def stop_s(self) -> float:
        return self.start_s + self.samples / self.rate_hz

    def times_s(self, start: int, stop: int) -> Array:
        """When these samples were taken, from the start of the recording."""
        return self.start_s + np.arange(start, stop) / self.rate_hz

    def blocks(self, columns: Sequence[int]) -> Iterator[tuple[Array, Array]]:
        """All the samples and their times, a few megabytes at a time."""
        step = max(1, 2**18 // max(1, len(columns)))
        for start in range(0, self.samples, step):
            stop = min(start + step, self.samples)
            yield self.read(start, stop, columns), self.times_s(start, stop)


@dataclass(frozen=True)
class Recording:
    """One listener's EEG. Time runs from 0 at the first sample, and segments never overlap."""

    name: str
    rate_hz: float
    """The declared rate, for which the filters are built."""
    channels: tuple[str, ...]
    """Labels of the EEG channels."""
    other_channels: tuple[str, ...]
    segments: tuple[Segment, ...]
    events: tuple[Event, ...] = ()
    warnings: tuple[str, ...] = ()
    subject: str = ""
    simulated: bool = False
    cap: str = ""
    """The cap whose pins the labels name, if they are no 10-05 positions."""
    envelope: str = "gammatone"
    """The kind of its envelope channels, if it has them."""
    advice: str = ""
    """Where to find the labels or stimuli that this file lacks."""
    bad_spans: tuple[tuple[float, float], ...] = ()
    """The start and stop of each stretch that someone marked as bad."""
    bad_channels: tuple[str, ...] = ()
    problems: tuple[str, ...] = ()
    """Why it cannot be used as it is. `inspect` describes it all the same."""
    made_up_trials: tuple[Trial, ...] = ()
    """Where the sides are unknown: which envelope channel holds the attended talker. These are never labels."""
    eeg_delay_ms: float | None = None
    """The amplifier's delay, stored or stated. Its events and envelopes are already corrected by it."""
    delay_unused: bool = False
    """A delay was stated, and nothing has been corrected by it so far."""

    @property
    def columns(self) -> tuple[str, ...]:
        """The labels that the column numbers of `Segment.read` refer to."""
        return self.channels + self.other_channels

    @property
    def seconds(self) -> float:
        return self.segments[-1].stop_s

    @property
    def has_envelopes(self) -> bool:
        return set(ENVELOPE_CHANNELS) <= set(self.other_channels)

    def fingerprint(self) -> str:
        """A hash of the first samples, which tells a recording that was seen before under any name."""
        first = self.segments[0]
        start = first.read(0, min(first.samples, 1024), range(len(self.channels)))
        return hashlib.sha256(np.ascontiguousarray(start).tobytes()).hexdigest()[:16]


def array_reader(values: Array) -> Reader:
    """Reads from `(samples, columns)` in memory."""

    def read(start: int, stop: int, columns: Sequence[int]) -> Array:
        return np.asarray(values[start:stop][:, list(columns)], float)

    return read
