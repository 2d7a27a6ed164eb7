"""What an amplifier's counter channel says: how many samples were lost before each one."""

import re
from collections.abc import Sequence

import numpy as np

from aadstream.signals import Array

LEARNING_S = 2.0
LONGEST_PACKET_S = 0.25
_COUNTER = re.compile(r"count|package|packet|sample|index", re.IGNORECASE)
_EXACT_IN_FLOAT32 = 2**24


def counter_columns(labels: Sequence[str], is_eeg: Sequence[bool]) -> list[int]:
    """The columns whose labels suggest a counter. Whether one really counts is for `SampleCounter` to find."""
    return [column for column, label in enumerate(labels) if not is_eeg[column] and _COUNTER.search(label)]


class SampleCounter:
    """One channel, which is believed once it has counted evenly for two seconds.

    It may count samples or packets, in steps of any size, and wrap anywhere.
    """

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._learning_samples = max(8, round(LEARNING_S * rate_hz))
        self._seen = np.zeros(0)
        self._step = 0.0
        self._packet_samples = 1
        self._last = 0.0
        self._lowest = 0.0
        self._highest = 0.0

    def process(self, counts: Array) -> Array:
        """The number of samples lost before each of these, or NaN where the channel cannot tell."""
        rounded = counts.dtype == np.float32
        counts = counts.astype(float)
        counts[~np.isfinite(counts)] = np.nan
        if rounded:
            counts[np.abs(counts) >= _EXACT_IN_FLOAT32] = np.nan
        lost = np.full(len(counts), np.nan)
        done = 0
        while not self._step and done < len(counts):
            more = counts[done : done + self._learning_samples - len(self._seen)]
            done += len(more)
            self._seen = np.append(self._seen, more)
            if len(self._seen) == self._learning_samples:
                self._learn(self._seen)
                self._seen = np.zeros(0)
        if done < len(counts):
            lost[done:] = self._losses(counts[done:])
        return lost

    def _learn(self, counts: Array) -> None:
        """Leaves the step at 0 for a constant, a timer, noise, or a counter that skips all the time."""
        changes = np.diff(counts)
        rises = changes[changes > 0]
        if len(rises) < 4 or np.isnan(changes).any():
            return
        step = float(np.median(rises))
        run_lengths = np.diff(np.flatnonzero(changes))
        packet_samples = round(np.median(run_lengths))
        counts_evenly = step.is_integer() and not (rises % step).any() and np.mean(rises == step) > 0.95
        even_packets = np.mean(run_lengths == packet_samples) > 0.9
        short_packets = packet_samples <= max(1, LONGEST_PACKET_S * self._rate_hz)
        times_packets = packet_samples > 1 and step not in (1, 2, packet_samples)
        wraps_seldom = np.mean(changes < 0) < 0.15
        if counts_evenly and even_packets and short_packets and wraps_seldom and not times_packets:
            self._step = step
            self._packet_samples = packet_samples
            self._last = float(counts[-1])
            self._lowest = float(counts.min())
            self._highest = float(counts.max())

    def _losses(self, counts: Array) -> Array:
        before = np.append(self._last, counts[:-1])
        changes = counts - before
        self._last = float(counts[-1])
        lost = np.where(np.isnan(changes), np.nan, 0.0)
        for index in np.flatnonzero((changes < 0) | (changes > self._step)).tolist():
            skipped = self._skipped(float(before[index]), float(counts[index]))
            stands_still = index + 1 < len(counts) and changes[index + 1] == 0
            if self._packet_samples == 1 and stands_still:  # it is a timer, and it timed a heap of late samples
                lost[index] = np.nan
            else:
                lost[index] = skipped // self._step * self._packet_samples
        return lost

    def _skipped(self, before: float, after: float) -> float:
        """By how much more than one step the counter went on."""
        self._lowest = min(self._lowest, after)
        self._highest = max(self._highest, before)
        if after < before:  # it wrapped
            return (self._highest - before) + (after - self._lowest)
        if before == self._lowest and (self._highest + before) / 2 < after <= self._highest:
            return 0.0  # a Ganglion counts 0, and then 101 to 200
        return after - before - self._step
