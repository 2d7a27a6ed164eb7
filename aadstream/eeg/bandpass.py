"""The causal band-pass."""

import numpy as np
from scipy import signal

from aadstream.signals import Array


def design_bandpass(band_hz: tuple[float, float], rate_hz: float) -> Array:
    """Butterworth sections: second order below the band, which rings briefly, and fourth order above."""
    high_pass = signal.butter(2, band_hz[0], "highpass", fs=rate_hz, output="sos")
    low_pass = signal.butter(4, band_hz[1], "lowpass", fs=rate_hz, output="sos")
    return np.vstack([high_pass, low_pass])


class BandPass:
    """Filters one hop at a time, primed with the first sample so that an offset causes no swing.

    A hop of a linear filter is one matrix applied to the state and the input, which costs a fraction
    of a call to `sosfilt`. The matrix is found by passing the identity through `sosfilt`.
    """

    def __init__(self, band_hz: tuple[float, float], rate_hz: float, channels: int, hop_samples: int) -> None:
        sections = design_bandpass(band_hz, rate_hz)
        order = 2 * len(sections)
        self._order = order
        identity = np.eye(order + hop_samples)
        state = identity[:order].reshape(len(sections), 2, -1)
        output, state = signal.sosfilt(sections, identity[order:], axis=0, zi=state)
        self._matrix = np.vstack([state.reshape(order, -1), output])
        self._at_rest = signal.sosfilt_zi(sections).reshape(order, 1)
        self._work = np.zeros((order + hop_samples, channels))
        self._primed = False

    def process(self, hop: Array) -> Array:
        order = self._order
        if not self._primed:
            self._work[:order] = self._at_rest * hop[0]
            self._primed = True
        self._work[order:] = hop
        result: Array = self._matrix @ self._work
        self._work[:order] = result[:order]
        return result[order:]
