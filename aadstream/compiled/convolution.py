"""The loop of `Convolver`.

The transform takes channels side by side in the lanes. The products take a single channel's bins side by side, in a
packed spectrum of `(rows, LANES)`: a row of real parts and a row of imaginary parts for each `LANES` bins.
"""

from typing import Any, NamedTuple

from aadstream.compiled.fourier import irfft, rfft
from aadstream.compiled.jit import inner, kernel
from aadstream.compiled.lanes import LANES, group_and_lane, load, store, zero
from aadstream.signals import Array


class ConvolverState(NamedTuple):
    """The filters are cut into `parts` of one `block` each."""

    nonzero: Array
    """`(parts, inputs, outputs)` of bool: which parts of the filters are worth multiplying."""
    recent: Array
    """`(groups of inputs, 2 * block + 2, LANES)`: the last whole block, and what has come of the next."""
    input_spectra: Array
    """`(parts, inputs, rows, LANES)`: packed spectra of `recent`, in a ring with one slot for each block."""
    output_spectra: Array
    """`(outputs, rows, LANES)`, packed."""
    work: Array
    """`(2 * block + 2, LANES)`: what is being transformed."""
    spare: Array
    """`(2 * block + 2, LANES)`, for the Fourier transform."""
    roots: Array
    """`(2 * block, 2)`, for the Fourier transform."""


@inner
def _take_in(frames: Array, filled: int, slot: int, state: ConvolverState) -> None:
    """Add frames to a block that holds `filled` already, and put its spectra into this slot of the ring."""
    block = len(state.roots) // 2
    work = state.work
    for group in range(len(state.recent)):
        first = group * LANES
        lanes = min(LANES, frames.shape[1] - first)
        samples = state.recent[group]
        for frame in range(len(frames)):
            for lane in range(lanes):
                samples[block + filled + frame, lane] = frames[frame, first + lane]
        for row in range(0, 2 * block, 2):
            store(work, row, load(samples, row))
        rfft(work, state.spare, state.roots)
        for lane in range(lanes):
            packed = state.input_spectra[slot, first + lane]
            for index in range(block + 1):
                pair, column = group_and_lane(index)
                packed[2 * pair, column] = work[2 * index, lane]
                packed[2 * pair + 1, column] = work[2 * index + 1, lane]
        if filled + len(frames) == block:
            for row in range(0, 2 * block, 2):
                store(samples, row, load(samples, block + row) if row < block else zero())


@inner
def _multiply(filters: Array, newest_slot: int, state: ConvolverState) -> None:
    """Fill `output_spectra`: each part of the filters meets the block that is as old as the part is late."""
    parts, inputs, outputs = state.nonzero.shape
    sums = state.output_spectra
    rows = sums.shape[1]
    for row in range(0, outputs * rows, 2):
        store(sums, row, zero())
    for part in range(parts):
        slot = newest_slot - part
        if slot < 0:
            slot += parts
        for source in range(inputs):
            input_start = (slot * inputs + source) * rows
            for output in range(outputs):
                if state.nonzero[part, source, output]:
                    filter_start = ((part * inputs + source) * outputs + output) * rows
                    sum_start = output * rows
                    for row in range(0, rows, 2):
                        product = load(state.input_spectra, input_start + row) * load(filters, filter_start + row)
                        store(sums, sum_start + row, load(sums, sum_start + row) + product)


@inner
def _to_samples(first: int, lanes: int, state: ConvolverState) -> None:
    """Transform so many outputs back into `work`, from the `first` on. Its second block is the filtered sound."""
    block = len(state.roots) // 2
    work = state.work
    for row in range(0, 2 * block + 2, 2):
        store(work, row, zero())
    for lane in range(lanes):
        packed = state.output_spectra[first + lane]
        for index in range(block + 1):
            pair, column = group_and_lane(index)
            work[2 * index, lane] = packed[2 * pair, column]
            work[2 * index + 1, lane] = packed[2 * pair + 1, column]
    irfft(work, state.spare, state.roots)


@kernel
def convolve(
    frames: Array,
    output: Array,
    filters: Array,
    old_filters: Array,
    state_fields: tuple[Any, ...],
    position: int,
    fade_left: int,
    fade_frames: int,
) -> None:
    """Fills `output`. Both filters are packed spectra, in the order of `(parts, inputs, outputs)`.

    `position` counts the frames before these. The old filters fade out over `fade_frames`, of which `fade_left` remain.
    """
    state = ConvolverState(*state_fields)
    parts, _, outputs = state.nonzero.shape
    block = len(state.roots) // 2
    done = 0
    while done < len(frames):
        filled = (position + done) % block
        slot = (position + done) // block % parts
        count = min(block - filled, len(frames) - done)
        _take_in(frames[done : done + count], filled, slot, state)
        passes = 2 if fade_left > done else 1
        for this_pass in range(passes):
            is_old = this_pass == 1
            _multiply(old_filters if is_old else filters, slot, state)
            for first in range(0, outputs, LANES):
                lanes = min(LANES, outputs - first)
                _to_samples(first, lanes, state)
                for frame in range(done, done + count):
                    for lane in range(lanes):
                        value = state.work[block + filled + frame - done, lane]
                        if is_old:
                            old_share = max(fade_left - frame, 0) / fade_frames
                            value = output[frame, first + lane] * (1 - old_share) + value * old_share
                        output[frame, first + lane] = value
        done += count
