"""What every reader returns: EEG in unbroken segments, read on demand, with its events."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aadstream.common import ENVELOPE_CHANNELS, Array, Side

Reader = Callable[[int, int, Sequence[int]], Array]
"""`read(start, stop, columns)` gives `(stop - start, len(columns))` float64, with EEG in microvolts."""


@dataclass(frozen=True)
class Event:
    """An annotation or marker. A duration of 0 means that it has none."""

    onset_s: float
    duration_s: float
    text: str


@dataclass(frozen=True)
class Trial:
    """One labelled stretch. `story` and `speaker` name what was attended, where that is known."""

    start_s: float
    stop_s: float
    side: Side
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
    story: str = ""
    speaker: str = ""

    @property
    def stop_s(self) -> float:
        return self.start_s + self.samples / self.rate_hz

    def times_s(self, start: int, stop: int) -> Array:
        """When these samples were taken, from the start of the recording."""
        return self.start_s + np.arange(start, stop) / self.rate_hz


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
