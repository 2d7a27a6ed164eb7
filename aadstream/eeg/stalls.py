"""Gives samples that came late the stamps that they would have had on time.

A wireless link can hold its packets back, and then deliver them all. Where an app stamps samples as they arrive,
the stamps then jump, just as they do after a loss. The difference is that after a stall they catch up.
A sample's *lateness* is its stamp, less the time that its place in the stream accounts for.
"""

import math

import numpy as np

from aadstream.eeg.clock import BACKWARD_S, CLOCKWORK_GAP_S, HISTORY_S, LONGEST_STALL_S
from aadstream.ring import RingBuffer
from aadstream.signals import Array

PROGRESS_S = 0.015
"""Stamps are catching up for as long as their lateness keeps falling by this much."""
PATIENCE_S = 0.25
"""They have stopped when it has not done so for this many seconds of samples."""
COUNTED_PATIENCE_S = 1.0
"""The same, while a counter shows no loss."""
LONGEST_HEAP_S = 2.0
"""The most that an app is expected to push at once, with stamps that it counts back from the last one."""
LONGEST_FIRST_STALL_S = 5.0


def _usual_step_s(steps_s: Array) -> float:
    """The step between packets. A stall or two among the steps do not count."""
    return float(np.partition(steps_s, -3)[-3]) if len(steps_s) > 2 else 0.0


class StallMender:
    """Holds back the stamps after a jump until they have caught up, or have stopped doing so.

    What they do not make up for is left as a jump. With `look_ahead_s`, it sees that much more before it gives up.
    """

    def __init__(self, rate_hz: float, look_ahead_s: float) -> None:
        self._rate_hz = rate_hz
        self._period_s = 1 / rate_hz
        self._look_ahead = round(look_ahead_s * rate_hz)
        self._steps = RingBuffer(max(8, round(HISTORY_S * rate_hz)), 1)
        self._held_s = np.zeros(0)
        self._lost = np.zeros(0)
        self._last_s = -math.inf
        """The newest stamp that was given out."""

    @property
    def next_s(self) -> float:
        """The stamp that the next sample would have, were it on time."""
        last_s = self._last_s if math.isfinite(self._last_s) or not len(self._held_s) else self._held_s[0]
        return float(last_s + (len(self._held_s) + 1) * self._period_s)

    def process(self, stamps_s: Array, lost: Array, ended: bool = False) -> Array:
        """The stamps of the oldest samples that were not yet given out. Once the stream has `ended`, of all of them.

        `lost` is how many samples a counter misses before each one, or NaN where that is unknown.
        """
        self._held_s = np.concatenate([self._held_s, stamps_s])
        self._lost = np.concatenate([self._lost, lost])
        settled = [stamps_s[:0]]
        while len(self._held_s):
            next_s = self._settle(ended) if math.isfinite(self._last_s) else self._settle_start(ended)
            count = len(next_s)
            if not count:
                break
            settled.append(next_s)
            self._last_s = float(next_s[-1])
            self._held_s = self._held_s[count:]
            self._lost = self._lost[count:]
        return np.concatenate(settled)

    def _settle(self, ended: bool) -> Array:
        """The held stamps up to the next jump or, if they begin with one, those of that stall."""
        held_s = self._held_s[: round(LONGEST_STALL_S * self._rate_hz) + 2]
        steps_s = held_s - np.append(self._last_s, held_s[:-1])
        settled_s = held_s
        if steps_s.max() > self._period_s + CLOCKWORK_GAP_S:
            recent_s = self._steps.latest(len(self._steps))[:, 0]
            packet_s = max(0.0, _usual_step_s(recent_s) - self._period_s)
            jumps = steps_s > self._period_s + CLOCKWORK_GAP_S + 1.5 * packet_s
            if jumps[0]:
                too_long = len(held_s) < len(self._held_s)
                settled_s = self._settle_stall(steps_s, jumps, packet_s, ended or too_long)
            elif jumps.any():
                settled_s = held_s[: jumps.argmax()]
        self._steps.write(steps_s[: len(settled_s), None])
        return settled_s

    def _settle_stall(self, steps_s: Array, jumps: Array, packet_s: float, ended: bool) -> Array:
        """Nothing, if it is too early to tell."""
        stamps_s = self._held_s[: len(steps_s)]
        lost = self._lost[: len(steps_s)]
        on_time_s = self._last_s + np.cumsum(1 + np.nan_to_num(lost)) * self._period_s
        late_s = stamps_s - on_time_s
        clock_steps = np.flatnonzero((steps_s < -BACKWARD_S) & (late_s < -BACKWARD_S))
        if len(clock_steps):
            late_s = late_s[: clock_steps[0]]
            ended = True
        patience_s = COUNTED_PATIENCE_S if lost[0] == 0 else PATIENCE_S
        caught_up_s = PROGRESS_S + min(packet_s, 0.03)
        count, over = self._catch_up(late_s, steps_s, jumps, patience_s + packet_s, caught_up_s)
        caught_up = late_s[count - 1] <= caught_up_s
        if not (caught_up or ended or (over and len(late_s) >= count + self._look_ahead)):
            return stamps_s[:0]
        # No sample was taken later than the samples after it allow.
        left_s = np.minimum.accumulate(late_s[:count][::-1])[::-1]
        still_falling = count > 1 and (len(late_s) - count) * self._period_s <= PROGRESS_S + packet_s
        fell_s = late_s[0] - late_s[count - 1]
        if caught_up:
            left_s = np.zeros(count)
        elif not over and still_falling and fell_s > 1.5 * packet_s:  # the stream ends in the stall
            count = len(late_s)
            left_s = np.zeros(count)
        return np.asarray(np.minimum(stamps_s[:count], on_time_s[:count] + left_s))

    def _catch_up(
        self, late_s: Array, steps_s: Array, jumps: Array, patience_s: float, caught_up_s: float
    ) -> tuple[int, bool]:
        """How many samples the lateness took to fall as far as it did, and whether it has stopped falling."""
        lowest_s = float(late_s[0])
        lowest_at = 0
        waiting_since = 0
        for index, one_s in enumerate(late_s.tolist()):
            if one_s <= caught_up_s:
                return index + 1, True
            if one_s < lowest_s - PROGRESS_S:
                lowest_s = one_s
                lowest_at = waiting_since = index
            elif jumps[index] and lowest_at:  # it stalls again before it has caught up
                lowest_s = one_s
                waiting_since = index
            elif (index - waiting_since) * self._period_s > patience_s:
                ahead_s = steps_s[index : min(len(late_s), waiting_since + round(LONGEST_HEAP_S * self._rate_hz))]
                if not (ahead_s < -BACKWARD_S).any():  # a heap that is stamped backwards catches up all at once
                    return lowest_at + 1, True
        return lowest_at + 1, False

    def _settle_start(self, ended: bool) -> Array:
        """A stream that starts in a stall shows no jump, but only stamps that catch up."""
        stamps_s = self._held_s[: round(LONGEST_FIRST_STALL_S * self._rate_hz) + 2]
        steps_s = np.diff(stamps_s, prepend=stamps_s[0])
        if (steps_s < -BACKWARD_S).any():
            return stamps_s[:1]
        late_s = stamps_s - np.arange(len(stamps_s)) * self._period_s
        count, over = self._catch_up(late_s, steps_s, np.zeros(len(late_s), bool), PATIENCE_S, -math.inf)
        if not over:  # stamps that never level off have a wrong rate
            return stamps_s[:1] if ended or len(stamps_s) < len(self._held_s) else stamps_s[:0]
        next_step_s = steps_s[: count + round(PATIENCE_S * self._rate_hz)].max()
        packet_s = max(next_step_s, _usual_step_s(steps_s))
        if late_s[0] - late_s[count - 1] < 2 * CLOCKWORK_GAP_S + 1.5 * packet_s:
            return stamps_s[:1]
        return np.asarray(stamps_s[count - 1] + np.arange(1 - count, 1) * self._period_s)
