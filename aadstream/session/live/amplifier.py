"""One connection to an EEG stream, and what its timestamps say."""

import math
from typing import NamedTuple

import numpy as np

from aadstream.common import Array
from aadstream.eeg.clock import BACKWARD_S, GapFinder, RateMeter, SampleClock
from aadstream.io import lsl
from aadstream.io.recording import SourceOptions
from aadstream.io.streaminfo import RATE_TOLERANCE, check_real_rate

OTHER_CLOCK_S = 5.0
"""Stamps this far from the time of arrival are on another clock, and are moved to ours."""


class Chunk(NamedTuple):
    values: Array
    """As the amplifier sent them; overwritten by the next pull."""
    stamps_s: Array
    """On this machine's LSL clock, with their jitter."""
    breaks: list[int]
    """Where a new segment starts."""


class Amplifier:
    """Raises `lsl.Lost` when the outlet goes, and `InputError` for a stream that cannot be used."""

    def __init__(self, stream: lsl.Visible, options: SourceOptions) -> None:
        self._inlet = lsl.Inlet(stream)
        self.header = self._inlet.header
        self.name = f"the stream {self.header.name!r}"
        self.rate_hz = self.header.declared_rate_hz(self.name, options)
        self.layout = self.header.layout(self.name, options)
        self.offset_s = self._inlet.clock_offset_s()
        self._shift_s = 0.0
        self._gaps = GapFinder(self.rate_hz)
        self._clock = SampleClock(self.rate_hz)
        self._meters: tuple[RateMeter, RateMeter] | None = RateMeter(), RateMeter()
        self._last_s = -math.inf
        self.samples = 0
        self.clock_steps = 0

    def open(self) -> None:
        self._inlet.open()

    def refresh_offset(self) -> None:
        self.offset_s = self._inlet.clock_offset_s()

    @property
    def backlog_s(self) -> float:
        return self._inlet.backlog / self.rate_hz

    def pull(self, timeout_s: float, at_least: int) -> Chunk | None:
        values, stamps_s = self._inlet.pull(timeout_s, at_least)
        if not len(stamps_s):
            return None
        stamps_s = stamps_s + (self.offset_s + self._shift_s)
        expected_s = self._last_s + len(stamps_s) / self.rate_hz
        if not abs(float(stamps_s[-1]) - expected_s) < BACKWARD_S:
            self._follow_clock(stamps_s)
        self._last_s = float(stamps_s[-1])
        self.samples += len(stamps_s)
        return Chunk(values, stamps_s, self._gaps.process(stamps_s))

    def _follow_clock(self, stamps_s: Array) -> None:
        """Mend stamps that start on another clock or step to one. A step is left as a short gap."""
        period_s, now_s = 1 / self.rate_hz, lsl.local_clock()
        stamps_s[~np.isfinite(stamps_s)] = now_s
        if not self.samples:
            late_s = now_s - self.backlog_s - stamps_s[-1]
            self._move(stamps_s, 0, late_s if abs(late_s) > OTHER_CLOCK_S else 0.0)
            return
        steps_s = np.diff(stamps_s, prepend=self._last_s)
        for index in np.flatnonzero((steps_s < -BACKWARD_S) | (steps_s > OTHER_CLOCK_S)).tolist():
            if steps_s[index] < 0 or stamps_s[index] > now_s + OTHER_CLOCK_S:
                self.clock_steps += 1
                arrival_s = now_s - self.backlog_s - (len(stamps_s) - index) * period_s
                earliest_s = stamps_s[index] - steps_s[index] + 0.2 + period_s
                self._move(stamps_s, index, max(arrival_s, earliest_s) - stamps_s[index])

    def _move(self, stamps_s: Array, start: int, by_s: float) -> None:
        stamps_s[start:] += by_s
        self._shift_s += by_s

    def even_times(self, stamps_s: Array, new_segment: bool) -> Array:
        if new_segment:
            self._clock = SampleClock(self.rate_hz)
        return self._clock.process(stamps_s)

    def check_rate(self, chunk: Chunk) -> None:
        """Once, after a few seconds: by the stamps, and by arrival, since stamps may be made up from the header."""
        if self._meters and not self._inlet.backlog:
            by_stamp, by_arrival = self._meters
            by_stamp.add(float(chunk.stamps_s[-1]), self.samples)
            by_arrival.add(lsl.local_clock(), self.samples)
            if by_arrival.ready:
                self._meters = None
                if by_stamp.ready and not by_stamp.agrees_with(self.rate_hz, RATE_TOLERANCE):
                    check_real_rate(self.name, self.rate_hz, by_stamp.rate_hz())
                if not by_arrival.agrees_with(self.rate_hz, 0.2):
                    check_real_rate(self.name, self.rate_hz, by_arrival.rate_hz())

    def close(self) -> None:
        self._inlet.close()
