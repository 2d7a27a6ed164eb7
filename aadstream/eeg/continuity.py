"""Tells late samples from missing ones, in the same way for a live stream and for a file."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aadstream.eeg.clock import GapFinder
from aadstream.eeg.counter import SampleCounter
from aadstream.eeg.stalls import StallMender
from aadstream.signals import Array


class Settled(NamedTuple):
    """The oldest samples that had not been settled before."""

    stamps_s: Array
    """With those of late samples put right."""
    breaks: list[int]
    """Where a new segment starts."""


class Continuity:
    """A gap is where a counter skips, or where the stamps jump and do not catch up.

    Samples are settled in order, but those at the start and after a jump only when more have come.
    """

    def __init__(self, rate_hz: float, counter_columns: Sequence[int], look_ahead_s: float = 0.0) -> None:
        self._counters = {column: SampleCounter(rate_hz) for column in counter_columns}
        self._stalls = StallMender(rate_hz, look_ahead_s)
        self._gaps = GapFinder(rate_hz)
        self._lost = np.zeros(0)
        """What the counters say of each sample that is not yet settled."""

    @property
    def next_s(self) -> float:
        """The stamp that the next sample would have, were it on time."""
        return self._stalls.next_s

    def process(self, stamps_s: Array, values: Array) -> Settled:
        lost = np.full(len(stamps_s), np.nan)
        for column, counter in self._counters.items():
            lost = np.fmax(lost, counter.process(values[:, column]))
        self._lost = np.concatenate([self._lost, lost])
        return self._with_breaks(self._stalls.process(stamps_s, lost))

    def finish(self) -> Settled:
        """All the rest, when no more will come."""
        return self._with_breaks(self._stalls.process(np.zeros(0), np.zeros(0), ended=True))

    def _with_breaks(self, stamps_s: Array) -> Settled:
        skips = np.flatnonzero(self._lost[: len(stamps_s)] > 0).tolist()
        self._lost = self._lost[len(stamps_s) :]
        return Settled(stamps_s, sorted({*skips, *self._gaps.process(stamps_s)}))
