"""One robust scale for all channels, from the past only."""

import bisect
import math
from collections import deque


class RunningScale:
    """The root of the median of the last `length` powers that it was given."""

    def __init__(self, length: int) -> None:
        self._length = length
        self._by_age: deque[float] = deque()
        self._by_size: list[float] = []
        self.value = 0.0

    def __len__(self) -> int:
        return len(self._by_age)

    def add(self, power: float) -> None:
        if len(self._by_age) == self._length:
            oldest = self._by_age.popleft()
            del self._by_size[bisect.bisect_left(self._by_size, oldest)]
        self._by_age.append(power)
        bisect.insort(self._by_size, power)
        self.value = math.sqrt(self._by_size[len(self._by_size) // 2])
