"""Causal speech envelopes."""

from collections.abc import Callable

import numpy as np
from scipy import signal

from aadstream.errors import choose
from aadstream.signals import Array

POWER = 0.6
SMOOTHING_HZ = 40.0
_HILBERT_S = 0.004


class _Decimated:
    """A low-pass that keeps every `factor`-th frame, alike for any chunking."""

    def __init__(self, cutoff_hz: float, rate_hz: float, factor: int, channels: int) -> None:
        self._sections = signal.butter(4, cutoff_hz, fs=rate_hz, output="sos")
        self._state = np.zeros((len(self._sections), 2, channels))
        self._factor = factor
        self._skip = 0

    def process(self, frames: Array) -> Array:
        smooth, self._state = signal.sosfilt(self._sections, frames, axis=0, zi=self._state)
        kept: Array = smooth[self._skip :: self._factor]
        self._skip = (self._skip - len(frames)) % self._factor
        return kept


def _gammatone(rate_hz: float, channels: int) -> Callable[[Array], Array]:
    """Fifteen fourth-order gammatone bands from 150 Hz to 4 kHz, each compressed, then summed."""
    ends = np.log(1 + 0.00437 * np.array([150, min(4000, 0.45 * rate_hz)]))
    centres_hz = np.expm1(np.linspace(ends[0], ends[1], 15)) / 0.00437  # evenly spaced in ERBs
    radii = np.exp(-2 * np.pi * 1.019 * 24.7 * (1 + 0.00437 * centres_hz) / rate_hz)
    poles = radii * np.exp(2j * np.pi * centres_hz / rate_hz)
    bands = [np.array([[(1 - abs(p)) ** 2, 0, 0, 1, -2 * p, p**2]] * 2) for p in poles]
    states = np.zeros((len(bands), 2, 2, channels), complex)

    def rectify(frames: Array) -> Array:
        total = np.zeros(frames.shape)
        for index, sections in enumerate(bands):
            band, states[index] = signal.sosfilt(sections, frames, axis=0, zi=states[index])
            total += np.abs(2 * band) ** POWER
        return total

    return rectify


def _hilbert(rate_hz: float, channels: int) -> Callable[[Array], Array]:
    """The magnitude of the analytic signal, from a short FIR Hilbert transformer."""
    half = round(_HILBERT_S * rate_hz)
    lags = np.arange(-half, half + 1)
    odd = lags % 2 == 1
    taps = np.zeros(len(lags), complex)
    taps[odd] = 2j / (np.pi * lags[odd]) * np.hamming(len(lags))[odd]
    taps[half] = 1  # the signal itself is the real part
    state = np.zeros((2 * half, channels), complex)

    def rectify(frames: Array) -> Array:
        analytic, state[:] = signal.lfilter(taps, [1.0], frames, axis=0, zi=state)
        return np.asarray(np.abs(analytic))

    return rectify


ENVELOPES = {"gammatone": _gammatone, "hilbert": _hilbert}


class Envelope:
    """Sound in, its envelope out at `rate_hz` (about 250 Hz). Output k belongs to time k / `rate_hz`."""

    def __init__(self, kind: str, audio_hz: int, channels: int = 2) -> None:
        factor = max(1, audio_hz // 11_025)
        inner_hz = audio_hz / factor
        self._thin = _Decimated(4500, audio_hz, factor, channels) if factor > 1 else None
        self._rectify = choose("envelope", kind, ENVELOPES)(inner_hz, channels)
        self._smooth = _Decimated(SMOOTHING_HZ, inner_hz, int(inner_hz // 250), channels)
        self.rate_hz = inner_hz / (inner_hz // 250)

    def process(self, frames: Array) -> Array:
        if self._thin and len(frames):
            frames = self._thin.process(frames)
        if not len(frames):
            return np.zeros(frames.shape)
        # The offset keeps digital silence from decaying into denormal numbers, which are very slow.
        return self._smooth.process(self._rectify(np.asarray(frames, float) + 1e-20))


def sample_envelopes(envelopes: Array, rate_hz: float, times_s: Array) -> Array:
    """Interpolate at these times from the first envelope sample, holding the ends."""
    place = np.clip(times_s * rate_hz, 0, len(envelopes) - 1)
    below = place.astype(int)
    above = np.minimum(below + 1, len(envelopes) - 1)
    share = (place - below)[:, None]
    result: Array = envelopes[below] * (1 - share) + envelopes[above] * share
    return result
