"""Tests and intervals. Windows of one trial share their errors, so the unit is always the trial or the subject."""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from aadstream.decoding.card import ALPHA
from aadstream.training.scoring import TrialResult, accuracy


def side_p_value(results: Sequence[TrialResult]) -> float:
    """One-sided: whether held-out left trials got higher posteriors than right ones (Mann-Whitney).

    For a listener who attends one side only, it is a sign test of the trials that were mostly right.
    """
    left = [result.mean_output for result in results if result.target == 1]
    right = [result.mean_output for result in results if result.target == 0]
    if not left or not right:
        won = sum(2 * result.correct > result.windows for result in results)
        return float(stats.binom.sf(won - 1, len(results), 0.5))
    if np.ptp(left + right) == 0:
        return 1.0
    return float(stats.mannwhitneyu(left, right, alternative="greater").pvalue)


def leans(results: Sequence[TrialResult], evidence_p_value: float) -> bool:
    """Whether its output follows the side, and yet it is right in no more than half of its windows."""
    return evidence_p_value < ALPHA and accuracy(results) <= 0.5


def verdict_p_value(results: Sequence[TrialResult], evidence_p_value: float) -> float:
    """The one p that decides whether a decoder is above chance, from that of its trials' sides or of the shift test.

    Those tests pass a decoder that leans so far that it always names one side. Its p is that of its accuracy
    instead, which is 0.5 or more.
    """
    if not leans(results, evidence_p_value):
        return evidence_p_value
    leads = np.array([result.correct - result.windows / 2 for result in results])
    if not leads.any():
        return 1.0
    return float(stats.norm.sf(leads.sum() / np.linalg.norm(leads)))


def above_chance(results: Sequence[TrialResult]) -> bool:
    return verdict_p_value(results, side_p_value(results)) < ALPHA


def chance_level(trials: int) -> float:
    """The accuracy that guessing each whole trial passes less than 5 % of the time."""
    return float(stats.binom.ppf(0.95, trials, 0.5) / trials)


def interval(hits: Sequence[float], weights: Sequence[float]) -> tuple[float, float]:
    """A 95 % bootstrap interval of `sum(hits) / sum(weights)`, drawing whole units."""
    draws = np.random.default_rng(0).integers(0, len(hits), (2000, len(hits)))
    ratios = np.array(hits)[draws].sum(axis=1) / np.array(weights)[draws].sum(axis=1)
    low, high = np.percentile(ratios, [2.5, 97.5])
    return float(low), float(high)


def wilcoxon_p_value(first: Sequence[float], second: Sequence[float], alternative: str = "two-sided") -> float:
    differences = np.subtract(first, second)
    if not differences.any():
        return 1.0
    return float(stats.wilcoxon(differences, alternative=alternative).pvalue)
