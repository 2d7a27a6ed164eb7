"""The loop of `Masker`: each hop is taken apart into bands, measured, and put together again with gains."""

from typing import Any

import numpy as np

from aadstream.compiled.fourier import transform
from aadstream.compiled.jit import inner, kernel
from aadstream.compiled.lanes import load, power, store, weigh
from aadstream.signals import Array

_ZERO = np.float32(0)
_QUIET = np.float32(1e-24)
"""Keeps silence from slow, denormal numbers."""


@inner
def _measure(spectra: Array, weights: Array, microphones: int, poles: Array, powers: Array) -> None:
    """Smooth the power of the two fixed beams, and of the two fitted ones, whose ears follow the microphones."""
    bands, pole = powers.shape[1], poles[0]
    for beam in range(2):
        for band in range(bands):
            heard = load(spectra, 2 * band) * load(weights, 2 * (beam * bands + band))
            for group in range(1, len(weights)):
                row = 2 * (group * bands + band)
                heard = heard + load(spectra, row) * load(weights, row + 2 * (group + beam) * bands)
            powers[beam, band] = pole * powers[beam, band] + power(heard) + _QUIET
    for ear in range(2 * len(powers) - 4):
        parts, smoothed = spectra[(microphones + ear) >> 3, :, (microphones + ear) & 7], powers[2 + ear // 2]
        pole = np.float32(1) if ear % 2 else poles[1]
        for band in range(bands):
            real, imaginary = parts[2 * band], parts[2 * band + 1]
            smoothed[band] = pole * smoothed[band] + real * real + imaginary * imaginary + _QUIET


@inner
def _decide(powers: Array, says: Array, old: Any, even: Any, most: Any, gains: Array) -> None:
    for band in range(powers.shape[1]):
        gains[0, band] = 0
    for pair in range(says.shape[1]):
        for band in range(powers.shape[1]):
            left, right, say = powers[2 * pair, band], powers[2 * pair + 1, band], says[0, pair, band]
            gains[0, band] += (left - right) / (left + right) * (say + old * (says[1, pair, band] - say))
    for band in range(powers.shape[1]):
        lean = gains[0, band]
        gains[0, band], gains[1, band] = min(max(even + lean, _ZERO), most), min(max(even - lean, _ZERO), most)


@kernel
def mask(
    microphones: Array,
    fitted: Array,
    output: Array,
    gains: Array,
    position: int,
    recent: Array,
    ready: Array,
    work: Array,
    unity: Array,
    analysis: Array,
    synthesis: Array,
    count: int,
    weights: Array,
    poles: Array,
    powers: Array,
    says: Array,
    fade_left: int,
    fade_hops: int,
    gain_range: Array,
) -> None:
    """Fills `gains`, `(hops, 2, bands)`; or, with no `powers` to measure, takes them as they are.

    `says` is `(2, pairs, bands)`: how far each pair of beams moves the gain, now and before the fade.
    """
    size, hop, hops = len(unity), len(ready) // 2, 0
    heard, spare = work[len(recent)], work[len(recent) + 1]
    filled = position % hop
    for frame in range(len(microphones)):
        newest = size - hop + filled
        for index in range(count):
            recent[index >> 3, newest, index & 7] = microphones[frame, index]
        for index in range(count, count + fitted.shape[1]):
            recent[index >> 3, newest, index & 7] = fitted[frame, index - count]
        output[frame, 4], output[frame, 5] = recent[0, newest + 1 - 2 * hop, 0], recent[0, newest + 1 - 2 * hop, 1]
        filled += 1
        if filled == hop:
            for group in range(len(recent)):
                samples, spectrum = recent[group], work[group]
                for row in range(0, size, 2):
                    store(spectrum, row, weigh(load(samples, row), analysis[row], analysis[row + 1]))
                for row in range(0, size - hop, 2):
                    store(samples, row, load(samples, row + hop))
                transform(spectrum, spare, unity, False)
            if len(powers):
                _measure(work, weights, count, poles, powers)
                old = np.float32(max(fade_left - hops, 0) / fade_hops)
                _decide(powers, says, old, gain_range[0], gain_range[1], gains[hops])
            kept, spectrum = gains[hops], work[0]
            for row in range(size + 2):
                left, right, one, other = kept[0, row >> 1], kept[1, row >> 1], spectrum[row, 0], spectrum[row, 1]
                heard[row, 0], heard[row, 1] = left * one, left * other
                heard[row, 2], heard[row, 3] = right * one, right * other
            transform(heard, spare, unity, True)
            for row in range(hop):
                for lane in range(4):
                    ready[row, lane] = ready[hop + row, lane] + synthesis[row] * heard[size - 2 * hop + row, lane]
                    ready[hop + row, lane] = synthesis[hop + row] * heard[size - hop + row, lane]
            filled, hops = 0, hops + 1
        for lane in range(4):
            output[frame, lane] = ready[filled, lane]
