"""Memory shared between processes. Each value has one writer, so nothing is locked.

Where one value announces others, both sides put a `fence` between them.
"""

import ctypes
from multiprocessing.sharedctypes import RawArray, RawValue
from typing import Any

import numpy as np

from aadstream import limits
from aadstream.compiled.memory_order import fence
from aadstream.signals import Array


class AudioControls(ctypes.Structure):
    """Between the loop and the audio callback."""

    _fields_ = (
        # Written by the loop.
        ("steer", ctypes.c_double),
        ("depth_db", ctypes.c_double),
        ("heartbeat", ctypes.c_int64),
        ("playing", ctypes.c_int64),
        ("paused", ctypes.c_int64),
        ("chain", ctypes.c_int64),  # which of a study's beamformers is heard
        ("passage", ctypes.c_int64),  # which trial's sound the source is to make, and how often it was asked for one
        ("asked", ctypes.c_int64),
        ("part_factors", ctypes.c_double * 3),  # on the powers of that trial's two talkers and its noise
        ("start_frame", ctypes.c_int64),
        ("stopping", ctypes.c_int64),
        # Written by the source process: the request that it is working on, and where that begins in its ring.
        ("answered", ctypes.c_int64),
        ("answer_frame", ctypes.c_int64),
        # Written by the audio process.
        ("callbacks", ctypes.c_int64),
        ("dropouts", ctypes.c_int64),
        ("late", ctypes.c_int64),  # callbacks that took longer than their block lasts
        ("errors", ctypes.c_int64),
        ("source_frames", ctypes.c_int64),
        ("onset_frame", ctypes.c_int64),  # where a trial's sound begins in the ring of what was heard
        ("onset_of", ctypes.c_int64),  # which request that was
        ("limited_frames", ctypes.c_int64),
        ("guarded_frames", ctypes.c_int64),
        ("input_frames", ctypes.c_int64),
        ("input_energy", ctypes.c_double * limits.MAX_MICROPHONES),  # of an input device, summed over `input_frames`
        ("input_products", ctypes.c_double * limits.MAX_MICROPHONES),  # of each microphone with the first
        ("realtime", ctypes.c_int64),
        ("input_latency_s", ctypes.c_double),
        ("output_latency_s", ctypes.c_double),
        ("false_latency_s", ctypes.c_double),  # what the device reported, if that cannot be true
        ("zero_s", ctypes.c_double),  # the `perf_counter` time at which frame 0 would have been made
        ("message", ctypes.c_char * 512),
    )


def new_controls() -> Any:
    return RawValue(AudioControls)


class SharedRing:
    """A ring of float32 rows with one writer. Each reader keeps its own position."""

    def __init__(self, capacity: int, channels: int) -> None:
        self.__setstate__((capacity, RawArray(ctypes.c_float, capacity * channels), RawValue(ctypes.c_int64)))

    def __getstate__(self) -> tuple[Any, ...]:
        return self.capacity, self._memory, self._written

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.capacity: int = state[0]
        self._memory, self._written = state[1:]
        self.rows: Array = np.frombuffer(self._memory, np.float32).reshape(self.capacity, -1)
        fence()  # so that it is compiled before anyone is in a hurry

    @property
    def written(self) -> int:
        written = int(self._written.value)
        fence()
        return written

    def write(self, block: Array) -> None:
        start = self._written.value % self.capacity
        first = min(len(block), self.capacity - start)
        self.rows[start : start + first] = block[:first]
        if first < len(block):
            self.rows[: len(block) - first] = block[first:]
        self.advance(len(block))

    def advance(self, count: int) -> None:
        """For a writer that has put so many more into `rows` itself."""
        fence()
        self._written.value += count

    def read(self, position: int, count: int) -> Array:
        """Rows that are still in the ring: a view, unless they wrap."""
        start = position % self.capacity
        if start + count <= self.capacity:
            return self.rows[start : start + count]
        return np.concatenate([self.rows[start:], self.rows[: start + count - self.capacity]])


class RingReader:
    """Follows a ring. What was overwritten before it was read comes back as zeros."""

    def __init__(self, ring: SharedRing) -> None:
        self._ring = ring
        self.position = 0

    def skip_to_latest(self, count: int) -> bool:
        """Leave at most `count` rows to take. True if any were skipped."""
        earliest = self._ring.written - count
        skipped = earliest > self.position
        if skipped:
            self.position = earliest
        return skipped

    def take(self) -> Array:
        count = self._ring.written - self.position
        kept = min(count, self._ring.capacity * 7 // 8)
        self.position += count
        rows = self._ring.read(self.position - kept, kept)
        return rows.copy() if kept == count else np.pad(rows, ((count - kept, 0), (0, 0)))
