"""One gain for both ears, band by band, so that both talkers keep their places.

The beams only measure whose sound each band holds. The listener hears the front microphones.
"""

from collections.abc import Callable

import numpy as np

from aadstream.audio.convolve import Convolver, as_frames
from aadstream.compiled.bands import mask
from aadstream.compiled.fourier import roots
from aadstream.compiled.lanes import aligned, groups, in_lanes
from aadstream.signals import Array

HOP_S = 0.00175
"""The sound is late by two hops."""
ANALYSIS_HOPS = 10
"""A frame reaches this far into the past, which makes its bands narrow and costs no delay."""
SMOOTHING_S, FITTED_SMOOTHING_S = 0.02, 0.008
EVEN_GAIN = 0.62
"""The gain of a band in which the beams are equally loud. In doubt, the attended talker is kept."""
MOST_GAIN = 1.2
"""Makes up for the part of the attended talker that lies in the other's bands."""
STEEPNESS = 0.7
"""How far from even a talker alone would move the gain, were there no room."""
LEAST_CONTRAST = 0.15

FITTED_S, FITTED_TOP_HZ, FADE_S = 0.064, 7600, 0.1
"""The length of the fitted beams' filters, the highest band that they measure, and the time that new ones fade in."""
FITTED_STEEPNESS, FIXED_SAY = 0.8, 0.5
"""The fixed beams keep some say beside the fitted ones, so that a poor fit, as in loud noise, does little harm."""

_FADE_HOPS = round(FADE_S / HOP_S) - 1
_GAIN_RANGE = np.array([EVEN_GAIN, MOST_GAIN], np.float32)
_UNFITTED = np.zeros((0, 0), np.float32)


def hop_frames(rate_hz: int) -> int:
    return int(HOP_S * rate_hz)


def band_centres_hz(rate_hz: int) -> Array:
    return np.fft.rfftfreq(ANALYSIS_HOPS * hop_frames(rate_hz), 1 / rate_hz)


def _power(spectra: Array) -> Array:
    return np.asarray((spectra * spectra.conj()).real + np.float32(1e-24))


def _lean(powers: Array) -> Array:
    """Of each pair in `(..., beams, bands)`: 1 if all the power is in its left beam, and -1 if in its right."""
    left, right = powers[..., 0::2, :], powers[..., 1::2, :]
    return np.asarray((left - right) / (left + right))


def _gains(lean: Array) -> Array:
    """`(..., 2, bands)`: the gain that keeps the left talker, and the one that keeps the right."""
    return np.asarray(np.minimum(np.maximum(EVEN_GAIN + np.concatenate([lean, -lean], axis=-2), 0), MOST_GAIN))


class MaskBeams:
    """Delay-and-sum beams in each band, for a head with the responses `direct`, `(2, taps, mics)`, to the talkers.

    If they are `adaptive`, a second pair is fitted on all `inputs`, which may be more than the head has.
    """

    def __init__(self, direct: Array, rate_hz: int, inputs: int, adaptive: bool) -> None:
        self.direct, self.rate_hz, self.inputs, self.adaptive = direct, rate_hz, inputs, adaptive
        self.delay_frames = 2 * hop_frames(rate_hz) - 1
        towards = self._in_bands(direct)
        power = np.abs(towards) ** 2
        scale = np.sqrt(power[:, :2].sum(axis=1, keepdims=True)) / (power.sum(axis=1, keepdims=True) + 1e-12)
        self.weights = (towards.conj() * scale).astype(np.complex64)
        # In bands where the two beams hardly differ, a small difference between them counts for more.
        left, right = _lean(self.powers(towards))
        self.steepness = (STEEPNESS / np.maximum((left - right) / 2, LEAST_CONTRAST)).astype(np.float32)

    def _in_bands(self, responses: Array) -> Array:
        turns = np.outer(np.arange(responses.shape[1]), band_centres_hz(self.rate_hz) / self.rate_hz)
        return np.asarray(responses.transpose(0, 2, 1) @ np.exp(-2j * np.pi * turns))

    def powers(self, spectra: Array) -> Array:
        """`(any, mics, bands)` to `(any, 2, bands)`."""
        return _power((spectra[:, None] * self.weights).sum(axis=2))

    def lone_powers(self, responses: Array) -> Array:
        """`(directions, 3, bands)` of a lone sound: steered left, steered right and unprocessed, before any fit."""
        spectra = self._in_bands(responses)
        gains = np.pad(
            _gains(_lean(self.powers(spectra)) * self.steepness), ((0, 0), (0, 1), (0, 0)), constant_values=1
        )
        return np.asarray(gains**2 * (np.abs(spectra[:, :2]) ** 2).sum(axis=1, keepdims=True))

    def unfitted(self) -> Array:
        """`(taps, inputs, 4)` of zeros. Fitted filters give both ears of the left beam, and then of the right."""
        return np.zeros((round(FITTED_S * self.rate_hz), self.inputs, 4))


def _windows(hop: int) -> tuple[Array, Array]:
    """A long analysis window that falls steeply, and a short synthesis window. Their product is a Hann window."""
    rising = (ANALYSIS_HOPS - 1) * hop
    hann = np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop)) ** 2
    analysis = np.concatenate([np.sin(np.pi / 2 * (np.arange(rising) + 0.5) / rising), np.sqrt(hann[hop:])])
    return analysis.astype(np.float32), (hann / analysis[-2 * hop :]).astype(np.float32)


class _Bands:
    """Takes a signal apart into bands, and puts its first two channels together again with gains.

    With `measured` beams it finds the gains itself. Without, it is given them.
    """

    def __init__(self, beams: MaskBeams, measured: int) -> None:
        self._hop = hop = hop_frames(beams.rate_hz)
        size, self._bands = ANALYSIS_HOPS * hop, beams.steepness.shape[1]
        weights = beams.weights if measured else beams.weights[:, :2]
        self._microphones, self._position, self._fade_end = weights.shape[1], 0, 0
        channels, (analysis, synthesis) = self._microphones + 4 * (measured > 2), _windows(hop)
        self.says = np.zeros((2, measured // 2, self._bands), np.float32)
        self.says[:, :1] = beams.steepness
        self._state = (
            aligned(groups(channels), size + 2),
            np.zeros((2 * hop, 4), np.float32),
            aligned(groups(channels) + 2, size + 2),
            roots(size),
            analysis,
            synthesis / size,
            self._microphones,
            np.ascontiguousarray(np.moveaxis(in_lanes(weights.transpose(0, 2, 1)), 2, 0)),
            np.exp(-hop / (np.array([SMOOTHING_S, FITTED_SMOOTHING_S]) * beams.rate_hz)).astype(np.float32),
            np.zeros((measured, self._bands), np.float32),
            self.says,
        )
        self.gains = np.zeros((0, 2, self._bands), np.float32)
        """Of each hop that the last block completed."""

    def fade_to(self, says: Array) -> None:
        self.says[1] = self.says[0]
        self.says[0], self._fade_end = says, self._position // self._hop + _FADE_HOPS

    def process(self, microphones: Array, fitted: Array = _UNFITTED, gains: Array | None = None) -> Array:
        """`(frames, 6)`, laid out as `Beams.filters`."""
        (count, inputs), position = microphones.shape, self._position
        done, hops = position // self._hop, (position % self._hop + count) // self._hop
        self.gains = np.empty((hops, 2, self._bands), np.float32) if gains is None else gains
        if inputs < self._microphones or len(self.gains) != hops:
            raise ValueError("The block does not fit the beams, or the gains do not fit the block.")
        output, fade = np.empty((count, 6), np.float32), (self._fade_end - done, _FADE_HOPS)
        mask(as_frames(microphones), fitted, output, self.gains, position, *self._state, *fade, _GAIN_RANGE)
        self._position += count
        return output


class Masker:
    def __init__(self, beams: MaskBeams, block_frames: int) -> None:
        self._beams, self._bands = beams, _Bands(beams, 4 if beams.adaptive else 2)
        self._fitted = Convolver(beams.unfitted(), block_frames) if beams.adaptive else None
        low = band_centres_hz(beams.rate_hz) < min(FITTED_TOP_HZ, 0.475 * beams.rate_hz)
        self._fitted_says = np.array([beams.steepness[0] * np.where(low, FIXED_SAY, 1), FITTED_STEEPNESS * low])

    def fade_to(self, spectra: Array) -> None:
        """Take newly fitted filters, as `partition` makes them."""
        assert self._fitted is not None
        self._fitted.fade_to(spectra, round(FADE_S * self._beams.rate_hz))
        self._bands.fade_to(self._fitted_says)

    def process(self, microphones: Array) -> Array:
        """The front microphones with each side's gains, and as they are."""
        return self._bands.process(microphones, self._fitted.process(microphones) if self._fitted else _UNFITTED)

    def follower(self) -> Callable[[Array], Array]:
        """Passes one part of each block through the gains that the whole of it produced."""
        bands = _Bands(self._beams, 0)
        return lambda part: bands.process(part, gains=self._bands.gains)
