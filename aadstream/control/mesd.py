"""Minimal expected switch duration (Geirnaert, Francart and Bertrand 2020), in closed form."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aadstream.errors import InputError

COMFORT = 0.8
"""P0: the share of the time that the gain should stay at or above `LEVEL`."""
LEVEL = 0.65
"""c: the share of the way to the attended side that counts as switched."""
MIN_STATES = 5
POINTS = 1000


@dataclass(frozen=True)
class Mesd:
    """The best working point along an accuracy curve."""

    mesd_s: float
    states: int
    window_s: float
    accuracy: float


def target_state(states: int) -> int:
    """The first state, counting from 1, at or above `LEVEL`."""
    return math.ceil(LEVEL * (states - 1) - 1e-9) + 1


def _log_odds(accuracy: float) -> float:
    if not 0.5 < accuracy <= 1:
        raise InputError(f"A chain needs an accuracy above 0.5 and at most 1, not {accuracy:g}.")
    return math.inf if accuracy == 1 else math.log1p((2 * accuracy - 1) / (1 - accuracy))


def _top_share(log_odds: float, top: float, states: int) -> float:
    return math.expm1(-log_odds * top) / math.expm1(-log_odds * states)


def expected_comfort(accuracy: float, states: int) -> float:
    """The share of the steady state at or above the target."""
    return _top_share(_log_odds(accuracy), states - target_state(states) + 1, states)


def chain_length(accuracy: float) -> int:
    """The fewest states that give `COMFORT`."""
    log_odds = _log_odds(accuracy)

    def might_do(states: int) -> bool:  # an upper bound on comfort that is free of rounding, so bisectable
        return _top_share(log_odds, (1 - LEVEL) * (states - 1) + 1, states) >= COMFORT

    low, high = MIN_STATES - 1, MIN_STATES
    while not might_do(high):
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        if might_do(middle):
            high = middle
        else:
            low = middle
    while expected_comfort(accuracy, high) < COMFORT:
        high += 1
    return high


def expected_switch_s(window_s: float, accuracy: float, states: int) -> float:
    """The mean time to reach the target from below it, start state i weighted by r**-i.

    With q = 1/r, going from state j to j + 1 takes (1 - q**j) / (2p - 1) steps on average, and that step
    is needed from a share (1 - q**j) / (1 - q**n) of the starts, for n states below the target.
    """
    log_odds = _log_odds(accuracy)
    below = target_state(states) - 1

    def power_sum(rate: float) -> float:  # of exp(-rate * j) over j = 1..below
        return math.exp(-rate) * math.expm1(-rate * below) / math.expm1(-rate)

    squares = below - 2 * power_sum(log_odds) + power_sum(2 * log_odds)
    return window_s * squares / ((2 * accuracy - 1) * -math.expm1(-log_odds * below))


def mesd(windows_s: Sequence[float], accuracies: Sequence[float]) -> Mesd | None:
    """The least expected switch duration along a curve, or None if no accuracy is above 0.5."""
    if len(windows_s) != len(accuracies) or not len(windows_s):
        raise InputError("An accuracy curve needs one accuracy for each window length, and at least one.")
    if not all(0 < window < math.inf for window in windows_s) or len(set(windows_s)) < len(windows_s):
        raise InputError("Window lengths must be positive, and each may be listed once.")
    if not all(0 <= accuracy <= 1 for accuracy in accuracies):
        raise InputError("Accuracies must be from 0 to 1.")
    points = sorted(point for point in zip(windows_s, accuracies, strict=True) if point[1] > 0.5)
    if not points:
        return None
    measured_s, measured = np.array(points, float).T
    grid_s = np.unique(np.linspace(measured_s[0], measured_s[-1], POINTS))
    candidates = []
    for window_s, accuracy in zip(grid_s.tolist(), np.interp(grid_s, measured_s, measured).tolist(), strict=True):
        states = chain_length(accuracy)
        candidates.append(Mesd(expected_switch_s(window_s, accuracy, states), states, window_s, accuracy))
    return min(candidates, key=lambda candidate: candidate.mesd_s)
