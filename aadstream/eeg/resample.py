"""Causal resampling from any rate, one hop of output at a time."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from aadstream.ring import RingBuffer
from aadstream.signals import Array

KERNEL_SAMPLES = 8
"""The kernel's length in output samples. It is the same in seconds for every input rate, so a model
trained on one amplifier's rate sees the same delay on another's."""
_KAISER_BETA = 6.0
_CACHED_PHASES = 256


class Resampler:
    """A windowed-sinc resampler that computes only the samples it keeps: one matrix product a hop."""

    def __init__(self, input_hz: float, output_hz: int, channels: int, hop_samples: int) -> None:
        ratio = Fraction(input_hz).limit_denominator(10_000) / output_hz
        self._up, self._down = ratio.denominator, ratio.numerator
        self._hop = hop_samples
        self._span = KERNEL_SAMPLES * float(ratio)
        self._history = math.ceil(self._span + hop_samples * ratio) + 1
        self._ring = RingBuffer(self._history, channels)
        self._matrices: dict[int, Array] = {}
        self._produced = 0
        self.consumed = 0
        """Input samples taken so far. At a yielded hop, the last of them is the newest that it used."""

    @property
    def wanted(self) -> int:
        """Input samples still needed for the next hop."""
        return (self._produced + self._hop - 1) * self._down // self._up + 1 - self.consumed

    def process(self, block: Array) -> Iterator[Array]:
        """Yield each `(hop_samples, channels)` that this block completes."""
        if len(block) and not self.consumed:  # as if the first value had always been there: no step
            self._ring.write(np.broadcast_to(block[0], (self._history, block.shape[1])))
        while len(block):
            wanted = self.wanted
            self._ring.write(block[:wanted])
            self.consumed += min(wanted, len(block))
            if len(block) < wanted:
                return
            block = block[wanted:]
            phase = (self._produced + self._hop - 1) * self._down % self._up
            self._produced += self._hop
            with np.errstate(invalid="ignore", over="ignore"):  # an infinity spoils its own channel only
                hop = self._matrix(phase).dot(self._ring.latest(self._history))
            yield hop

    def _matrix(self, phase: int) -> Array:
        if phase in self._matrices:
            return self._matrices[phase]
        ratio = self._down / self._up
        outputs = phase / self._up - ratio * np.arange(self._hop)[::-1, None]
        age = outputs + np.arange(self._history)[::-1]  # of each input at each output, in input samples
        place = 2 * age / self._span - 1
        taper = np.i0(_KAISER_BETA * np.sqrt(np.clip(1 - place**2, 0, 1))) - 1
        matrix: Array = taper * np.sinc((age - self._span / 2) / max(ratio, 1))
        matrix /= matrix.sum(axis=1, keepdims=True)  # exact at DC, or offsets would leak as a tone
        if len(self._matrices) < _CACHED_PHASES:
            self._matrices[phase] = matrix
        return matrix
