"""A controller's settings from the evidence that a decoder gives.

A few minutes of held-out EEG cannot choose among many settings. They only say how strong the evidence is. The settings
are then compared on a long imagined session with just that evidence.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from aadstream.control.base import ControllerSettings
from aadstream.control.benefit import MEASURED_CAUTION, TUNING_DEPTH_DB, benefit
from aadstream.control.evidence import Evidence, imagined_posteriors
from aadstream.control.hmm import HmmSettings
from aadstream.control.markov import MarkovSettings
from aadstream.control.metrics import gain_movement_db
from aadstream.control.posteriors import Posteriors
from aadstream.signals import NEUTRAL, Array

IMAGINED_MINUTES = 20.0
STEADY_DB = 0.7
"""Beside following switches, a gain may move this much a second."""
PUMPING_COST = 0.2
"""Each squared decibel more costs this much benefit."""
SWITCHES_PER_S = 0.05
"""What a filter expects of attention."""
RATES_AND_WEIGHTS = ((SWITCHES_PER_S, 1.0), (0.15, 2.0), (0.15, 3.0), (0.4, 4.0), (0.4, 8.0))
"""The first is right for independent errors. Where errors persist, memory gains little, and quicker filters win."""
RESERVES = (1.0, 1.3, 1.8, 2.6, 4.0)
"""Asking for more evidence than the best depth needs costs little benefit, and makes the sound calmer."""
STATES = (5, 7, 9, 13, 19, 29, 45)
REACHES = (1.0, 0.8, 0.65, 0.5, 0.4, 0.28, 0.2, 0.1, 0.0)
"""Below 0.3 the sound never counts as leaning, so there is always a chain with no false switches."""
SHORT_WINDOW_S = 0.5
"""A shorter window is used only if it is sure by itself. Weaker evidence gains little from being quick."""
SHORT_WINDOW_ACCURACY = 0.85
"""One that is less accurate than this cannot be sure, and so is not worth decoding."""
LONGEST_WINDOW_S = {"markov": 1.0, "hmm": 2.0}
"""A chain takes only each window's sign, and of long windows it gets too few."""


@dataclass(frozen=True)
class Aims:
    false_switches: float | None = 1.0
    """At most so many a minute, or None for any number."""
    caution: float = MEASURED_CAUTION

    def allows(self, posteriors: Posteriors, steer: Array) -> bool:
        if self.false_switches is None:
            return True
        return (posteriors.measure(steer).false_switches_per_min or 0.0) <= self.false_switches


class Candidate(NamedTuple):
    settings: ControllerSettings
    steer: Array
    """In the imagined session."""


def sure_log_odds(caution: float) -> float:
    """The belief at which the full depth is the best steer. Below it, the best depth grows with the log odds.

    At the measured caution that is a belief of 95 %. With a caution of 1, the likelier side gets it all.
    """
    return max(0.01, math.log(19) * math.log(caution) / math.log(MEASURED_CAUTION))


def calibrated_filter(evidence: Evidence, caution: float) -> HmmSettings:
    return HmmSettings(evidence.window_s, evidence.slope, SWITCHES_PER_S, sure_log_odds=sure_log_odds(caution))


def _filters(evidence: Evidence, imagined: Posteriors, aims: Aims) -> Iterator[Candidate]:
    calibrated = calibrated_filter(evidence, aims.caution)
    for switches_per_s, weight in RATES_AND_WEIGHTS:
        for reserve in RESERVES:
            needed = reserve * sure_log_odds(aims.caution)
            settings = replace(calibrated, switches_per_s=switches_per_s, weight=weight, sure_log_odds=needed)
            yield Candidate(settings, imagined.steer(settings))
    neutral = replace(calibrated, weight=0.0)
    yield Candidate(neutral, imagined.steer(neutral))


def _chains(evidence: Evidence, imagined: Posteriors, aims: Aims) -> Iterator[Candidate]:
    for states in STATES:
        lean = imagined.steer(MarkovSettings(evidence.window_s, states)) - NEUTRAL
        for reach in REACHES:
            yield Candidate(MarkovSettings(evidence.window_s, states, reach), NEUTRAL + reach * lean)


CANDIDATES: dict[str, Callable[[Evidence, Posteriors, Aims], Iterator[Candidate]]] = {
    "markov": _chains,
    "hmm": _filters,
}
"""For each controller, the settings that are compared at one window length. One of them must stay neutral."""


def _merit(steer: Array, imagined: Posteriors, aims: Aims) -> float:
    following = NEUTRAL + imagined.sides * np.abs(steer - NEUTRAL).mean()
    pumping_db = gain_movement_db(steer, imagined.hop_s) - gain_movement_db(following, imagined.hop_s)
    cost = PUMPING_COST * max(0.0, pumping_db - STEADY_DB) ** 2
    return benefit(steer, imagined.sides, TUNING_DEPTH_DB, aims.caution) - cost


def _is_sure(evidence: Evidence, caution: float) -> bool:
    """Whether one ordinary window already gives the belief that warrants the full depth."""
    return 2 * evidence.trusted**2 >= sure_log_odds(caution)


def _suits(name: str, evidence: Evidence, caution: float) -> bool:
    if evidence.window_s < SHORT_WINDOW_S:
        return _is_sure(evidence, max(caution, MEASURED_CAUTION))
    return evidence.window_s <= LONGEST_WINDOW_S[name]


def _holds_back(settings: ControllerSettings) -> bool:
    return isinstance(settings, MarkovSettings) and settings.reach < 1


def ranked(name: str, evidence: Sequence[Evidence], aims: Aims) -> Iterator[ControllerSettings]:
    """The settings that keep to the limit in the imagined session, the most beneficial first.

    For a sure listener, chains that reach the full depth go before all others. Holding back would only soften the
    moment after a switch, and they would pay for that all the time.
    """
    found = []
    suitable = [one for one in evidence if _suits(name, one, aims.caution)]
    for one in suitable or evidence:
        imagined = imagined_posteriors(one.surely(one.trusted), IMAGINED_MINUTES)
        for settings, steer in CANDIDATES[name](one, imagined, aims):
            found.append((_merit(steer, imagined, aims), settings, steer, imagined))
    found.sort(key=lambda entry: -entry[0])
    if any(_is_sure(one, aims.caution) for one in suitable or evidence):
        found.sort(key=lambda entry: _holds_back(entry[1]))
    for _, settings, steer, imagined in found:
        if aims.allows(imagined, steer):
            yield settings
