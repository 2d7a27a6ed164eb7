"""One connection to an EEG stream, and what its timestamps say."""

import itertools
import math
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from aadstream.devices import lsl
from aadstream.eeg.clock import BACKWARD_S, BEHIND_S, RateMeter, SampleClock
from aadstream.eeg.continuity import Continuity, Settled
from aadstream.eeg.counter import counter_columns
from aadstream.errors import InputError
from aadstream.recordings.streaminfo import RATE_TOLERANCE, wrong_rate
from aadstream.settings.groups import SourceSettings
from aadstream.signals import Array

FIRST_SAMPLE_S = 10.0
OTHER_CLOCK_S = 5.0
"""Stamps this far from the time of arrival are on another clock, and are moved to ours."""
_CREEP = 0.01
"""The usual delay may grow by this much a second, as it does when an amplifier's stamps run slow."""


class Chunk(NamedTuple):
    values: Array
    """As the amplifier sent them; overwritten by the next pull."""
    stamps_s: Array
    """On this machine's LSL clock, less the declared lag and the stated delay, and with their jitter.

    Those of samples that a stall held up are put right.
    """
    breaks: list[int]
    """Where a new segment starts."""


class Piece(NamedTuple):
    """The samples of a chunk from `start` to `stop`, which have no gap among them."""

    times_s: Array
    """Their stamps, made even."""
    start: int
    stop: int
    new_segment: bool


class Amplifier:
    """Raises `lsl.Lost` when the outlet goes, and `InputError` for a stream that cannot be used."""

    def __init__(self, stream: lsl.Visible, options: SourceSettings) -> None:
        self._inlet = lsl.Inlet(stream)
        self.header = self._inlet.header.with_eeg_delay(options.eeg_delay)
        self.name = f"the stream {self.header.name!r}"
        self.rate_hz = self.header.declared_rate_hz(self.name, options)
        self.layout = self.header.layout(self.name, options)
        self.offset_s = self._inlet.clock_offset_s()
        self._shift_s = 0.0
        self._ahead_s = 0.0
        """How far the stamps were moved too far, which shows when samples come before their time."""
        self._continuity = Continuity(self.rate_hz, counter_columns(self.layout.labels, self.layout.is_eeg))
        self._held: Array | None = None
        """The samples of which it is not yet known whether they are late, or follow a gap."""
        self._clock = SampleClock(self.rate_hz)
        self._meters = RateMeter(), RateMeter()
        self._lateness: deque[tuple[float, float]] = deque()
        """For each recent chunk that was late: when it came, and how much later than usual."""
        self._last_s = -math.inf
        self.samples = 0
        self.clock_steps = 0
        self.usual_delay_s = OTHER_CLOCK_S
        self.rate_checks = 0
        self.rate_error: InputError | None = None
        """From the latest check."""

    def open(self) -> None:
        self._inlet.open()

    def refresh_offset(self) -> None:
        self.offset_s = self._inlet.clock_offset_s()

    @property
    def on_another_clock(self) -> bool:
        """Whether its stamps had to be moved to the time of their arrival."""
        return bool(self._shift_s)

    @property
    def backlog_s(self) -> float:
        return self._inlet.backlog / self.rate_hz

    def pull(self, timeout_s: float, at_least: int) -> Chunk | None:
        """None if nothing came, or if all that came is held back for now."""
        values, stamps_s = self._inlet.pull(timeout_s, at_least)
        if not len(stamps_s):
            return None
        stamps_s = stamps_s + (self.offset_s + self._shift_s - self.header.lag_s)
        if self._ahead_s:
            self._fall_back(stamps_s)
        expected_s = self._last_s + len(stamps_s) / self.rate_hz
        if not abs(float(stamps_s[-1]) - expected_s) < BACKWARD_S:
            self._follow_clock(stamps_s)
        self._follow_delay(stamps_s)
        self._last_s = float(stamps_s[-1])
        settled = self._continuity.process(stamps_s, values)
        if self._held is not None:
            values = np.concatenate([self._held, values])
        return self._release(values, settled)

    def rest(self) -> Chunk | None:
        """What is still held back, when the stream has gone or the session ends."""
        if self._held is None:
            return None
        return self._release(self._held, self._continuity.finish())

    def _release(self, values: Array, settled: Settled) -> Chunk | None:
        count = len(settled.stamps_s)
        self._held = values[count:].copy() if count < len(values) else None
        self.samples += count
        return Chunk(values[:count], settled.stamps_s, settled.breaks) if count else None

    def first_chunk(self, wait_s: float) -> Chunk:
        deadline_s = time.monotonic() + max(FIRST_SAMPLE_S, wait_s)
        with suppress(lsl.Lost):
            while time.monotonic() < deadline_s:
                chunk = self.pull(0.2, 1)
                if chunk:
                    return chunk
        raise InputError(f"No samples come from {self.name}. Start the acquisition in the amplifier's app.")

    def _follow_clock(self, stamps_s: Array) -> None:
        """Mend stamps that start on another clock or step to one. A step is left as a short gap."""
        period_s = 1 / self.rate_hz
        now_s = lsl.local_clock()
        sampled_s = now_s - self.header.lag_s  # what arrives now was sampled then
        stamps_s[~np.isfinite(stamps_s)] = sampled_s
        if self._last_s == -math.inf:
            late_s = sampled_s - self.backlog_s - stamps_s[-1]
            self._move(stamps_s, 0, late_s if abs(late_s) > OTHER_CLOCK_S else 0.0)
            return
        steps_s = np.diff(stamps_s, prepend=self._last_s)
        for index in np.flatnonzero((steps_s < -BACKWARD_S) | (steps_s > OTHER_CLOCK_S)).tolist():
            on_time_s = self._continuity.next_s + index * period_s
            steps_back = steps_s[index] < 0 and stamps_s[index] < on_time_s - BACKWARD_S  # or else it only catches up
            if steps_back or stamps_s[index] > now_s + OTHER_CLOCK_S:
                self.clock_steps += 1
                arrival_s = sampled_s - self.backlog_s - (len(stamps_s) - index) * period_s
                earliest_s = stamps_s[index] - steps_s[index] + 0.2 + period_s
                # A much later arrival may be a backlog that is still on its way. If not, `_follow_delay` finds out.
                moved_to_s = arrival_s if 0 < arrival_s - earliest_s < BEHIND_S else earliest_s
                self._move(stamps_s, index, moved_to_s - stamps_s[index])

    def _fall_back(self, stamps_s: Array) -> None:
        """Slowly, so that the stamps still rise and their rate still fits."""
        back_s = np.minimum(_CREEP * np.arange(1, len(stamps_s) + 1) / self.rate_hz, self._ahead_s)
        stamps_s -= back_s
        self._shift_s -= float(back_s[-1])
        self._ahead_s -= float(back_s[-1])

    def _follow_delay(self, stamps_s: Array) -> None:
        """A backlog shrinks. Stamps that stay equally late for a second count samples, and missed a pause."""
        now_s = lsl.local_clock()
        delay_s = now_s - float(stamps_s[-1])
        if self.on_another_clock:
            self._ahead_s = max(self._ahead_s, self.header.lag_s - delay_s)
        self.usual_delay_s = min(self.usual_delay_s + _CREEP * len(stamps_s) / self.rate_hz, delay_s, OTHER_CLOCK_S)
        late_s = delay_s - self.usual_delay_s
        history = self._lateness
        if history:
            _, first_late_s = history[0]
            if late_s < BEHIND_S - 0.2 or not -0.1 < late_s - first_late_s < 0.3:
                history.clear()
        if late_s >= BEHIND_S - 0.2:
            history.append((now_s, late_s))
            since_s, _ = history[0]
            if len(history) > 3 and now_s - since_s > 1:
                self.clock_steps += 1
                self._move(stamps_s, 0, min(late for _, late in history))
                history.clear()

    def on_our_clock(self, stamp_s: float) -> float:
        """A marker's stamp. It may come from the same app as the EEG, and be on the same wrong clock."""
        now_s = lsl.local_clock()
        nearest_s = min(stamp_s, stamp_s + self._shift_s, key=lambda one: abs(one - now_s))
        return nearest_s if abs(nearest_s - now_s) < lsl.BUFFER_S else now_s

    def _move(self, stamps_s: Array, start: int, by_s: float) -> None:
        stamps_s[start:] += by_s
        self._shift_s += by_s

    def even_times(self, stamps_s: Array, new_segment: bool) -> Array:
        if new_segment:
            self._clock = SampleClock(self.rate_hz)
        return self._clock.process(stamps_s)

    def pieces(self, chunk: Chunk, first: bool) -> Iterator[Piece]:
        """The chunk, cut at its breaks. The `first` chunk that is used starts a segment too."""
        starts = [0, *chunk.breaks] if first else chunk.breaks
        for start, stop in itertools.pairwise(sorted({0, *starts, len(chunk.stamps_s)})):
            new_segment = start in starts
            times_s = self.even_times(chunk.stamps_s[start:stop], new_segment)
            yield Piece(times_s=times_s, start=start, stop=stop, new_segment=new_segment)

    def check_rate(self, chunk: Chunk) -> None:
        """Every few seconds: by the stamps, and by arrival, since stamps may be made up from the header."""
        if self._inlet.backlog:
            return
        by_stamp, by_arrival = self._meters
        by_stamp.add(float(chunk.stamps_s[-1]), self.samples)
        by_arrival.add(lsl.local_clock(), self.samples)
        if by_arrival.ready:
            self._meters = (RateMeter(), RateMeter())
            self.rate_error = None
            self.rate_checks += 1
            for meter, tolerance in ((by_arrival, 0.2), (by_stamp, RATE_TOLERANCE)):
                if meter.span_s > RateMeter.SPAN_S / 3 and not meter.agrees_with(self.rate_hz, tolerance):
                    self.rate_error = wrong_rate(self.name, self.rate_hz, meter.rate_hz())

    def close(self) -> None:
        self._inlet.close()
