"""Common spatial patterns (CSP) in a bank of bands, with its settings chosen on the training trials."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, signal

from aadstream.common import Array
from aadstream.training.examples import Example, WindowSet
from aadstream.training.splits import by_trial

Band = tuple[float, float]
BANKS: tuple[tuple[Band, ...], ...] = (
    ((8, 30),),
    ((8, 14), (14, 30)),
    ((0, 4), (4, 8), (8, 14), (14, 30)),
)
SHRINKAGES = (0.003, 0.03, 0.3)
PAIRS = (1, 2, 3)
_COVARIANCE_VALUES = 2**23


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
    """Each row is one filter in time and one in space, whose log power is a feature."""

    temporal: Array
    spatial: Array
    features: Array
    """`(windows, filters)` on the training windows."""
    left: Array
    patterns: Array
    """Each filter's pattern on the scalp."""


class _Covariances:
    """Of every training window in every band."""

    def __init__(self, windows: WindowSet, channels: int, taps: int, rate_hz: int) -> None:
        chosen = windows.spread(max(400, _COVARIANCE_VALUES // channels**2))
        self.left, self.trials = windows.targets[chosen] > 0.5, windows.trials[chosen]
        self.filters = {band: band_filter(band, taps, rate_hz) for bank in BANKS for band in bank}
        self.values = {}
        for band, taps_ in self.filters.items():
            matrix = linalg.convolution_matrix(taps_, windows.length, "valid").astype(np.float32)
            filtered = (matrix @ batch[:, :, :channels] for batch in windows.batches(chosen))
            self.values[band] = np.concatenate([x.transpose(0, 2, 1) @ x / len(matrix) for x in filtered])

    def class_means(self, band: Band, among: Array) -> list[Array]:
        """Loud windows, such as those with a blink, count no more than a typical one."""
        values = self.values[band]
        power = np.einsum("wcc->w", values)
        weights = among / np.maximum(power, np.median(power[among]))
        shares = [(weights * side / (weights @ side)).astype(np.float32) for side in (self.left, ~self.left)]
        return [np.tensordot(share, values, 1).astype(float) for share in shares]

    def log_power(self, band: Band, filters: Array) -> Array:
        values = self.values[band]
        outer = np.einsum("cf,df->cdf", filters, filters).reshape(-1, filters.shape[1]).astype(np.float32)
        return np.log(np.maximum(values.reshape(len(values), -1) @ outer, 1e-9), dtype=float)


def _outermost(filters: Array, pairs: int) -> Array:
    """Alternately from each end."""
    count = filters.shape[1]
    order = [index for pair in range(min(pairs, count // 2)) for index in (pair, count - 1 - pair)]
    return filters[:, order]


def _choose(covariances: _Covariances, examples: Sequence[Example]) -> tuple[tuple[Band, ...], float, int]:
    """The setting whose held-out log odds separate the sides best, over folds of whole training trials."""
    candidates = list(itertools.product(BANKS, SHRINKAGES, PAIRS))
    left = covariances.left
    log_odds = np.zeros((len(candidates), len(left)))
    for fold in by_trial(examples, 5):
        held = np.isin(covariances.trials, fold.test)
        if min(left[~held].sum(), (~left[~held]).sum()) < 2:
            continue
        features = {}
        for band in covariances.filters:
            means = covariances.class_means(band, ~held)
            for shrinkage in SHRINKAGES:
                filters = _outermost(common_spatial_patterns(means[0], means[1], shrinkage), max(PAIRS))
                features[band, shrinkage] = covariances.log_power(band, filters)
        for index, (bank, shrinkage, pairs) in enumerate(candidates):
            chosen = np.hstack([features[band, shrinkage][:, : 2 * pairs] for band in bank])
            weights, bias = discriminant(chosen[~held], left[~held])
            log_odds[index, held] = chosen[held] @ weights + bias
    if not log_odds.any():
        return BANKS[1], SHRINKAGES[1], PAIRS[0]
    margins = log_odds * np.where(left, 1, -1)
    return candidates[int(np.argmax(margins.mean(axis=1) / (log_odds.std(axis=1) + 1e-12)))]


def fit_bank(examples: Sequence[Example], channels: int, window: int, taps: int, rate_hz: int) -> Bank:
    windows = WindowSet(examples, window, taps - 1)
    windows.require_both_sides()
    covariances = _Covariances(windows, channels, taps, rate_hz)
    bank, shrinkage, pairs = _choose(covariances, examples)
    temporal, spatial, features, patterns = [], [], [], []
    for band in bank:
        left, right = covariances.class_means(band, np.ones(len(covariances.left), bool))
        filters = _outermost(common_spatial_patterns(left, right, shrinkage), pairs)
        temporal += [covariances.filters[band]] * filters.shape[1]
        spatial.append(filters.T)
        features.append(covariances.log_power(band, filters))
        patterns.append(filters.T @ (left + right))
    return Bank(np.array(temporal), np.vstack(spatial), np.hstack(features), covariances.left, np.vstack(patterns))
