"""One gain for both ears, band by band, so that both talkers keep their places.

The beams only measure whose sound each band holds. The listener hears the front microphones, which are the first two.

At each hop:

1. The latest window of each microphone is taken apart into bands.
2. A left and a right beam give two smoothed powers in each band.
3. The band's lean is (left - right) / (left + right): 1 if all the power is in the left beam, and -1 if in the right.
4. The gain that keeps the left talker is `EVEN_GAIN` + steepness * lean, held between 0 and `MOST_GAIN`. The gain that
   keeps the right talker has a minus for the plus.
5. The two front microphones are put together again, once with each talker's gains. `Steering` chooses between them.

Adaptive beams add a second pair, fitted to the room by `blind.py`, whose steepness * lean is added in step 4.
This file designs the beams and owns the arrays. The steps themselves run in `compiled/bands.py`.
"""

from collections.abc import Callable

import numpy as np

from aadstream.audio.convolve import Convolver, as_frames
from aadstream.compiled.bands import Filterbank, GainRule, mask
from aadstream.compiled.fourier import roots_of_unity
from aadstream.compiled.lanes import aligned, groups, in_lanes
from aadstream.signals import Array

HOP_S = 0.00175
"""The sound is late by two hops, less the one frame that completes a hop."""
ANALYSIS_HOPS = 10
"""A window reaches this far into the past, which makes its bands narrow and costs no delay."""
SMOOTHING_S = 0.02
"""The time constant of the fixed beams' powers."""
EVEN_GAIN = 0.62
"""The gain of a band in which the beams are equally loud. Being over a half, it keeps a band in doubt."""
MOST_GAIN = 1.2
"""Makes up for the part of the attended talker that lies in the other's bands."""
STEEPNESS = 0.7
"""How far from `EVEN_GAIN` a talker alone would move the gain, if there were no reverberation."""
LEAST_CONTRAST = 0.15
"""Bounds the steepness in bands where the beams can hardly tell the talkers apart."""

FITTED_S = 0.064
"""The length of the fitted beams' filters."""
FITTED_TOP_HZ = 7600
"""Above this, the fixed beams decide alone."""
FITTED_SMOOTHING_S = 0.008
FITTED_STEEPNESS = 0.8
FIXED_WEIGHT = 0.5
"""Beside fitted beams, the fixed ones keep this much of their steepness, so that a poor fit does little harm."""
FADE_S = 0.1
"""The time in which a new fit fades in."""

_FADE_HOPS = round(FADE_S / HOP_S) - 1
_NO_FITTED_SOUND = np.zeros((0, 0), np.float32)


def hop_frames(rate_hz: int) -> int:
    return int(HOP_S * rate_hz)


def band_centres_hz(rate_hz: int) -> Array:
    return np.fft.rfftfreq(ANALYSIS_HOPS * hop_frames(rate_hz), 1 / rate_hz)


def _lean(powers: Array) -> Array:
    """Step 3: from the powers of a pair of beams, `(..., 2, bands)`, to `(..., 1, bands)`."""
    left, right = powers[..., :1, :], powers[..., 1:, :]
    return np.asarray((left - right) / (left + right))


def _gains(shift: Array) -> Array:
    """Step 4: from steepness * lean to `(..., 2, bands)`, the gains that keep the left talker and the right."""
    return np.asarray(np.clip(EVEN_GAIN + np.concatenate([shift, -shift], axis=-2), 0, MOST_GAIN))


class MaskBeams:
    """Delay-and-sum beams in each band, for a head with the responses `direct`, `(2, taps, mics)`, to the talkers.

    If they are `adaptive`, a second pair is fitted on all `inputs`, which may be more than the head has.
    """

    def __init__(self, direct: Array, rate_hz: int, inputs: int, adaptive: bool) -> None:
        self.direct = direct
        self.rate_hz = rate_hz
        self.inputs = inputs
        self.adaptive = adaptive
        self.delay_frames = 2 * hop_frames(rate_hz) - 1

        steering_vectors = self._in_bands(direct)
        power = np.abs(steering_vectors) ** 2
        front_power = power[:, :2].sum(axis=1, keepdims=True)
        total_power = power.sum(axis=1, keepdims=True)
        scale = np.sqrt(front_power) / (total_power + 1e-12)
        self.weights = (steering_vectors.conj() * scale).astype(np.complex64)
        """`(2, mics, bands)`. Each beam gives its talker the power that the two front microphones have together."""

        left_talker_lean, right_talker_lean = _lean(self.powers(steering_vectors))
        contrast = (left_talker_lean - right_talker_lean) / 2
        self.steepness = (STEEPNESS / np.maximum(contrast, LEAST_CONTRAST)).astype(np.float32)
        """`(1, bands)`. Where the two beams hardly differ, a small difference between them counts for more."""

    def _in_bands(self, responses: Array) -> Array:
        """Impulse responses, `(directions, taps, mics)`, as spectra of `(directions, mics, bands)`."""
        cycles = np.outer(np.arange(responses.shape[1]), band_centres_hz(self.rate_hz) / self.rate_hz)
        return np.asarray(responses.transpose(0, 2, 1) @ np.exp(-2j * np.pi * cycles))

    def powers(self, spectra: Array) -> Array:
        """From the microphones' spectra, `(any, mics, bands)`, to the power in each fixed beam, `(any, 2, bands)`."""
        beams = (spectra[:, None] * self.weights).sum(axis=2)
        return np.asarray((beams * beams.conj()).real + np.float32(1e-24))

    def lone_powers(self, responses: Array) -> Array:
        """`(directions, 3, bands)` of a lone sound: steered left, steered right and unprocessed, before any fit."""
        spectra = self._in_bands(responses)
        gains = _gains(self.steepness * _lean(self.powers(spectra)))
        unprocessed = (np.abs(spectra[:, :2]) ** 2).sum(axis=1, keepdims=True)
        return np.concatenate([gains**2 * unprocessed, unprocessed], axis=1)

    def unfitted(self) -> Array:
        """`(taps, inputs, 4)` of zeros. Fitted filters give both ears of the left beam, and then of the right."""
        return np.zeros((round(FITTED_S * self.rate_hz), self.inputs, 4))


def _windows(hop: int) -> tuple[Array, Array]:
    """A long analysis window that falls steeply, and a short synthesis window. Their product is a Hann window."""
    hann = np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop)) ** 2
    rise_frames = (ANALYSIS_HOPS - 1) * hop
    rise = np.sin(np.pi / 2 * (np.arange(rise_frames) + 0.5) / rise_frames)
    fall = np.sqrt(hann[hop:])
    analysis = np.concatenate([rise, fall])
    synthesis = hann / analysis[-2 * hop :]
    return analysis.astype(np.float32), synthesis.astype(np.float32)


def _filterbank(hop: int, microphones: int, fitted_channels: int) -> Filterbank:
    size = ANALYSIS_HOPS * hop
    channel_groups = groups(microphones + fitted_channels)
    analysis, synthesis = _windows(hop)
    return Filterbank(
        microphones=microphones,
        roots=roots_of_unity(size),
        analysis_window=analysis,
        synthesis_window=synthesis / size,  # the inverse transform does not divide by its size
        recent=aligned(channel_groups, size + 2),
        spectra=aligned(channel_groups, size + 2),
        masked=aligned(size + 2),
        spare=aligned(size + 2),
        overlap=np.zeros((2 * hop, 4), np.float32),
    )


def _gain_rule(beams: MaskBeams, pairs: int) -> GainRule:
    hop = hop_frames(beams.rate_hz)
    bands = beams.steepness.shape[1]
    steepness = np.zeros((2, pairs, bands), np.float32)
    steepness[:, :1] = beams.steepness  # the fitted pair counts for nothing until its first fit
    weights = in_lanes(beams.weights.transpose(0, 2, 1))
    return GainRule(
        beam_weights=np.ascontiguousarray(np.moveaxis(weights, 2, 0)),
        powers=np.zeros((2 * pairs, bands), np.float32),
        steepness=steepness,
        fixed_pole=float(np.exp(-hop / (SMOOTHING_S * beams.rate_hz))),
        fitted_pole=float(np.exp(-hop / (FITTED_SMOOTHING_S * beams.rate_hz))),
        even_gain=EVEN_GAIN,
        most_gain=MOST_GAIN,
        fade_hops=_FADE_HOPS,
    )


class _Bands:
    """Runs the five steps on blocks of any length.

    `pairs` is 1 for the fixed beams, and 2 for fixed and fitted ones. With 0 it measures nothing, and is given gains.
    """

    def __init__(self, beams: MaskBeams, pairs: int) -> None:
        self._hop = hop_frames(beams.rate_hz)
        microphones = beams.weights.shape[1] if pairs > 0 else 2
        fitted_channels = 4 if pairs == 2 else 0
        self._bank = _filterbank(self._hop, microphones, fitted_channels)
        self._rule = _gain_rule(beams, pairs)
        self._band_count = beams.steepness.shape[1]
        self._position = 0
        self._fade_end_hop = 0
        self.gains = np.zeros((0, 2, self._band_count), np.float32)
        """`(hops, 2, bands)`, of each hop that the last block completed."""

    def fade_steepness_to(self, steepness: Array) -> None:
        """`steepness` is `(pairs, bands)`."""
        new, old = self._rule.steepness
        old[:] = new
        new[:] = steepness
        self._fade_end_hop = self._position // self._hop + _FADE_HOPS

    def process(self, microphones: Array, fitted: Array = _NO_FITTED_SOUND, gains: Array | None = None) -> Array:
        frames, inputs = microphones.shape
        hops_before = self._position // self._hop
        hops = (self._position + frames) // self._hop - hops_before
        self.gains = np.empty((hops, 2, self._band_count), np.float32) if gains is None else gains
        if inputs < self._bank.microphones or len(self.gains) != hops:
            raise ValueError("The block does not fit the beams, or the gains do not fit the block.")
        output = np.empty((frames, 6), np.float32)
        fade_left = self._fade_end_hop - hops_before
        mask(
            as_frames(microphones),
            fitted,
            output,
            self.gains,
            tuple(self._bank),
            tuple(self._rule),
            self._position,
            fade_left,
        )
        self._position += frames
        return output


class Masker:
    """Applies `MaskBeams` to a stream of blocks."""

    def __init__(self, beams: MaskBeams, block_frames: int) -> None:
        self._beams = beams
        self._bands = _Bands(beams, pairs=2 if beams.adaptive else 1)
        self._fitted_beams = Convolver(beams.unfitted(), block_frames) if beams.adaptive else None
        top_hz = min(FITTED_TOP_HZ, 0.95 * beams.rate_hz / 2)  # the fitted filters roll off over the last 5 %
        is_fitted = band_centres_hz(beams.rate_hz) < top_hz
        fixed_steepness = beams.steepness[0] * np.where(is_fitted, FIXED_WEIGHT, 1)
        fitted_steepness = np.where(is_fitted, FITTED_STEEPNESS, 0)
        self._steepness_once_fitted = np.array([fixed_steepness, fitted_steepness])

    def fade_to(self, spectra: Array) -> None:
        """Take newly fitted filters, as `partition` in `convolve.py` makes them. Until the first, they are zero."""
        assert self._fitted_beams is not None
        self._fitted_beams.fade_to(spectra, round(FADE_S * self._beams.rate_hz))
        self._bands.fade_steepness_to(self._steepness_once_fitted)

    def process(self, microphones: Array) -> Array:
        """`(frames, 6)`: the two front microphones with the left talker's gains, with the right's, and as they are."""
        if self._fitted_beams is None:
            return self._bands.process(microphones)
        return self._bands.process(microphones, self._fitted_beams.process(microphones))

    def follower(self) -> Callable[[Array], Array]:
        """A function that passes one part of the last block, such as one talker, through the gains of the whole."""
        bands = _Bands(self._beams, pairs=0)
        return lambda part: bands.process(part, gains=self._bands.gains)
