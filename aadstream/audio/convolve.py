"""Streaming convolution with long filters, at no added delay."""

import numpy as np

from aadstream.signals import Array


class Convolver:
    """Uniformly partitioned overlap-save convolution with `filters` of `(taps, inputs, outputs)`.

    Blocks of any length give the same result. It is fastest on blocks of `block_frames`; a shorter one
    is answered at once, and its partition is computed again when the rest arrives.
    """

    def __init__(self, filters: Array, block_frames: int) -> None:
        taps, inputs, self._outputs = filters.shape
        self._block = block = block_frames
        self._parts = parts = -(-taps // block)
        padded = np.zeros((parts * block, inputs, self._outputs))
        padded[:taps] = filters
        spectra = np.fft.rfft(padded.reshape(parts, block, inputs, -1), 2 * block, axis=1)
        oldest_first = spectra[::-1].transpose(1, 0, 2, 3).reshape(block + 1, parts * inputs, -1)
        self._filters = np.ascontiguousarray(oldest_first, np.complex64)
        self._time = np.zeros((2 * block, inputs), np.float32)
        self._past = np.zeros((block + 1, 2 * parts, inputs), np.complex64)  # a ring, stored twice
        self._product = np.zeros((block + 1, 1, self._outputs), np.complex64)
        self._result: Array = np.zeros((2 * block, self._outputs), np.float32)
        self._slot = 0
        self._filled = 0

    def process(self, frames: Array) -> Array:
        block, parts = self._block, self._parts
        output = np.empty((len(frames), self._outputs), np.float32)
        done = 0
        while done < len(frames):
            count = min(block - self._filled, len(frames) - done)
            start, slot = block + self._filled, self._slot
            self._time[start : start + count] = frames[done : done + count]
            np.fft.rfft(self._time, axis=0, out=self._past[:, slot])
            self._past[:, slot + parts] = self._past[:, slot]
            recent = self._past[:, slot + 1 : slot + 1 + parts].reshape(block + 1, 1, -1)
            np.matmul(recent, self._filters, out=self._product)
            np.fft.irfft(self._product[:, 0], 2 * block, axis=0, out=self._result)
            output[done : done + count] = self._result[start : start + count]
            done += count
            self._filled = (self._filled + count) % block
            if not self._filled:
                self._time[:block] = self._time[block:]
                self._time[block:] = 0
                self._slot = (slot + 1) % parts
        return output
