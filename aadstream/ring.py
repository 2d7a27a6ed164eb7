"""A preallocated ring buffer whose newest rows are always one contiguous view."""

import numpy as np
from numpy.typing import DTypeLike

from aadstream.signals import Array


class RingBuffer:
    """Keeps the last `capacity` rows. Each row is stored twice, so reading never copies or wraps."""

    def __init__(self, capacity: int, channels: int, dtype: DTypeLike = np.float64) -> None:
        self.capacity = capacity
        self._rows = np.zeros((2 * capacity, channels), dtype)
        self._next = 0
        self._filled = 0

    def __len__(self) -> int:
        return self._filled

    def clear(self) -> None:
        self._filled = 0

    def write(self, block: Array) -> None:
        """Append `(samples, channels)`, forgetting the oldest rows."""
        capacity = self.capacity
        start = self._next
        block = block[-capacity:]
        count = len(block)
        self._rows[start : start + count] = block
        before_wrap = min(count, capacity - start)
        self._rows[start + capacity : start + capacity + before_wrap] = block[:before_wrap]
        if before_wrap < count:
            self._rows[: count - before_wrap] = block[before_wrap:]
        self._next = (start + count) % capacity
        self._filled = min(capacity, self._filled + count)

    def latest(self, count: int) -> Array:
        """The newest `count` rows, oldest first: a view that the next `write` may change."""
        if count > self._filled:
            raise ValueError(f"{count} rows asked of a buffer that holds {self._filled}")
        stop = self._next + self.capacity
        return self._rows[stop - count : stop]
