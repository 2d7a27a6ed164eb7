"""Tells two talkers apart in a mixture, knowing only roughly where they are.

Spectra are `(bins, frames, microphones)`, and only the two front microphones are used.
"""

import numpy as np
from scipy import fft, ndimage

from aadstream.signals import Array

ITERATIONS = 10
_NEIGHBOURS = 51
_LAG_BAND_HZ = (500, 5000)
_LAG_RATE_HZ, _LONGEST_LAG_S = 16_000, 0.001


def lag_peaks(cross: Array, bin_hz: float) -> tuple[Array, Array]:
    """For each column of cross-spectra: by how many seconds the left ear leads, and how clearly, from 0 to 1."""
    low, high = (min(round(hz / bin_hz), len(cross)) for hz in _LAG_BAND_HZ)
    size, most = round(_LAG_RATE_HZ / bin_hz), round(_LONGEST_LAG_S * _LAG_RATE_HZ)
    phases = np.zeros_like(cross[:high])
    phases[low:] = cross[low:high] / (np.abs(cross[low:high]) + 1e-30)
    fits = fft.irfft(phases, size, axis=0)[np.arange(most, -most - 1, -1)] * size / (2 * (high - low))
    return (fits.argmax(axis=0) - most) / _LAG_RATE_HZ, fits.max(axis=0)


def _unmixing(spectra: Array, directions: Array) -> Array:
    """Independent vector analysis by auxiliary functions (Ono 2011), with each talker's level varying over time.

    It starts from a null on each of `directions`, `(bins, talkers, microphones)`, so that left stays left.
    """
    one, two = spectra[..., 0], spectra[..., 1]
    cross = one * two.conj()
    products = np.stack([np.abs(one) ** 2, np.abs(two) ** 2, cross.real, cross.imag], axis=1)
    products /= products[:, :2].mean(axis=(1, 2), keepdims=True) + 1e-30
    usual, products = products.mean(axis=2), products.reshape(-1, products.shape[2])
    rows = directions[:, ::-1, ::-1] * [1, -1] + 1e-6 * np.eye(2)
    for _ in range(ITERATIONS):
        mixed = rows[..., 0] * rows[..., 1].conj()
        terms = np.concatenate([np.abs(rows) ** 2, 2 * mixed.real[..., None], -2 * mixed.imag[..., None]], axis=2)
        terms /= np.abs(terms @ usual[..., None]) + 1e-12
        levels = terms.transpose(1, 0, 2).reshape(2, -1).astype(np.float32) @ products
        weights = 1 / (levels / (levels.mean(axis=1, keepdims=True) + 1e-30) + 1e-3)
        for talker, (a, d, real, imaginary) in enumerate((products @ weights.T).reshape(-1, 4, 2).astype(float).T):
            b, loading, (p, q) = real + 1j * imaginary, 1e-5 * (a + d) + 1e-20, rows[:, 1 - talker].T
            row = np.stack([(d + loading) * q + b * p, -b.conj() * q - (a + loading) * p], axis=1).conj()
            rows[:, talker] = row / np.linalg.norm(row, axis=1, keepdims=True)
    return np.asarray(rows, np.complex64)


def left_shares(spectra: Array, directions: Array) -> Array:
    """`(bins, frames)`: near 1 where the left talker is alone, and near 0 where the right one is."""
    powers = np.abs(spectra[..., :2] @ _unmixing(spectra, directions).transpose(0, 2, 1)) ** 2
    lean = (powers[..., 0] - powers[..., 1]) / (powers[..., 0] + powers[..., 1] + 1e-30)
    for _ in range(2):  # a bin that runs against its neighbours and the whole has the talkers the wrong way round
        course = lean - lean.mean(axis=1, keepdims=True)
        course /= np.linalg.norm(course, axis=1, keepdims=True) + 1e-9
        others = course.mean(axis=0) + 2 * (ndimage.uniform_filter1d(course, _NEIGHBOURS, 0) - course / _NEIGHBOURS)
        lean[(course * others).sum(axis=1) < 0] *= -1
    return np.asarray(0.5 + lean / (1 + lean**2))
