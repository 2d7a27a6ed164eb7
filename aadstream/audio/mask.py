"""One gain for both ears, band by band, so that both talkers keep their places.

The beams only measure whose sound each band holds. The listener hears the front microphones.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft

from aadstream.audio.convolve import Convolver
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


def hop_frames(rate_hz: int) -> int:
    return int(HOP_S * rate_hz)


def band_centres_hz(rate_hz: int) -> Array:
    return np.fft.rfftfreq(ANALYSIS_HOPS * hop_frames(rate_hz), 1 / rate_hz)


def _power(spectra: Array) -> Array:
    """The offset keeps silence from slow, denormal numbers."""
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
    """Takes a signal apart into bands, and puts its first two channels together again with gains."""

    def __init__(self, rate_hz: int, channels: int) -> None:
        self._hop = hop = hop_frames(rate_hz)
        self._analysis, self._synthesis = _windows(hop)
        self._past = np.zeros((channels, len(self._analysis) - hop), np.float32)
        self._overlap = np.zeros((1, 4, hop), np.float32)
        self._waiting = np.zeros((hop - 1, 4), np.float32)
        self._delayed = self._past[:2].T

    def analyse(self, block: Array) -> Array:
        """`(hops, channels, bands)` of each hop that `block` completes."""
        hop, size = self._hop, len(self._analysis)
        whole = np.concatenate([self._past, block.T], axis=1, dtype=np.float32)
        hops, (across, along) = (whole.shape[1] - size) // hop + 1, whole.strides
        self._past, self._delayed = whole[:, hops * hop :], whole[:2, -len(block) - 2 * hop + 1 : 1 - 2 * hop].T
        frames: Array = np.ndarray((hops, len(whole), size), np.float32, whole, 0, (hop * along, across, along))
        return np.asarray(fft.rfft(frames * self._analysis))

    def synthesise(self, spectra: Array, gains: Array) -> Array:
        """`(frames, 6)` for the last block, laid out as `Beams.filters`."""
        hop, count = self._hop, len(self._delayed)
        kept = (gains[:, :, None] * spectra[:, None, :2]).reshape(len(gains), 4, gains.shape[2])
        frames = fft.irfft(kept)[:, :, -2 * hop :] * self._synthesis
        overlaps = np.concatenate([self._overlap, frames[:, :, hop:]])
        ready = np.concatenate([self._waiting, (frames[:, :, :hop] + overlaps[:-1]).transpose(0, 2, 1).reshape(-1, 4)])
        self._overlap, self._waiting = overlaps[-1:], ready[count:]
        return np.concatenate([ready[:count], self._delayed], axis=1)


class Masker:
    def __init__(self, beams: MaskBeams, block_frames: int) -> None:
        self._beams, self._microphones, bands = beams, beams.direct.shape[2], beams.steepness.shape[1]
        self._fitted = Convolver(beams.unfitted(), block_frames) if beams.adaptive else None
        self._bands = _Bands(beams.rate_hz, self._microphones + 4 * beams.adaptive)
        seconds = np.repeat([SMOOTHING_S, FITTED_SMOOTHING_S][: 1 + beams.adaptive], 2)[:, None]
        self._poles = np.exp(-hop_frames(beams.rate_hz) / (seconds * beams.rate_hz)).astype(np.float32)
        self._smoothed = np.zeros((len(seconds), bands), np.float32)
        self._says = np.vstack([beams.steepness, np.zeros((int(beams.adaptive), bands), np.float32)])
        self._unfitted_says = self._says
        self._fading = np.zeros(0, np.float32)
        self._gains = np.zeros((0, 2, bands), np.float32)

    def fade_to(self, spectra: Array) -> None:
        """Take newly fitted filters, as `partition` makes them."""
        assert self._fitted is not None
        self._fitted.fade_to(spectra, round(FADE_S * self._beams.rate_hz))
        if self._says is self._unfitted_says:
            low = band_centres_hz(self._beams.rate_hz) < min(FITTED_TOP_HZ, 0.475 * self._beams.rate_hz)
            self._says = np.array([self._says[0] * np.where(low, FIXED_SAY, 1), FITTED_STEEPNESS * low], np.float32)
            self._fading = np.linspace(1, 0, round(FADE_S / HOP_S), dtype=np.float32)

    def process(self, microphones: Array) -> Array:
        """The front microphones with each side's gains, and as they are."""
        count, says = self._microphones, self._says
        signals = (
            np.hstack([microphones[:, :count], self._fitted.process(microphones)]) if self._fitted else microphones
        )
        spectra = self._bands.analyse(signals)
        powers = self._beams.powers(spectra[:, :count])
        if self._fitted:
            ears = _power(spectra[:, count:])
            powers = np.concatenate([powers, ears[:, 0::2] + ears[:, 1::2]], axis=1)
        for hop in powers:  # smoothed, and scaled alike within each pair of beams
            hop += self._poles * self._smoothed
            self._smoothed = hop
        if len(self._fading):
            old = np.zeros((len(powers), 1, 1), np.float32)
            old[: len(self._fading), 0, 0], self._fading = self._fading[: len(old)], self._fading[len(old) :]
            says = says + old * (self._unfitted_says - says)
        self._gains = _gains((_lean(powers) * says).sum(axis=1, keepdims=True))
        return self._bands.synthesise(spectra, self._gains)

    def follower(self) -> Callable[[Array], Array]:
        """Passes one part of each block through the gains that the whole of it produced."""
        bands = _Bands(self._beams.rate_hz, 2)
        return lambda part: bands.synthesise(bands.analyse(part[:, :2]), self._gains)
