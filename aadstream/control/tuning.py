"""Tuning the controllers by running them over held-out posteriors."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aadstream.control.base import ControllerSettings
from aadstream.control.hmm import SUREST, HmmSettings
from aadstream.control.markov import MAX_STATES, MarkovSettings
from aadstream.control.mesd import MIN_STATES
from aadstream.control.metrics import Switching, measure_switching
from aadstream.signals import Array

MAX_MISSED = 0.25
"""A controller that never arrives in more than this share of switches has no comfort to speak of."""
LONGEST_CHAIN = 161


@dataclass(frozen=True)
class Posteriors:
    """A decoder's output at every hop of EEG in which attention keeps changing."""

    hop_s: float
    sides: Array
    """1 for left and -1 for right."""
    p_left: Mapping[float, Array]
    """By window length; NaN where there is no decision."""
    middle: int = 0
    """A hop near the middle that no trial spans, or 0."""

    def measure(self, steer: Array, part: slice = slice(None)) -> Switching:
        return measure_switching(np.arange(len(steer[part])) * self.hop_s, steer[part], self.sides[part])


class Tried(NamedTuple):
    settings: ControllerSettings
    steer: Array


def run_controller(settings: ControllerSettings, posteriors: Posteriors) -> Array:
    process = settings.build(posteriors.hop_s).process
    return np.array([process(None if math.isnan(p) else p) for p in posteriors.p_left[settings.window_s].tolist()])


def try_all(candidates: Iterable[ControllerSettings], posteriors: Posteriors) -> list[Tried]:
    return [Tried(settings, run_controller(settings, posteriors)) for settings in candidates]


def best(tried: Sequence[Tried], posteriors: Posteriors, limit: float | None, part: slice = slice(None)) -> Tried:
    """The one that leans to the attended side the most, within `limit` false switches a minute.

    The best of many has been lucky, so its count must stay within the limit by one standard error. If none does, the
    calmest is taken. Of equals, the first wins.
    """
    minutes = len(posteriors.sides[part]) * posteriors.hop_s / 60

    def rank(one: Tried) -> tuple[float, float, float]:
        result = posteriors.measure(one.steer, part)
        count = (result.false_switches_per_min or 0.0) * minutes
        too_many = limit is not None and count + math.sqrt(count) > limit * minutes
        return count * too_many, -(result.attended_share or 0.0), count

    return min(tried, key=rank)


def cross_check(tried: Sequence[Tried], posteriors: Posteriors, limit: float | None) -> Switching | None:
    """What `best` gives on trials that did not choose: each half is run with the other half's choice."""
    if not posteriors.middle:
        return None
    first, second = slice(posteriors.middle), slice(posteriors.middle, None)
    halves = best(tried, posteriors, limit, second).steer[first], best(tried, posteriors, limit, first).steer[second]
    return posteriors.measure(np.concatenate(halves))


def unbeaten(points: Iterable[tuple[float, float]]) -> tuple[tuple[float, float], ...]:
    """Of pairs of a cost and a merit, those that no other beats in both, cheapest first."""
    kept: list[tuple[float, float]] = []
    for cost, merit in sorted(points, key=lambda point: (point[0], -point[1])):
        if not kept or merit > kept[-1][1]:
            kept.append((cost, merit))
    return tuple(kept)


def chains(posteriors: Posteriors, start: MarkovSettings | None = None) -> Iterator[MarkovSettings]:
    """Ever longer chains: first from `start`, which is MESD's, and then at each window length."""
    firsts = [start] if start else []
    for first in firsts + [MarkovSettings(window_s, MIN_STATES) for window_s in posteriors.p_left]:
        states = first.states
        longest = max(2 * states, min(LONGEST_CHAIN, 30 / first.window_s))
        while states <= min(longest, MAX_STATES):
            yield MarkovSettings(first.window_s, states)
            states += 1 + states // 8


def calibration_slope(log_odds: Array, sides: Array) -> float:
    """The factor on these log odds that makes them the most likely: logistic regression through zero."""
    margins = log_odds * sides
    slope = 0.0
    for _ in range(50):  # Newton's method, with a slight ridge for classes that do not overlap
        wrong = 0.5 - 0.5 * np.tanh(slope * margins / 2)
        slope += (margins @ wrong - 0.01 * slope) / (margins**2 @ (wrong * (1 - wrong)) + 0.01)
    return float(np.clip(slope, 0, 100))


def filters(posteriors: Posteriors, start: MarkovSettings | None = None) -> Iterator[HmmSettings]:
    """Calibrated forward filters from eager to stubborn, at each window length.

    A weight of 1 gives the true probability. With more, the sound spends less time between the sides.
    """
    for window_s, p_left in posteriors.p_left.items():
        decided = ~np.isnan(p_left)
        p = np.clip(p_left[decided].astype(float), SUREST, 1 - SUREST)
        slope = calibration_slope(np.log(p / (1 - p)), posteriors.sides[decided])
        for weight in (1.0, 2.0, 4.0):
            for switches_per_s in (0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3, 1e-4, 1e-5, 1e-7, 1e-9):
                yield HmmSettings(window_s, slope, switches_per_s, weight)


CANDIDATES: dict[str, Callable[[Posteriors, MarkovSettings | None], Iterable[ControllerSettings]]] = {
    "markov": chains,
    "hmm": filters,
}
"""For each controller, the settings that are tried, given MESD's chain if there is one."""
