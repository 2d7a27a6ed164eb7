"""Tuning the controllers by running them over held-out posteriors."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from aadstream.control.base import ControllerSettings
from aadstream.control.hmm import SUREST, HmmSettings
from aadstream.control.markov import MAX_STATES, MarkovSettings
from aadstream.control.mesd import COMFORT, MIN_STATES
from aadstream.control.metrics import Switching, measure_switching
from aadstream.signals import Array

MAX_MISSED = 0.25
"""A controller that never arrives in more than this share of switches has no comfort to speak of."""


@dataclass(frozen=True)
class Posteriors:
    """A decoder's output at every hop of EEG in which attention keeps changing."""

    hop_s: float
    sides: Array
    """1 for left and -1 for right."""
    p_left: Mapping[float, Array]
    """By window length; NaN where there is no decision."""


Tried = tuple[ControllerSettings, Switching]


def run_controller(settings: ControllerSettings, posteriors: Posteriors) -> Switching:
    process = settings.build(posteriors.hop_s).process
    steer = [process(None if math.isnan(p) else p) for p in posteriors.p_left[settings.window_s].tolist()]
    return measure_switching(np.arange(len(steer)) * posteriors.hop_s, np.array(steer), posteriors.sides)


def try_all(candidates: Iterable[ControllerSettings], posteriors: Posteriors) -> list[Tried]:
    return [(settings, run_controller(settings, posteriors)) for settings in candidates]


def arrives(result: Switching) -> bool:
    return result.switch_s is not None and result.missed <= MAX_MISSED * result.switches


def fastest(tried: list[Tried], comfort: float = COMFORT) -> Tried:
    """The quickest that holds `comfort`; failing that, the most comfortable of those that arrive."""

    def rank(entry: Tried) -> tuple[int, float]:
        result = entry[1]
        if not arrives(result):
            return 2, result.missed
        held = result.comfort or 0.0
        return (0, result.switch_s or 0.0) if held >= comfort else (1, -held)

    return min(tried, key=rank)


def frontier(tried: list[Tried]) -> list[Tried]:
    """Those that no other beats in both switch time and comfort, quickest first."""
    best: list[Tried] = []
    for entry in sorted((entry for entry in tried if arrives(entry[1])), key=lambda e: e[1].switch_s or 0.0):
        if not best or (entry[1].comfort or 0.0) > (best[-1][1].comfort or 0.0):
            best.append(entry)
    return best


def chains(window_s: float, states: int = MIN_STATES, longest: int = 61) -> Iterator[MarkovSettings]:
    """Ever longer chains, from `states` up."""
    while states <= min(longest, MAX_STATES):
        yield MarkovSettings(window_s, states)
        states += 1 + states // 16


def lengthen(promised: MarkovSettings, posteriors: Posteriors) -> Tried:
    """MESD's chain, lengthened until it really holds its comfort: MESD assumes independent errors."""
    tried: list[Tried] = []
    for settings in chains(promised.window_s, promised.states, 8 * promised.states):
        tried.append((settings, run_controller(settings, posteriors)))
        if not arrives(tried[-1][1]) or (tried[-1][1].comfort or 0.0) >= COMFORT:
            break
    return fastest(tried) if any(arrives(result) for _, result in tried) else tried[0]


def calibration_slope(log_odds: Array, sides: Array) -> float:
    """The factor on these log odds that makes them the most likely: logistic regression through zero."""
    margins = log_odds * sides
    slope = 0.0
    for _ in range(50):  # Newton's method, with a slight ridge for classes that do not overlap
        wrong = 0.5 - 0.5 * np.tanh(slope * margins / 2)
        slope += (margins @ wrong - 0.01 * slope) / (margins**2 @ (wrong * (1 - wrong)) + 0.01)
    return float(np.clip(slope, 0, 100))


def filters(posteriors: Posteriors) -> Iterator[HmmSettings]:
    """Calibrated forward filters from eager to stubborn, at each window length.

    A weight of 1 gives the true probability. More makes steer commit sooner, which is what switch time counts.
    """
    for window_s, p_left in posteriors.p_left.items():
        decided = ~np.isnan(p_left)
        p = np.clip(p_left[decided].astype(float), SUREST, 1 - SUREST)
        slope = calibration_slope(np.log(p / (1 - p)), posteriors.sides[decided])
        for weight in (1.0, 4.0, 10.0):
            for switches_per_s in (1.0, 0.5, 0.25, 0.12, 0.06, 0.03, 0.01, 3e-3, 1e-3, 1e-4, 1e-5, 1e-7):
                yield HmmSettings(window_s, slope, switches_per_s, weight)


def all_chains(posteriors: Posteriors) -> Iterator[MarkovSettings]:
    return (chain for window_s in posteriors.p_left for chain in chains(window_s))


CANDIDATES: dict[str, Callable[[Posteriors], Iterable[ControllerSettings]]] = {"markov": all_chains, "hmm": filters}
"""For each controller, the settings that are tried."""
