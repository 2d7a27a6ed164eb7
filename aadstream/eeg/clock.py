"""What an amplifier's timestamps say: where samples are missing, and how fast they really come."""

import math

import numpy as np

from aadstream.ring import RingBuffer
from aadstream.signals import Array

HISTORY_S = 2.0
CLOCKWORK_GAP_S = 0.02
JITTERY_GAP_S = 0.1
BACKWARD_S = 0.25
LONGEST_STALL_S = 10.0
BEHIND_S = 0.6
"""EEG this much later than usual is a backlog."""


class GapFinder:
    """Finds the samples that start a new segment, alike for any chunking.

    Many amplifier apps stamp a sample when they push it, so stamps bunch and then jump. A jump is
    therefore a gap only if it is longer than the bunching of the last two seconds explains.
    The mended stamps of a stall are even, so bunching is remembered for as long as a stall can last.
    """

    def __init__(self, rate_hz: float) -> None:
        self._period_s = 1 / rate_hz
        self._last_s = 0.0
        self._recent = RingBuffer(max(8, round(HISTORY_S * rate_hz)), 1)
        self._steps = RingBuffer(max(8, round((LONGEST_STALL_S + HISTORY_S) * rate_hz)), 1)
        self._bunched_until_s = -math.inf
        self._bunched_tolerance_s = 0.0

    def process(self, stamps_s: Array) -> list[int]:
        """Indices into `stamps_s` at which a gap ends or time steps back."""
        if not len(stamps_s):
            return []
        first_s = float(stamps_s[0]) - self._last_s if len(self._recent) else self._period_s
        self._last_s = float(stamps_s[-1])
        steps = np.append(first_s, stamps_s[1:] - stamps_s[:-1])
        # No step can be out of the ordinary while their squares add up to so little.
        if steps.dot(steps) < CLOCKWORK_GAP_S**2:
            self._steps.write(steps[:, None])
            self._recent.write(stamps_s[:, None])
            return []
        unusual = (steps > self._period_s + CLOCKWORK_GAP_S) | (steps < -BACKWARD_S)
        breaks = []
        done = 0
        for index in unusual.nonzero()[0].tolist():
            self._recent.write(stamps_s[done:index, None])
            self._steps.write(steps[done:index, None])
            done = index
            if steps[index] < 0 or not self._is_bunching(steps[index] - self._period_s, stamps_s[index]):
                breaks.append(index)
                self._recent.clear()
        self._recent.write(stamps_s[done:, None])
        self._steps.write(steps[done:, None])
        return breaks

    def _is_bunching(self, jump_s: float, stamp_s: float) -> bool:
        tolerance_s = self._tolerance_s()
        if jump_s > tolerance_s:
            return stamp_s < self._bunched_until_s and jump_s <= self._bunched_tolerance_s
        self._bunched_until_s = stamp_s + LONGEST_STALL_S + HISTORY_S
        self._bunched_tolerance_s = tolerance_s
        return True

    def _tolerance_s(self) -> float:
        stamps = self._recent.latest(len(self._recent))[:, 0]
        if len(stamps) == self._recent.capacity and np.ptp(np.diff(stamps)) < 0.1 * self._period_s:
            steps = self._steps.latest(len(self._steps))[:, 0]
            if np.mean(np.abs(steps - steps[-1]) > 0.1 * self._period_s) < 0.01:
                return CLOCKWORK_GAP_S
        lateness = stamps - np.arange(len(stamps)) * self._period_s
        bunching_s = float(np.max(np.maximum.accumulate(lateness) - lateness))
        return JITTERY_GAP_S + 2 * bunching_s


class RateMeter:
    """The rate at which samples really come, unmoved by bunching or by a stall or two."""

    SPAN_S = 4.0

    def __init__(self) -> None:
        self._times: list[float] = []
        self._counts: list[int] = []

    def add(self, time_s: float, count: int) -> None:
        """`count` samples had come by `time_s`."""
        if self._times and time_s - self._times[-1] > self.SPAN_S / 2:  # a long pause says nothing of the rate
            self._times = []
            self._counts = []
        if not self._times or time_s - self._times[-1] > 0.02:
            self._times.append(time_s)
            self._counts.append(count)

    @property
    def span_s(self) -> float:
        return self._times[-1] - self._times[0] if len(self._times) > 3 else 0.0

    @property
    def ready(self) -> bool:
        return self.span_s >= self.SPAN_S

    def _rates_hz(self) -> Array:
        """Over every stretch of half a second."""
        times = np.array(self._times)
        counts = np.array(self._counts)
        later = np.searchsorted(times, times + 0.5)
        earlier = np.flatnonzero(later < len(times))
        later = later[earlier]
        return np.asarray((counts[later] - counts[earlier]) / (times[later] - times[earlier]))

    def rate_hz(self) -> float:
        return float(np.median(self._rates_hz()))

    def agrees_with(self, rate_hz: float, tolerance: float) -> bool:
        """False only if four in five stretches are off the same way: a dropout is no wrong rate."""
        low, high = np.percentile(self._rates_hz(), [20, 80])
        return bool(low <= rate_hz * (1 + tolerance) and high >= rate_hz * (1 - tolerance))


class SampleClock:
    """Even sample times from jittery stamps, following a clock that runs slightly fast or slow.

    A straight line is fitted through the last stamp of each chunk, which is the truest where an app stamps
    samples as it pushes them. It forgets with a time constant of 30 s, and far sooner while the stamps keep
    to one side of it, as after a stretch at a wrong rate.
    """

    MEMORY_S = 30.0
    SHORT_MEMORY_S = 0.5
    ASTRAY_S = 0.04

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._count = 0
        self._weight = 0.0
        # The line's x is the time by the declared rate, and its y is how far the stamps are ahead of that.
        self._mean_x = 0.0
        self._mean_y = 0.0
        self._variance_x = 0.0
        self._covariance = 0.0
        self._astray_s = 0.0
        """By how much the stamps of the last second lay after the line."""

    def process(self, stamps_s: Array) -> Array:
        count = len(stamps_s)
        if not count:
            return stamps_s
        self._count += count
        nominal_s = self._count / self._rate_hz
        span_s = count / self._rate_hz
        self._weight = self._weight * math.exp(-span_s / self.MEMORY_S) + span_s
        if abs(self._astray_s) > self.ASTRAY_S:
            self._weight = min(self._weight, self.SHORT_MEMORY_S + span_s)
        share = span_s / self._weight
        x = nominal_s - self._mean_x
        y = float(stamps_s[-1]) - nominal_s - self._mean_y
        self._mean_x += share * x
        self._mean_y += share * y
        self._variance_x = (1 - share) * (self._variance_x + share * x * x)
        self._covariance = (1 - share) * (self._covariance + share * x * y)
        slope = self._covariance / (self._variance_x + 0.1)  # the 0.1 s² steadies the start
        last_s = nominal_s + self._mean_y + slope * (nominal_s - self._mean_x)
        self._astray_s += min(span_s, 1.0) * (float(stamps_s[-1]) - last_s - self._astray_s)
        period_s = (1 + slope) / self._rate_hz
        return last_s + np.arange(1.0 - count, 1.0) * period_s
