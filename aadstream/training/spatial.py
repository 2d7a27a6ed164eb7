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
DELTA = (0, 4)
THETA = (4, 8)
ALPHA = (8, 14)
BETA = (14, 30)
BROAD = (8, 30)
BANDS = (DELTA, THETA, ALPHA, BETA, BROAD)
Layout = Mapping[Band, int]
"""How many filters each band gets. They are taken as a block: single ranks change places from fold to fold."""
SHRINKAGES = (0.03, 0.003, 0.3)
"""With too few trials to choose by, the first of these and the first layout are taken."""
PAIRS = 3
_MOST_VALUES = 2**23


def band_filter(band: Band, taps: int, rate_hz: int) -> Array:
    low_hz, high_hz = band
    is_low_pass = low_hz == 0
    edges = high_hz if is_low_pass else band
    return np.asarray(signal.firwin(taps, edges, pass_zero=is_low_pass, window=("kaiser", 2.0), fs=rate_hz))


def common_spatial_patterns(left: Array, right: Array, shrinkage: float) -> Array:
    """Filters as columns, from the most power when right is attended to the most when left is.

    `shrinkage` pulls both covariances towards white, which also restores the rank that referencing took.
    """
    white = np.trace(left + right) / (2 * len(left)) * np.eye(len(left))
    left = (1 - shrinkage) * left + shrinkage * white
    right = (1 - shrinkage) * right + shrinkage * white
    return np.asarray(linalg.eigh(left, left + right)[1])


def discriminant(features: Array, left: Array) -> tuple[Array, float]:
    """Linear discriminant analysis with Ledoit-Wolf shrinkage and equal priors: weights and bias of the log odds."""
    from sklearn.covariance import ledoit_wolf

    left_mean = features[left].mean(axis=0)
    right_mean = features[~left].mean(axis=0)
    centred = features - np.where(left[:, None], left_mean, right_mean)
    scale = centred.std(axis=0) + 1e-9
    covariance = ledoit_wolf(centred / scale, assume_centered=True)[0] + 1e-6 * np.eye(len(scale))
    weights = np.linalg.solve(covariance, (left_mean - right_mean) / scale) / scale
    bias = float(-weights @ (left_mean + right_mean) / 2)
    return weights, bias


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
        fitting_windows = _MOST_VALUES // channels // max(channels, windows.length // 2)
        chosen = windows.spread(max(400, fitting_windows))
        self.left = windows.targets[chosen] > 0.5
        self.trials = windows.trials[chosen]
        self.filters: dict[Band, Array] = {band: band_filter(band, taps, rate_hz) for band in BANDS}
        self._eeg = np.ascontiguousarray(windows[chosen][:, :, :channels].transpose(0, 2, 1))
        self._matrices = {}
        self._covariances = {}
        for band, values in self.filters.items():
            matrix = linalg.convolution_matrix(values, windows.length, "valid" if windows.context else "same")
            self._matrices[band] = matrix.T.astype(np.float32)
            filtered = self._filtered(band, self._eeg)
            self._covariances[band] = filtered @ filtered.transpose(0, 2, 1) / len(matrix)

    def _filtered(self, band: Band, series: Array) -> Array:
        rows = series.reshape(-1, series.shape[2])
        return np.asarray(rows @ self._matrices[band]).reshape(*series.shape[:2], -1)

    def class_means(self, band: Band, among: Array) -> tuple[Array, Array]:
        """Loud windows, such as those with a blink, count no more than a typical one."""
        values = self._covariances[band]
        power = np.einsum("wcc->w", values)
        weights = among / np.maximum(power, np.median(power[among]))

        def mean_of(side: Array) -> Array:
            shares = (weights * side / (weights @ side)).astype(np.float32)
            return np.tensordot(shares, values, 1).astype(float)

        return mean_of(self.left), mean_of(~self.left)

    def log_power(self, band: Band, spatial: Array) -> Array:
        sources = self._filtered(band, spatial.T.astype(np.float32) @ self._eeg)
        return np.asarray(np.log(np.mean(sources**2, axis=2) + 1e-9), float)


def _pairs(channels: int) -> int:
    return max(1, min(PAIRS, (channels - 1) // 2))


def _outermost(filters: Array) -> Array:
    """Alternately from each end, and never the mean of all channels, which the reference has made 0."""
    mean = np.argmax(np.abs(filters.sum(axis=0)) / np.linalg.norm(filters, axis=0))
    order = []
    for pair in range(_pairs(len(filters))):
        order += [pair, -1 - pair]
    return np.delete(filters, mean, axis=1)[:, order]


Choice = tuple[float, list[tuple[Band, int]]]
"""A shrinkage, and which filters to take: a band, and a rank in the order of `_outermost`."""

InnerFold = tuple[Array, dict[tuple[Band, float], Array]]
"""Which windows are held out, and every window's features by filters that have not seen those."""


def _inner_folds(sample: Sample, examples: Sequence[Example]) -> list[InnerFold]:
    folds = []
    for fold in by_trial(examples, 5):
        held = np.isin(sample.trials, fold.test)
        training_left = sample.left[~held]
        if held.any() and training_left.sum() >= 2 and (~training_left).sum() >= 2:
            features = {}
            for band in sample.filters:
                means = sample.class_means(band, ~held)
                for shrinkage in SHRINKAGES:
                    filters = _outermost(common_spatial_patterns(*means, shrinkage))
                    features[band, shrinkage] = sample.log_power(band, filters)
            folds.append((held, features))
    return folds


def _separation(choice: Choice, folds: list[InnerFold], left: Array) -> float:
    """How far the held-out log odds lie on the correct side, in their own standard deviations."""
    shrinkage, selection = choice
    log_odds = np.zeros(len(left))
    for held, features in folds:
        chosen = np.stack([features[band, shrinkage][:, rank] for band, rank in selection], axis=1)
        weights, bias = discriminant(chosen[~held], left[~held])
        log_odds[held] = chosen[held] @ weights + bias
    return float(np.mean(log_odds * np.where(left, 1, -1)) / (log_odds.std() + 1e-12))


def fit_bank(windows: WindowSet, channels: int, taps: int, rate_hz: int, layouts: Sequence[Layout]) -> Bank:
    """The layout and the shrinkage are chosen on folds of the training trials alone."""
    windows.require_both_sides()
    sample = Sample(windows, channels, taps, rate_hz)
    folds = _inner_folds(sample, windows.examples)
    ranks = 2 * _pairs(channels)
    choices: list[Choice] = []
    for shrinkage, layout in itertools.product(SHRINKAGES, layouts):
        selection = []
        for band, count in layout.items():
            selection += [(band, rank % ranks) for rank in range(count)]
        choices.append((shrinkage, selection))
    shrinkage, selection = max(choices, key=lambda choice: _separation(choice, folds, sample.left))
    all_windows = np.ones(len(sample.left), bool)
    means = {band: sample.class_means(band, all_windows) for band, _ in selection}
    filters = {band: _outermost(common_spatial_patterns(*pair, shrinkage)) for band, pair in means.items()}
    return Bank(
        temporal=np.array([sample.filters[band] for band, _ in selection]),
        spatial=np.array([filters[band][:, rank] for band, rank in selection]),
        features=np.hstack([sample.log_power(band, filters[band][:, [rank]]) for band, rank in selection]),
        left=sample.left,
        patterns=np.array([np.add(*means[band]) @ filters[band][:, rank] for band, rank in selection]),
    )
