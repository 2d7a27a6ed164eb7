"""Canonical correlation analysis of EEG and a speech envelope (de Cheveigné et al. 2018), from sums of products.

A **row** is one moment: the EEG of the quarter second that follows it, and then the envelope around it.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from aadstream.signals import Array

RATE_HZ = 128
BAND_HZ = (0.5, 14.0)
STEP = 4
"""Lags are 31 ms apart, which is enough for that band."""
EEG_TAPS = np.arange(16, 49, STEP)
ENVELOPE_TAPS = np.arange(0, 33, STEP)
"""Which of `CONTEXT + 1` samples a row takes. Its moment is sample 16."""
CONTEXT = 48
COMPONENTS = 6
ENVELOPE_RIDGE = 0.01


class Filters(NamedTuple):
    """Pairs of filters whose outputs correlate while the envelope is the attended talker's."""

    eeg: Array
    """`(components, CONTEXT + 1, channels)`"""
    envelope: Array
    """`(components, CONTEXT + 1)`"""
    weights: Array
    """How much each component's correlation counts."""


class Pairs(NamedTuple):
    """The same as columns that multiply rows."""

    eeg: Array
    envelope: Array
    weights: Array

    def filters(self) -> Filters:
        components = len(self.weights)
        channels = len(self.eeg) // len(EEG_TAPS)
        eeg = np.zeros((components, CONTEXT + 1, channels))
        eeg[:, EEG_TAPS] = self.eeg.T.reshape(components, len(EEG_TAPS), channels)
        envelope = np.zeros((components, CONTEXT + 1))
        envelope[:, ENVELOPE_TAPS] = self.envelope.T
        return Filters(eeg, envelope, self.weights)


def eeg_rows(eeg: Array, starts: Array) -> Array:
    """`(rows, taps * channels)`, for the rows whose samples begin at `starts`."""
    return np.asarray(eeg[starts[:, None] + EEG_TAPS].reshape(len(starts), len(EEG_TAPS) * eeg.shape[1]))


def envelope_rows(envelope: Array, starts: Array) -> Array:
    return np.asarray(envelope[starts[:, None] + ENVELOPE_TAPS])


def with_ridge(products: Array, strength: float) -> Array:
    """`strength` is relative to the mean power."""
    return np.asarray(products + (strength * np.trace(products) / len(products) + 1e-12) * np.eye(len(products)))


def canonical_pairs(eeg_factor: Array, cross: Array, envelope_products: Array) -> Pairs:
    """`eeg_factor` is the lower Cholesky factor of the EEG's products, and `cross` is EEG by envelope."""
    envelope_factor = linalg.cholesky(with_ridge(envelope_products, ENVELOPE_RIDGE), lower=True)
    half_white = linalg.solve_triangular(eeg_factor, cross, lower=True)
    white = linalg.solve_triangular(envelope_factor, half_white.T, lower=True).T
    left, correlations, right = linalg.svd(white, full_matrices=False)
    squares = correlations[:COMPONENTS] ** 2
    return Pairs(
        eeg=linalg.solve_triangular(eeg_factor.T, left[:, :COMPONENTS]),
        envelope=linalg.solve_triangular(envelope_factor.T, right[:COMPONENTS].T),
        weights=squares / max(squares.sum(), 1e-30),
    )
