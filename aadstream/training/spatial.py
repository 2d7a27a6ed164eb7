"""Common spatial patterns (CSP) in a bank of bands, with its settings chosen on the training trials."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, signal

from aadstream.signals import Array
from aadstream.training.examples import Example, WindowSet
from aadstream.training.splits import by_trial

Band = tuple[float, float]
BANDS = DELTA, THETA, ALPHA, BETA, BROAD = (0, 4), (4, 8), (8, 14), (14, 30), (8, 30)
Layout = Mapping[Band, int]
"""How many filters each band gets. They are taken as a block: single ranks change places from fold to fold."""
SHRINKAGES = (0.03, 0.003, 0.3)
"""With too few trials to choose by, the first of these and the first layout are taken."""
PAIRS = 3
_MOST_VALUES = 2**23


def band_filter(band: Band, taps: int, rate_hz: int) -> Array:
    edges = band if band[0] else band[1]
    return np.asarray(signal.firwin(taps, edges, pass_zero=not band[0], window=("kaiser", 2.0), fs=rate_hz))


def common_spatial_patterns(left: Array, right: Array, shrinkage: float) -> Array:
    """Filters as columns, from the most power when right is attended to the most when left is.

    `shrinkage` pulls both covariances towards white, which also restores the rank that referencing took.
    """
    white = np.trace(left + right) / (2 * len(left)) * np.eye(len(left))
    left, right = ((1 - shrinkage) * covariance + shrinkage * white for covariance in (left, right))
    return np.asarray(linalg.eigh(left, left + right)[1])


def discriminant(features: Array, left: Array) -> tuple[Array, float]:
    """Linear discriminant analysis with Ledoit-Wolf shrinkage and equal priors: weights and bias of the log odds."""
    from sklearn.covariance import ledoit_wolf

    means = features[left].mean(axis=0), features[~left].mean(axis=0)
    centred = features - np.where(left[:, None], *means)
    scale = centred.std(axis=0) + 1e-9
    covariance = ledoit_wolf(centred / scale, assume_centered=True)[0] + 1e-6 * np.eye(len(scale))
    weights = np.linalg.solve(covariance, (means[0] - means[1]) / scale) / scale
    return weights, float(-weights @ (means[0] + means[1]) / 2)


@dataclass(frozen=True)
class Bank:
    """Each row is one filter in time and one in space, which together give a feature."""

    temporal: Array
    spatial: Array
    features: Array
    """`(windows, filters)` on the training windows."""
    left: Array
    patterns: Array
    """Each filter's pattern on the scalp."""


class Sample:
    """Some of the training windows, with their covariance in every band."""

    def __init__(self, windows: WindowSet, channels: int, taps: int, rate_hz: int) -> None:
        chosen = windows.spread(max(400, _MOST_VALUES // channels // max(channels, windows.length // 2)))
        self.left, self.trials = windows.targets[chosen] > 0.5, windows.trials[chosen]
        self.filters: dict[Band, Array] = {band: band_filter(band, taps, rate_hz) for band in BANDS}
        self._eeg = np.ascontiguousarray(windows[chosen][:, :, :channels].transpose(0, 2, 1))
        self._matrices, self._covariances = {}, {}
        for band, values in self.filters.items():
            matrix = linalg.convolution_matrix(values, windows.length, "valid" if windows.context else "same")
            self._matrices[band] = matrix.T.astype(np.float32)
            filtered = self._filtered(band, self._eeg)
            self._covariances[band] = filtered @ filtered.transpose(0, 2, 1) / len(matrix)

    def _filtered(self, band: Band, series: Array) -> Array:
        return np.asarray(series.reshape(-1, series.shape[2]) @ self._matrices[band]).reshape(*series.shape[:2], -1)

    def class_means(self, band: Band, among: Array) -> tuple[Array, Array]:
        """Loud windows, such as those with a blink, count no more than a typical one."""
        values = self._covariances[band]
        power = np.einsum("wcc->w", values)
        weights = among / np.maximum(power, np.median(power[among]))
        shares = [(weights * side / (weights @ side)).astype(np.float32) for side in (self.left, ~self.left)]
        left, right = (np.tensordot(share, values, 1).astype(float) for share in shares)
        return left, right

    def log_power(self, band: Band, spatial: Array) -> Array:
        sources = self._filtered(band, spatial.T.astype(np.float32) @ self._eeg)
        return np.asarray(np.log(np.mean(sources**2, axis=2) + 1e-9), float)


def _pairs(channels: int) -> int:
    return max(1, min(PAIRS, (channels - 1) // 2))


def _outermost(filters: Array) -> Array:
    """Alternately from each end, and never the mean of all channels, which the reference has made 0."""
    mean = np.argmax(np.abs(filters.sum(axis=0)) / np.linalg.norm(filters, axis=0))
    order = [index for pair in range(_pairs(len(filters))) for index in (pair, -1 - pair)]
    return np.delete(filters, mean, axis=1)[:, order]


Choice = tuple[float, list[tuple[Band, int]]]
"""A shrinkage, and which filters to take: a band, and a rank in the order of `_outermost`."""

InnerFold = tuple[Array, dict[tuple[Band, float], Array]]
"""Which windows are held out, and every window's features by filters that have not seen those."""


def _inner_folds(source: Sample, examples: Sequence[Example]) -> list[InnerFold]:
    folds, left = [], source.left
    for fold in by_trial(examples, 5):
        held = np.isin(source.trials, fold.test)
        if held.any() and min(left[~held].sum(), (~left[~held]).sum()) >= 2:
            features = {}
            for band in source.filters:
                means = source.class_means(band, ~held)
                for shrinkage in SHRINKAGES:
                    filters = _outermost(common_spatial_patterns(*means, shrinkage))
                    features[band, shrinkage] = source.log_power(band, filters)
            folds.append((held, features))
    return folds


def _separation(choice: Choice, folds: list[InnerFold], left: Array) -> float:
    """How far the held-out log odds lie on the correct side, in their own standard deviations."""
    log_odds = np.zeros(len(left))
    for held, features in folds:
        chosen = np.stack([features[band, choice[0]][:, rank] for band, rank in choice[1]], axis=1)
        weights, bias = discriminant(chosen[~held], left[~held])
        log_odds[held] = chosen[held] @ weights + bias
    return float(np.mean(log_odds * np.where(left, 1, -1)) / (log_odds.std() + 1e-12))


def fit_bank(windows: WindowSet, channels: int, taps: int, rate_hz: int, layouts: Sequence[Layout]) -> Bank:
    """The layout and the shrinkage are chosen on folds of the training trials alone."""
    windows.require_both_sides()
    source = Sample(windows, channels, taps, rate_hz)
    folds, left = _inner_folds(source, windows.examples), source.left
    ranks = 2 * _pairs(channels)
    choices = [
        (shrinkage, [(band, rank % ranks) for band, count in layout.items() for rank in range(count)])
        for shrinkage, layout in itertools.product(SHRINKAGES, layouts)
    ]
    shrinkage, names = max(choices, key=lambda choice: _separation(choice, folds, left))
    means = {band: source.class_means(band, np.ones(len(left), bool)) for band, _ in names}
    filters = {band: _outermost(common_spatial_patterns(*pair, shrinkage)) for band, pair in means.items()}
    return Bank(
        np.array([source.filters[band] for band, _ in names]),
        np.array([filters[band][:, rank] for band, rank in names]),
        np.hstack([source.log_power(band, filters[band][:, [rank]]) for band, rank in names]),
        left,
        np.array([np.add(*means[band]) @ filters[band][:, rank] for band, rank in names]),
    )
