"""Choosing a few electrodes: the best pair first, and then one at a time.

A set is judged by the differences among its members, because it will be referenced among itself. Two neighbours that
both carry the signal are then worth little, since each cancels it in the other.
"""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg

from aadstream.decoding.canonical import with_ridge
from aadstream.errors import InputError
from aadstream.signals import Array
from aadstream.training.decoders import linear
from aadstream.training.examples import Example, View, WindowSet
from aadstream.training.spatial import ALPHA, BETA, Sample

SHRINKAGE = 0.03
RIDGE = 0.01
TAPS = 33
Worth = Callable[[list[int]], float]
"""How good a set of channels is, given their indices."""


def _referenced(moments: Array, kept: list[int], lags: int = 1) -> Array:
    """`moments` is of `(lags, channels)` on both axes. The result is of the set's channels less their mean."""
    channels = len(moments) // lags
    rows = (channels * np.arange(lags)[:, None] + kept).ravel()
    among = moments[np.ix_(rows, rows)].reshape(lags, len(kept), lags, len(kept))
    among = among - among.mean(axis=1, keepdims=True)
    return np.asarray(among - among.mean(axis=3, keepdims=True)).reshape(len(rows), len(rows))


def _by_side(examples: Sequence[Example], view: View) -> Worth:
    """How far alpha and beta power differ between the sides, in the two combinations where they differ most."""
    windows = WindowSet(examples, view.front_end.rate_hz)
    windows.require_both_sides()
    sample = Sample(windows, len(view.channels), TAPS, view.front_end.rate_hz)
    means = [sample.class_means(band, np.ones(len(sample.left), bool)) for band in (ALPHA, BETA)]

    def worth(kept: list[int]) -> float:
        total = 0.0
        for left_of_all, right_of_all in means:
            left = _referenced(left_of_all, kept)
            right = _referenced(right_of_all, kept)
            white = (SHRINKAGE * np.trace(left + right) / 2 / len(kept) + 1e-12) * np.eye(len(kept))
            power_ratios = linalg.eigvalsh(left + white, right + white)
            extremes = power_ratios[[0, -1]]
            total += float(np.square(np.log(extremes)).sum())
        return total

    return worth


def _by_envelope(examples: Sequence[Example], view: View) -> Worth:
    """How much of the attended envelope's power the set reconstructs."""
    moments = linear.moments_of(examples)
    lags = len(linear.LAGS)
    with_envelope = moments[:-1, -1].reshape(lags, -1)

    def worth(kept: list[int]) -> float:
        eeg = _referenced(moments[:-1, :-1], kept, lags)
        cross = with_envelope[:, kept]
        cross = (cross - cross.mean(axis=1, keepdims=True)).ravel()
        weights = np.linalg.solve(with_ridge(eeg, RIDGE), cross)
        return float(cross @ weights)

    return worth


def check_count(count: int, view: View) -> None:
    if count > len(view.channels):
        raise InputError(f"--electrodes asks for {count}, but there are {len(view.channels)} EEG channels.")


def choose_electrodes(examples: Sequence[Example], view: View, count: int, by_side: bool) -> View:
    """Give it training trials only. The trials must then be filtered again, with these channels alone."""
    check_count(count, view)
    channels = range(len(view.channels))
    worth = _by_side(examples, view) if by_side else _by_envelope(examples, view)
    pairs = [list(pair) for pair in itertools.combinations(channels, 2)]
    kept = max(pairs, key=worth)
    while len(kept) < count:
        candidates = [[*kept, channel] for channel in channels if channel not in kept]
        kept = max(candidates, key=worth)
    return view.narrowed(sorted(kept))
