"""Events from a trigger channel, alike for files and live streams."""

import numpy as np

from aadstream.recordings.recording import Event
from aadstream.signals import Array

MOST_PER_S = 25
"""A channel that changes more often than this holds noise or a counter."""
_LOW = 0x00FF
_HIGH = 0xFF00


def _is_part_of(code: int, other: int) -> bool:
    """Whether `other` has all the bits of `code`, and more."""
    return code & other == code and code != other


class Triggers:
    """Is given the channel a block at a time, and keeps only its changes."""

    def __init__(self, origin: str) -> None:
        self.origin = origin
        self.noisy = False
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
        bits = (words[:, None] >> np.arange(16)) & 1
        share_high = np.average(bits, axis=0, weights=lengths)
        resting = sum(1 << bit for bit in range(16) if share_high[bit] > 0.5)
        share_without_code = np.average((words & ~resting) == 0, weights=lengths)
        share_at_rest = np.average(words == resting, weights=lengths)
        if share_without_code > 0.8 and share_at_rest > 0.8:
            return resting
        if (resting & _HIGH).bit_count() > 3:
            return resting & _HIGH
        return 0

    def events(self) -> list[Event]:
        """Each new code by its number. An input that falls from its rest is a key, which has an origin of its own."""
        if self.noisy or not self._words:
            return []
        words = np.array(self._words)
        lengths = np.diff(self._starts, append=self._samples)
        idle = self._idle_bits(words, lengths)
        if idle & _LOW == _LOW:  # a whole port that rests at 255 still sends its codes as they are
            words = np.where(words & _LOW == _LOW, words & _HIGH, words)
            idle &= _HIGH
        codes = (words & ~idle).tolist()
        keys = (~words & idle).tolist()
        events = []
        last_code = 0
        last_keys = 0
        for index, (code, time_s) in enumerate(zip(codes, self._times_s, strict=True)):
            newly_pressed = keys[index] & ~last_keys
            for bit in range(16):
                if newly_pressed & (1 << bit):
                    events.append(Event(time_s, 0.0, f"key {bit + 1}", f"{self.origin} keys"))
            last_keys = keys[index]
            # The bits of a code may arrive or leave a sample apart.
            neighbours = [last_code, *codes[index + 1 : index + 2]]
            if lengths[index] == 1 and code and any(_is_part_of(code, neighbour) for neighbour in neighbours):
                continue
            # A byte that stays as it was belongs to another device, or to an earlier event.
            new_code = 0
            for byte in (_LOW, _HIGH):
                if code & byte != last_code & byte:
                    new_code += code & byte
            if new_code:
                events.append(Event(time_s, 0.0, str(new_code), self.origin))
            last_code = code
        return events

    @property
    def warnings(self) -> list[str]:
        if self.noisy:
            return [f"The channel {self.origin} changes too often to hold triggers, so it gives no events."]
        return []
