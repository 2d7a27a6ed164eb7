"""Streaming convolution with long filters, at no added delay."""

import numpy as np

from aadstream.compiled.convolution import convolve
from aadstream.compiled.fourier import roots
from aadstream.compiled.lanes import LANES, aligned, groups, in_lanes
from aadstream.signals import Array


def as_frames(block: Array) -> Array:
    """The one type of array that the compiled loops take."""
    frames = np.ascontiguousarray(block, np.float32)
    return frames if frames.flags.writeable else frames.copy()


def partition(filters: Array, block: int) -> Array:
    """`(taps, inputs, outputs)` as the spectra that a `Convolver` with this block works on."""
    taps, inputs, outputs = filters.shape
    padded = np.pad(filters, ((0, -taps % block), (0, 0), (0, 0))).reshape(-1, block, inputs, outputs)
    return in_lanes(np.fft.rfft(padded.transpose(0, 2, 3, 1), 2 * block) / (2 * block)).reshape(-1, LANES)


class Convolver:
    """Uniformly partitioned overlap-save convolution with `filters` of `(taps, inputs, outputs)`.

    Blocks of any length give the same result. It is fastest on blocks of `block_frames`; a shorter one
    is answered at once, and its partition is computed again when the rest arrives.
    """

    def __init__(self, filters: Array, block_frames: int) -> None:
        taps, self._inputs, self._outputs = filters.shape
        parts, rows = -(-taps // block_frames), 2 * groups(block_frames + 1)
        self._filters = self._old_filters = partition(filters, block_frames)
        self._used: Array = np.asarray(self._filters.reshape(parts, self._inputs, self._outputs, -1).any(axis=3))
        self._position = self._fade_end = self._fade_frames = 0
        self._state = (
            self._used,
            aligned(groups(self._inputs), 2 * block_frames + 2),
            aligned(parts, self._inputs, rows),
            aligned(self._outputs, rows),
            aligned(2, 2 * block_frames + 2),
            roots(2 * block_frames),
        )

    def fade_to(self, spectra: Array, frames: int) -> None:
        """Cross-fade into other filters of the same shape, which `partition` has prepared."""
        if spectra.shape != self._filters.shape:
            raise ValueError("The new filters differ in shape from the old.")
        self._old_filters, self._filters, self._used[:] = self._filters, spectra, True
        self._fade_frames, self._fade_end = frames, self._position + frames

    def process(self, frames: Array) -> Array:
        count, inputs = frames.shape
        if inputs != self._inputs:
            raise ValueError(f"These filters take {self._inputs} channels, not {inputs}.")
        output, position = np.empty((count, self._outputs), np.float32), self._position
        fade = self._fade_end - position, self._fade_frames
        convolve(as_frames(frames), output, self._filters, self._old_filters, *fade, position, *self._state)
        self._position += count
        return output
