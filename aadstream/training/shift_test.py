"""Tests an envelope decoder against the same envelopes, shifted in time.

Every window is evidence here, where a test of the trials' sides has only one answer for each trial.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import stats

from aadstream.control.evidence import SHARED_TRAINING, log_odds_of
from aadstream.decoding.model import Model
from aadstream.signals import Array
from aadstream.training.examples import Example, WindowSet
from aadstream.training.scoring import predict

SHIFTS = 24
LEAST_SHIFT_S = 1.0
"""The response to a sound is over by then."""


def _margins(model: Model, examples: Sequence[Example], window_s: float) -> Array:
    """Each window's log odds towards the attended side."""
    window = model.card.front_end.samples(window_s)
    windows = WindowSet(examples, window, model.card.context_samples, stride=window)
    sides = 2 * windows.targets - 1
    return np.asarray(log_odds_of(predict(model, windows)) * sides)


def _shifted(example: Example, least: int, rng: np.random.Generator) -> Example:
    samples = example.samples.copy()
    least = min(least, len(samples) // 3)
    shift = rng.integers(least, len(samples) - least + 1)
    samples[:, -2:] = np.roll(samples[:, -2:], shift, axis=0)
    return replace(example, samples=samples)


def shifted_sums(model: Model, examples: Sequence[Example], window_s: float) -> tuple[float, ...]:
    """The evidence in these held-out trials: first with the true envelopes, and then with each of `SHIFTS` shifts."""
    rng = np.random.default_rng(0)
    least = model.card.front_end.samples(LEAST_SHIFT_S)
    margins = [_margins(model, examples, window_s)]
    for _ in range(SHIFTS):
        shifted = [_shifted(example, least, rng) for example in examples]
        margins.append(_margins(model, shifted, window_s))
    by_chance = float(np.std(margins[1:])) if len(margins[0]) else 0.0
    return tuple(float(np.sum(one) / (by_chance or 1.0)) for one in margins)


def shifted_p_value(folds: Sequence[Sequence[float]]) -> float:
    """One-sided, from each fold's `shifted_sums`."""
    true = sum(fold[0] for fold in folds)
    shifted = np.array([fold[1:] for fold in folds])
    spread = SHARED_TRAINING * np.sqrt(shifted.var(axis=1, ddof=1).sum())
    if not spread:
        return 1.0
    return float(stats.t.sf((true - shifted.mean(axis=1).sum()) / spread, SHIFTS - 1))
