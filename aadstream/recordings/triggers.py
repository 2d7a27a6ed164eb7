"""Events from a trigger channel, alike for files and live streams."""

import numpy as np

from aadstream.recordings.recording import Event
from aadstream.signals import Array

MOST_PER_S = 25
"""A channel that changes more often than this holds noise or a counter."""
_LOW, _HIGH = 0x00FF, 0xFF00


class Triggers:
    """Is given the channel a block at a time, and keeps only its changes."""

    def __init__(self, origin: str) -> None:
        self.origin, self.noisy = origin, False
        self._words: list[int] = []
        self._starts: list[int] = []
        self._times_s: list[float] = []
        self._samples = 0

    def add(self, values: Array, times_s: Array) -> bool:
        """True if there may be new events."""
        if self.noisy or not len(values):
            return False
        words = np.rint(np.clip(np.nan_to_num(values), -(2**40), 2**40)).astype(np.int64)
        words = np.where(words == -1, 0, words & (_LOW | _HIGH))  # some apps rest at -1, and BioSemi has status bits
        changes = np.flatnonzero(np.diff(words, prepend=self._words[-1:] or [-1]))
        unsettled = self._starts[-1:] == [self._samples - 1]
        self._words += words[changes].tolist()
        self._starts += (self._samples + changes).tolist()
        self._times_s += times_s[changes].tolist()
        self._samples += len(words)
        self.noisy = len(self._words) > MOST_PER_S * (4 + times_s[-1] - self._times_s[0])
        return bool(len(changes) or unsettled)

    def _idle_bits(self, words: Array, lengths: Array) -> int:
        """Inputs that rest high, as those with nothing plugged in and most response keys do."""
        high = np.average(words[:, None] >> np.arange(16) & 1, axis=0, weights=lengths)
        resting = sum(1 << bit for bit in range(16) if high[bit] > 0.5)
        pulsed = (
            np.average((words & ~resting) == 0, weights=lengths) > 0.8
            and np.average(words == resting, weights=lengths) > 0.8
        )
        return resting if pulsed else resting & _HIGH if (resting & _HIGH).bit_count() > 3 else 0

    def events(self) -> list[Event]:
        """Each new code by its number. An input that falls from its rest is a key, which has an origin of its own."""
        if self.noisy or not self._words:
            return []
        words, lengths = np.array(self._words), np.diff(self._starts, append=self._samples)
        idle = self._idle_bits(words, lengths)
        if idle & _LOW == _LOW:  # a whole port that rests at 255 still sends its codes as they are
            words, idle = np.where(words & _LOW == _LOW, words & _HIGH, words), idle & _HIGH
        codes, keys = (words & ~idle).tolist(), (~words & idle).tolist()
        events, last, pressed = [], 0, 0
        for index, (code, time_s) in enumerate(zip(codes, self._times_s, strict=True)):
            falling = keys[index] & ~pressed
            events += [
                Event(time_s, 0.0, f"key {bit + 1}", f"{self.origin} keys") for bit in range(16) if falling >> bit & 1
            ]
            pressed = keys[index]
            # The bits of a code may arrive or leave a sample apart.
            if (
                lengths[index] == 1
                and code
                and any(code & one == code != one for one in (last, *codes[index + 1 : index + 2]))
            ):
                continue
            # A byte that stays as it was belongs to another device, or to an earlier event.
            new = sum(code & byte for byte in (_LOW, _HIGH) if code & byte != last & byte)
            if new:
                events.append(Event(time_s, 0.0, str(new), self.origin))
            last = code
        return events

    @property
    def warnings(self) -> list[str]:
        return [f"The channel {self.origin} changes too often to hold triggers, so it gives no events."] * bool(
            self.noisy
        )
