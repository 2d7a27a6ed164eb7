"""Filters for the EEG and for the envelope together, in several pairs (de Cheveigné et al. 2018)."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from aadstream.decoding import canonical
from aadstream.decoding.canonical import CONTEXT, Pairs
from aadstream.signals import Array
from aadstream.training.decoders.base import Fitted, Kind, Task
from aadstream.training.decoders.correlation import CorrelationNetwork, held_out_slope, inner_folds
from aadstream.training.examples import Example

RIDGES = (1e-4, 1e-3, 0.01, 0.03, 0.1, 0.3, 1.0)
EEG = slice(-len(canonical.ENVELOPE_TAPS))
ENVELOPE = slice(-len(canonical.ENVELOPE_TAPS), None)
"""The two parts of a row."""


def _rows(example: Example) -> Array:
    starts = example.window_ends(1, CONTEXT, canonical.STEP) - 1 - CONTEXT
    attended = example.samples[:, -2 if example.target else -1]
    eeg = canonical.eeg_rows(example.samples[:, :-2], starts)
    return np.hstack([eeg, canonical.envelope_rows(attended, starts)], dtype=float)


def products_of(examples: Sequence[Example]) -> Array:
    return np.asarray(sum(rows.T @ rows for rows in map(_rows, examples)))


def _pairs(products: Array, ridge: float) -> Pairs:
    factor = linalg.cholesky(canonical.with_ridge(products[EEG, EEG], ridge), lower=True)
    return canonical.canonical_pairs(factor, products[EEG, ENVELOPE], products[ENVELOPE, ENVELOPE])


def _score(pairs: Pairs, products: Array) -> float:
    """The weighted correlations on other EEG, in units of what chance gives."""
    shared = np.sum(pairs.eeg * (products[EEG, ENVELOPE] @ pairs.envelope), axis=0)
    eeg_power = np.sum(pairs.eeg * (products[EEG, EEG] @ pairs.eeg), axis=0)
    envelope_power = np.sum(pairs.envelope * (products[ENVELOPE, ENVELOPE] @ pairs.envelope), axis=0)
    correlations = shared / np.sqrt(eeg_power * envelope_power + 1e-30)
    return float(pairs.weights @ correlations / (np.linalg.norm(pairs.weights) + 1e-30))


def fit(task: Task) -> Fitted:
    parts, folds = inner_folds(task, products_of)
    total = np.sum(folds, axis=0)
    unseen = {}
    scores = {}
    for ridge in RIDGES:
        unseen[ridge] = [_pairs(total - held, ridge) for held in folds]
        scores[ridge] = sum(_score(pairs, held) for pairs, held in zip(unseen[ridge], folds, strict=True))
    best_ridge = max(RIDGES, key=lambda ridge: scores[ridge])
    slope = held_out_slope(task, parts, [pairs.filters() for pairs in unseen[best_ridge]])
    pairs = _pairs(total, best_ridge)
    patterns = (total[EEG, EEG] @ pairs.eeg) ** 2 @ pairs.weights
    channel_map = patterns.reshape(-1, task.channels).sum(axis=0)
    return Fitted(CorrelationNetwork(pairs.filters(), slope), channel_map)


CCA = Kind(
    fit,
    band_hz=canonical.BAND_HZ,
    context=CONTEXT,
    min_window_s=0.25,
    window_s=2.0,
    takes_envelopes=True,
    needs_sides=False,
    options=(),
    map_title="Power of the forward patterns",
)
