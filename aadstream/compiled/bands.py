"""The loop of `Masker`: each hop is taken apart into bands, measured, and put together again with gains.

Channels lie side by side in groups of `LANES`. A spectrum has two rows for each band: real, and then imaginary.
"""

from typing import Any, NamedTuple

import numpy as np

from aadstream.compiled.fourier import irfft, rfft
from aadstream.compiled.jit import inner, kernel
from aadstream.compiled.lanes import group_and_lane, load, power, store, weigh
from aadstream.signals import Array

_ZERO = np.float32(0)
_QUIET = np.float32(1e-24)
"""Keeps silence from slow, denormal numbers."""


class Filterbank(NamedTuple):
    """Takes windows of `size` samples apart into `size / 2 + 1` bands, and puts them together again. All float32."""

    microphones: int
    """The channels are so many microphones, and then both ears of each fitted beam, if there are any."""
    roots: Array
    """`(size, 2)`, for the Fourier transform."""
    analysis_window: Array
    """`(size,)`"""
    synthesis_window: Array
    """`(2 * hop,)`"""
    recent: Array
    """`(groups, size + 2, LANES)`: the last `size` samples of each channel."""
    spectra: Array
    """`(groups, size + 2, LANES)`: their spectra."""
    masked: Array
    """`(size + 2, LANES)`: both ears with the left talker's gains, and then with the right talker's."""
    spare: Array
    """`(size + 2, LANES)`, for the Fourier transform."""
    overlap: Array
    """`(2 * hop, 4)`: the hop that is being played, and the start of the sum for the next."""


class GainRule(NamedTuple):
    """Sets each band's gains from pairs of a left and a right beam: first the fixed pair, and then the fitted one."""

    beam_weights: Array
    """`(groups, 2, bands, 2, LANES)`: each fixed beam's complex weight on each microphone."""
    powers: Array
    """`(2 * pairs, bands)`: each beam's smoothed power."""
    steepness: Array
    """`(2, pairs, bands)`: how far each pair moves the gains, now and before the fade."""
    fixed_pole: float
    fitted_pole: float
    """How much of a beam's smoothed power is left after a hop."""
    even_gain: float
    most_gain: float
    fade_hops: int


@inner
def _analyse(bank: Filterbank, hop: int) -> None:
    """Fill `spectra`, and make room in `recent` for the next hop."""
    window = bank.analysis_window
    for group in range(len(bank.recent)):
        samples = bank.recent[group]
        spectrum = bank.spectra[group]
        for row in range(0, len(window), 2):
            store(spectrum, row, weigh(load(samples, row), window[row], window[row + 1]))
        for row in range(0, len(window) - hop, 2):
            store(samples, row, load(samples, row + hop))
        rfft(spectrum, bank.spare, bank.roots)


@inner
def _measure_fixed_beams(spectra: Array, rule: GainRule) -> None:
    weights = rule.beam_weights
    bands = rule.powers.shape[1]
    pole = np.float32(rule.fixed_pole)
    for beam in range(2):
        for band in range(bands):
            weighted = load(spectra, 2 * band) * load(weights, 2 * (beam * bands + band))
            for group in range(1, len(weights)):
                spectrum_row = 2 * (group * bands + band)
                weight_row = 2 * ((2 * group + beam) * bands + band)
                weighted = weighted + load(spectra, spectrum_row) * load(weights, weight_row)
            rule.powers[beam, band] = pole * rule.powers[beam, band] + power(weighted) + _QUIET


@inner
def _measure_fitted_beams(bank: Filterbank, rule: GainRule) -> None:
    """A fitted beam's power is the sum of its two ears'."""
    for beam in range(len(rule.powers) - 2):
        smoothed = rule.powers[2 + beam]
        for ear in range(2):
            group, lane = group_and_lane(bank.microphones + 2 * beam + ear)
            spectrum = bank.spectra[group, :, lane]
            pole = np.float32(rule.fitted_pole if ear == 0 else 1.0)  # the past fades once a hop
            for band in range(len(smoothed)):
                real, imaginary = spectrum[2 * band], spectrum[2 * band + 1]
                smoothed[band] = pole * smoothed[band] + real * real + imaginary * imaginary + _QUIET


@inner
def _set_gains(rule: GainRule, fade_left: int, gains: Array) -> None:
    """`gains` is `(2, bands)`: those that keep the left talker, and those that keep the right."""
    _, pairs, bands = rule.steepness.shape
    old_share = np.float32(max(fade_left, 0) / rule.fade_hops)
    leans = gains[0]  # summed here, until the gains take their place
    for band in range(bands):
        leans[band] = 0
    for pair in range(pairs):
        for band in range(bands):
            left, right = rule.powers[2 * pair, band], rule.powers[2 * pair + 1, band]
            new, old = rule.steepness[0, pair, band], rule.steepness[1, pair, band]
            leans[band] += (left - right) / (left + right) * (new + old_share * (old - new))
    even = np.float32(rule.even_gain)
    most = np.float32(rule.most_gain)
    for band in range(bands):
        lean = leans[band]
        gains[0, band] = min(max(even + lean, _ZERO), most)
        gains[1, band] = min(max(even - lean, _ZERO), most)


@inner
def _synthesise(bank: Filterbank, gains: Array, hop: int) -> None:
    """Put each side's gains on the front microphones, and add the last two hops of the result to `overlap`."""
    size = len(bank.analysis_window)
    spectrum = bank.spectra[0]
    masked = bank.masked
    for row in range(size + 2):
        band = row >> 1  # two rows for each band
        left_gain, right_gain = gains[0, band], gains[1, band]
        left_ear, right_ear = spectrum[row, 0], spectrum[row, 1]
        masked[row, 0] = left_gain * left_ear
        masked[row, 1] = left_gain * right_ear
        masked[row, 2] = right_gain * left_ear
        masked[row, 3] = right_gain * right_ear
    irfft(masked, bank.spare, bank.roots)
    window = bank.synthesis_window
    overlap = bank.overlap
    for row in range(hop):
        for lane in range(4):
            overlap[row, lane] = overlap[hop + row, lane] + window[row] * masked[size - 2 * hop + row, lane]
            overlap[hop + row, lane] = window[hop + row] * masked[size - hop + row, lane]


@kernel
def mask(
    microphones: Array,
    fitted: Array,
    output: Array,
    gains: Array,
    bank_fields: tuple[Any, ...],
    rule_fields: tuple[Any, ...],
    position: int,
    fade_left: int,
) -> None:
    """Fills `output`, `(frames, 6)`, and `gains`, `(hops, 2, bands)`. If the rule has no beams, `gains` are given.

    `fitted` is `(frames, 4)` from the fitted beams, or empty. `position` counts the frames before these, and
    `fade_left` the hops until the rule's new steepness counts alone.
    """
    bank = Filterbank(*bank_fields)
    rule = GainRule(*rule_fields)
    size = len(bank.analysis_window)
    hop = len(bank.overlap) // 2
    filled = position % hop
    hops_done = 0
    for frame in range(len(microphones)):
        newest = size - hop + filled
        for channel in range(bank.microphones):
            group, lane = group_and_lane(channel)
            bank.recent[group, newest, lane] = microphones[frame, channel]
        for column in range(fitted.shape[1]):
            group, lane = group_and_lane(bank.microphones + column)
            bank.recent[group, newest, lane] = fitted[frame, column]
        for ear in range(2):  # unprocessed, and as late as the rest
            output[frame, 4 + ear] = bank.recent[0, newest + 1 - 2 * hop, ear]
        filled += 1
        if filled == hop:
            _analyse(bank, hop)
            if len(rule.powers) > 0:
                _measure_fixed_beams(bank.spectra, rule)
                _measure_fitted_beams(bank, rule)
                _set_gains(rule, fade_left - hops_done, gains[hops_done])
            _synthesise(bank, gains[hops_done], hop)
            filled = 0
            hops_done += 1
        for lane in range(4):
            output[frame, lane] = bank.overlap[filled, lane]
