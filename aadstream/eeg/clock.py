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
        for index in ((steps > self._period_s + CLOCKWORK_GAP_S) | (steps < -BACKWARD_S)).nonzero()[0]:
            self._recent.write(stamps_s[done:index, None])
            done = index
            if steps[index] < 0 or steps[index] - self._period_s > self._tolerance_s():
                breaks.append(int(index))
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
