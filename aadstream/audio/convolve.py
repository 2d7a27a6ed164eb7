"""Streaming convolution with long filters, at no added delay."""

import numpy as np

from aadstream.signals import Array


def partition(filters: Array, block: int) -> Array:
    """`(taps, inputs, outputs)` as the spectra that a `Convolver` with this block works on."""
    taps, inputs, outputs = filters.shape
    parts = -(-taps // block)
    padded = np.zeros((parts * block, inputs, outputs))
    padded[:taps] = filters
    spectra = np.fft.rfft(padded.reshape(parts, block, inputs, -1), 2 * block, axis=1)
    oldest_first = spectra[::-1].transpose(1, 0, 2, 3).reshape(block + 1, parts * inputs, -1)
    return np.ascontiguousarray(oldest_first, np.complex64)


class Convolver:
    """Uniformly partitioned overlap-save convolution with `filters` of `(taps, inputs, outputs)`.

    Blocks of any length give the same result. It is fastest on blocks of `block_frames`; a shorter one
    is answered at once, and its partition is computed again when the rest arrives.
    """

    def __init__(self, filters: Array, block_frames: int) -> None:
        taps, inputs, self._outputs = filters.shape
        self._block = block = block_frames
        self._parts = parts = -(-taps // block)
        self._filters = self._old_filters = partition(filters, block)
        self._fade_frames = self._fade_left = 0
        self._time = np.zeros((2 * block, inputs), np.float32)
        self._past = np.zeros((block + 1, 2 * parts, inputs), np.complex64)  # a ring, stored twice
        self._product = np.zeros((block + 1, 1, self._outputs), np.complex64)
        self._result: Array = np.zeros((2 * block, self._outputs), np.float32)
        self._slot = 0
        self._filled = 0

    def fade_to(self, spectra: Array, frames: int) -> None:
        """Cross-fade into other filters of the same shape, which `partition` has prepared."""
        self._old_filters, self._filters = self._filters, spectra
        self._fade_frames = self._fade_left = frames

    def _filtered(self, recent: Array, filters: Array) -> Array:
        np.matmul(recent, filters, out=self._product)
        return np.fft.irfft(self._product[:, 0], 2 * self._block, axis=0, out=self._result)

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
            new = output[done : done + count]
            new[:] = self._filtered(recent, self._filters)[start : start + count]
            if self._fade_left > 0:
                old_share = np.maximum(self._fade_left - np.arange(count), 0)[:, None] / self._fade_frames
                new += old_share * (self._filtered(recent, self._old_filters)[start : start + count] - new)
                self._fade_left -= count
            done += count
            self._filled = (self._filled + count) % block
            if not self._filled:
                self._time[:block] = self._time[block:]
                self._time[block:] = 0
                self._slot = (slot + 1) % parts
        return output
