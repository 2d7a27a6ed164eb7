"""Tells two talkers apart in a mixture, knowing only roughly where they are.

`front` is always the spectra of the two front microphones: `(2, bins, frames)`, with the left one first.
"""

import numpy as np
from scipy import fft, ndimage

from aadstream.signals import Array

ITERATIONS = 10
_NEIGHBOURS = 51
_LAG_BAND_HZ = (500, 5000)
_LAG_RATE_HZ = 16_000
_LONGEST_LAG_S = 0.001


def lag_peaks(cross: Array, bin_hz: float) -> tuple[Array, Array]:
    """For each column of cross-spectra: by how many seconds the left ear leads, and how clearly, from 0 to 1.

    This is the cross-correlation with the phase transform (GCC-PHAT).
    """
    low, high = (min(round(hz / bin_hz), len(cross)) for hz in _LAG_BAND_HZ)
    size = round(_LAG_RATE_HZ / bin_hz)
    longest = round(_LONGEST_LAG_S * _LAG_RATE_HZ)
    phases = np.zeros((cross.shape[1], size // 2 + 1), cross.dtype)
    phases[:, low:high] = (cross[low:high] * (1 / (np.abs(cross[low:high]) + 1e-30))).T
    lags = np.arange(-longest, longest + 1)
    correlations = fft.irfft(phases, size)[:, -lags] * size / (2 * (high - low))
    return lags[correlations.argmax(axis=1)] / _LAG_RATE_HZ, correlations.max(axis=1)


def _products(front: Array) -> Array:
    """`(4, bins, frames)`: each microphone's power, and both parts of their cross-spectrum. Each bin has unit power."""
    products = np.empty((4, *front.shape[1:]), np.float32)
    cross = front[0] * front[1].conj()
    products[:2] = np.abs(front) ** 2
    products[2] = cross.real
    products[3] = cross.imag
    products /= products[:2].mean(axis=(0, 2))[:, None] + 1e-30
    return products


def _power_factors(row: Array) -> Array:
    """`(4, bins)`: times `_products` and summed, they give the power that an unmixing row of `(2, bins)` puts out."""
    cross = row[0] * row[1].conj()
    return np.array([np.abs(row[0]) ** 2, np.abs(row[1]) ** 2, 2 * cross.real, -2 * cross.imag])


def _updated_row(covariance: Array, other_row: Array) -> Array:
    """The unmixing row whose output is uncorrelated with the other row's, given a weighted sum of `_products`."""
    left_power, right_power, real, imaginary = covariance.astype(float)
    cross = real + 1j * imaginary
    loading = 1e-5 * (left_power + right_power) + 1e-20
    on_left = (right_power + loading) * other_row[1] + cross * other_row[0]
    on_right = -cross.conj() * other_row[1] - (left_power + loading) * other_row[0]
    row = np.array([on_left, on_right]).conj()
    return np.asarray(row * (1 / np.linalg.norm(row, axis=0)))


def _unmixing(front: Array, directions: Array) -> Array:
    """Independent vector analysis by auxiliary functions (Ono 2011), with each talker's level varying over time.

    It starts from a null on the other talker's direction, so that left stays left. Both `directions` and the result
    are `(talkers, microphones, bins)`.
    """
    products = _products(front)
    mean_products = products.mean(axis=2)
    products = products.reshape(-1, products.shape[2])
    rows = directions[::-1, ::-1] * np.array([[1], [-1]]) + 1e-6 * np.eye(2)[:, :, None]
    for _ in range(ITERATIONS):
        for talker in range(2):
            factors = _power_factors(rows[talker])
            factors /= np.abs((factors * mean_products).sum(axis=0)) + 1e-12
            frame_powers = factors.astype(np.float32).ravel() @ products
            frame_weights = 1 / (frame_powers / (frame_powers.mean() + 1e-30) + 1e-3)
            covariance = (products @ frame_weights).reshape(4, -1)
            rows[talker] = _updated_row(covariance, rows[1 - talker])
    return np.asarray(rows, np.complex64)


def left_shares(front: Array, directions: Array) -> Array:
    """`(bins, frames)`: near 1 where the left talker is alone, and near 0 where the right one is."""
    rows = _unmixing(front, directions)[..., None]
    left, right = (np.abs(row[0] * front[0] + row[1] * front[1]) ** 2 for row in rows)
    lean = (left - right) / (left + right + 1e-30)
    for _ in range(2):  # a bin that runs against its neighbours and the whole has the talkers the wrong way round
        course = lean - lean.mean(axis=1, keepdims=True)
        course /= np.linalg.norm(course, axis=1, keepdims=True) + 1e-9
        neighbours = ndimage.uniform_filter1d(course, _NEIGHBOURS, axis=0) - course / _NEIGHBOURS
        agreement = np.vecdot(course, course.mean(axis=0) + 2 * neighbours)
        lean[agreement < 0] *= -1
    return np.asarray(0.5 + lean / (1 + lean**2))
