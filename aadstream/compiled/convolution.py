"""The loop of `Convolver`."""

from aadstream.compiled.fourier import transform
from aadstream.compiled.jit import inner, kernel
from aadstream.compiled.lanes import LANES, load, store, zero
from aadstream.signals import Array


@inner
def _accumulate(past: Array, slot: int, filters: Array, used: Array, sums: Array) -> None:
    """The last two axes of all three are a spectrum, with its bins along the lanes."""
    parts, inputs, outputs = used.shape
    rows = sums.shape[1]
    for row in range(0, outputs * rows, 2):
        store(sums, row, zero())
    for part in range(parts):
        for source in range(inputs):
            heard = ((slot - part + (parts if part > slot else 0)) * inputs + source) * rows
            for output in range(outputs):
                if used[part, source, output]:
                    taps, total = ((part * inputs + source) * outputs + output) * rows, output * rows
                    for row in range(0, rows, 2):
                        product = load(past, heard + row) * load(filters, taps + row)
                        store(sums, total + row, load(sums, total + row) + product)


@kernel
def convolve(
    frames: Array,
    output: Array,
    filters: Array,
    old_filters: Array,
    fade_left: int,
    fade_frames: int,
    position: int,
    used: Array,
    recent: Array,
    past: Array,
    sums: Array,
    work: Array,
    unity: Array,
) -> None:
    """`position` counts the frames before these. `recent` holds two blocks of them, and `past` a ring of spectra."""
    parts, inputs, outputs = used.shape
    block, data, spare, done = len(unity) // 2, work[0], work[1], 0
    while done < len(frames):
        filled, slot = (position + done) % block, (position + done) // block % parts
        count = min(block - filled, len(frames) - done)
        for group in range(len(recent)):
            first, samples = group * LANES, recent[group]
            lanes = min(LANES, inputs - first)
            for frame in range(count):
                for lane in range(lanes):
                    samples[block + filled + frame, lane] = frames[done + frame, first + lane]
            for row in range(0, 2 * block, 2):
                store(data, row, load(samples, row))
            transform(data, spare, unity, False)
            for lane in range(lanes):
                spectrum = past[slot, first + lane]
                for index in range(block + 1):
                    spectrum[index >> 3 << 1, index & 7] = data[2 * index, lane]
                    spectrum[(index >> 3 << 1) + 1, index & 7] = data[2 * index + 1, lane]
            if filled + count == block:
                for row in range(0, 2 * block, 2):
                    store(samples, row, load(samples, block + row) if row < block else zero())
        for old in range(2 if fade_left > done else 1):
            _accumulate(past, slot, old_filters if old else filters, used, sums)
            for first in range(0, outputs, LANES):
                lanes = min(LANES, outputs - first)
                for row in range(0, 2 * block + 2, 2):
                    store(data, row, zero())
                for lane in range(lanes):
                    spectrum = sums[first + lane]
                    for index in range(block + 1):
                        data[2 * index, lane] = spectrum[index >> 3 << 1, index & 7]
                        data[2 * index + 1, lane] = spectrum[(index >> 3 << 1) + 1, index & 7]
                transform(data, spare, unity, True)
                for frame in range(done, done + count):
                    for lane in range(lanes):
                        value = data[block + filled + frame - done, lane]
                        if old:
                            share = max(fade_left - frame, 0) / fade_frames
                            value = output[frame, first + lane] * (1 - share) + value * share
                        output[frame, first + lane] = value
        done += count
