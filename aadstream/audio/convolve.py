"""Streaming convolution with long filters, at no added delay."""

import numpy as np

from aadstream.compiled.convolution import ConvolverState, convolve
from aadstream.compiled.fourier import roots_of_unity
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
    spectra = np.fft.rfft(padded.transpose(0, 2, 3, 1), 2 * block) / (2 * block)
    return in_lanes(spectra).reshape(-1, LANES)


class Convolver:
    """Uniformly partitioned overlap-save convolution with `filters` of `(taps, inputs, outputs)`.

    Blocks of any length give the same result. It is fastest on blocks of `block_frames`; a shorter one
    is answered at once, and its partition is computed again when the rest arrives.
    """

    def __init__(self, filters: Array, block_frames: int) -> None:
        taps, self._inputs, self._outputs = filters.shape
        parts = -(-taps // block_frames)
        packed_rows = 2 * groups(block_frames + 1)
        size = 2 * block_frames
        self._filters = partition(filters, block_frames)
        self._old_filters = self._filters
        self._position = 0
        self._fade_end = 0
        self._fade_frames = 0
        self._state = ConvolverState(
            nonzero=np.asarray(self._filters.reshape(parts, self._inputs, self._outputs, -1).any(axis=3)),
            recent=aligned(groups(self._inputs), size + 2),
            input_spectra=aligned(parts, self._inputs, packed_rows),
            output_spectra=aligned(self._outputs, packed_rows),
            work=aligned(size + 2),
            spare=aligned(size + 2),
            roots=roots_of_unity(size),
        )

    def fade_to(self, spectra: Array, frames: int) -> None:
        """Cross-fade into other filters of the same shape, which `partition` has prepared."""
        if spectra.shape != self._filters.shape:
            raise ValueError("The new filters differ in shape from the old.")
        self._old_filters = self._filters
        self._filters = spectra
        self._state.nonzero[:] = True
        self._fade_frames = frames
        self._fade_end = self._position + frames

    def process(self, frames: Array) -> Array:
        count, inputs = frames.shape
        if inputs != self._inputs:
            raise ValueError(f"These filters take {self._inputs} channels, not {inputs}.")
        output = np.empty((count, self._outputs), np.float32)
        fade_left = self._fade_end - self._position
        convolve(
            as_frames(frames),
            output,
            self._filters,
            self._old_filters,
            tuple(self._state),
            self._position,
            fade_left,
            self._fade_frames,
        )
        self._position += count
        return output
