"""What an amplifier's timestamps say: where samples are missing, and how fast they really come."""

import numpy as np

from aadstream.common import Array
from aadstream.eeg.ring import RingBuffer

HISTORY_S = 2.0
CLOCKWORK_GAP_S = 0.02
JITTERY_GAP_S = 0.1
BACKWARD_S = 0.25


class GapFinder:
    """Finds the samples that start a new segment, alike for any chunking.

    Many amplifier apps stamp a sample when they push it, so stamps bunch and then jump. A jump is
    therefore a gap only if it is longer than the bunching of the last two seconds explains.
    """

    def __init__(self, rate_hz: float) -> None:
        self._period_s = 1 / rate_hz
        self._recent = RingBuffer(max(8, round(HISTORY_S * rate_hz)), 1)

    def process(self, stamps_s: Array) -> list[int]:
        """Indices into `stamps_s` at which a gap ends or time steps back."""
        if not len(stamps_s):
            return []
        steps = np.empty(len(stamps_s))
        steps[0] = stamps_s[0] - self._recent.latest(1)[0, 0] if len(self._recent) else self._period_s
        np.subtract(stamps_s[1:], stamps_s[:-1], out=steps[1:])
        breaks, done = [], 0
        for index in ((steps > self._period_s + CLOCKWORK_GAP_S) | (steps < -BACKWARD_S)).nonzero()[0].tolist():
            self._recent.write(stamps_s[done:index, None])
            done = index
            if steps[index] < 0 or steps[index] - self._period_s > self._tolerance_s():
                breaks.append(index)
                self._recent.clear()
        self._recent.write(stamps_s[done:, None])
        return breaks

    def _tolerance_s(self) -> float:
        stamps = self._recent.latest(len(self._recent))[:, 0]
        if len(stamps) == self._recent.capacity and np.ptp(np.diff(stamps)) < 0.1 * self._period_s:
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
        if not self._times or time_s - self._times[-1] > 0.02:
            self._times.append(time_s)
            self._counts.append(count)

    @property
    def ready(self) -> bool:
        return len(self._times) > 3 and self._times[-1] - self._times[0] >= self.SPAN_S

    def _rates_hz(self) -> Array:
        """Over every stretch of half a second."""
        times, counts = np.array(self._times), np.array(self._counts)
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

    A straight line is fitted to stamp against sample number, forgetting with a time constant of 30 s.
    """

    MEMORY_S = 30.0

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._origin_s = 0.0
        self._count = 0
        self._sums = np.zeros(5)

    def process(self, stamps_s: Array) -> Array:
        if not len(stamps_s):
            return stamps_s
        if not self._count:
            self._origin_s = float(stamps_s[0])
        nominal = (self._count + np.arange(len(stamps_s))) / self._rate_hz
        self._count += len(stamps_s)
        late = stamps_s - self._origin_s - nominal
        self._sums *= np.exp(-len(stamps_s) / self._rate_hz / self.MEMORY_S)
        self._sums += np.array([len(late), nominal.sum(), late.sum(), nominal @ nominal, nominal @ late])
        mean_x, mean_y, mean_xx, mean_xy = self._sums[1:] / self._sums[0]
        slope = (mean_xy - mean_x * mean_y) / (mean_xx - mean_x**2 + 0.1)  # 0.1 s² steadies the start
        result: Array = self._origin_s + nominal + mean_y + slope * (nominal - mean_x)
        return result
