"""A staircase that seeks the speech reception threshold, and the threshold that its trials give.

It keeps no state. The next level follows from the trials so far, so a resumed study goes on just where it was.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from aadstream.errors import InputError, check_range, choose

RANGES_DB = {"snr": (-30.0, 60.0), "balance": (-40.0, 40.0)}
SHRINKING = 0.75
"""At each reversal the step shrinks by this factor."""
LAPSES = 0.01
"""The share of answers that are taken to be wrong however easy the trial is."""
_SLOPES_PER_DB = np.geomspace(0.2, 1.2, 8)
"""Of the log odds. At their steepest, these functions rise by 5 to 30 points for each decibel."""
_SEARCHED_DB = np.arange(-15, 15, 0.1)


@dataclass(frozen=True)
class Adaptive:
    """The table `[adaptive]` of a study file."""

    variable: str
    """`snr`, or `balance`, which here is how much louder the attended talker is than the other."""
    start: float = 5.0
    step: float = 4.0
    last_step: float = 1.5
    target: float | None = None
    """The share of right answers at the threshold. With None, it is halfway from guessing to always being right."""

    def __post_init__(self) -> None:
        lowest_db, highest_db = choose("variable of [adaptive]", self.variable, RANGES_DB)
        object.__setattr__(self, "variable", self.variable.lower())
        check_range("The start of [adaptive]", self.start, lowest_db, highest_db, " dB")
        check_range("The step of [adaptive]", self.step, 0.1, 20, " dB")
        check_range("The last_step of [adaptive]", self.last_step, 0.1, self.step, " dB")
        if self.target is not None:
            check_range("The target of [adaptive], a share,", self.target, 0.1, 0.95)

    def target_for(self, chance: float) -> float:
        if self.target is None:
            return (1 + chance) / 2
        if self.target < chance + 0.1:
            raise InputError(f"The target {self.target:g} is too near guessing, which gets {chance:.2g}. Raise it.")
        return self.target


class Step(NamedTuple):
    """One trial of a staircase."""

    level_db: float
    score: float
    """The share of its words that were repeated, or 1 for a right answer and 0 for a wrong one."""
    chance: float = 0.0
    """The score that guessing gets."""


def steps_of(plan: Mapping[str, Any], rows: Sequence[Mapping[str, str]]) -> list[Step]:
    """From `study.json`, and the rows of `trials.csv` that belong to one staircase. Unfinished ones are left out."""
    steps = []
    for row in rows:
        if row["completed"] != "true" or not row.get("staircase_db"):
            continue
        level_db = float(row["staircase_db"])
        if row.get("words_correct"):
            steps.append(Step(level_db, float(row["words_correct"])))
        else:
            answers = plan["trials"][int(row["trial"]) - 1]["answers"]
            steps.append(Step(level_db, float(row["correct"] == "true"), 1 / len(answers)))
    return steps


def _surplus(adaptive: Adaptive, step: Step) -> float:
    """How much better than the target the trial went. The largest miss, on either side, has a size of 1."""
    target = adaptive.target_for(step.chance)
    return (step.score - target) / max(target, 1 - target)


def reversals(adaptive: Adaptive, steps: Sequence[Step]) -> int:
    signs = np.sign([_surplus(adaptive, step) for step in steps])
    return int(np.count_nonzero(np.diff(signs[signs != 0])))


def next_level_db(adaptive: Adaptive, steps: Sequence[Step]) -> float:
    """Down after a trial that beat the target and up after one that missed it, each in proportion.

    This is the weighted up-down method (Kaernbach 1991), which comes to rest where the mean score is the target.
    """
    if not steps:
        return adaptive.start
    step_db = max(adaptive.last_step, adaptive.step * SHRINKING ** reversals(adaptive, steps))
    level_db = steps[-1].level_db - step_db * _surplus(adaptive, steps[-1])
    return round(float(np.clip(level_db, *RANGES_DB[adaptive.variable])), 2)


def threshold_db(adaptive: Adaptive, steps: Sequence[Step]) -> float | None:
    """Where a logistic function through all the trials meets the target. None if the track has not turned twice.

    It is the threshold that makes the scores most likely, on average over the usual slopes.
    """
    if reversals(adaptive, steps) < 2:
        return None
    thresholds_db = np.median([step.level_db for step in steps]) + _SEARCHED_DB
    log_likelihood = np.zeros((len(thresholds_db), len(_SLOPES_PER_DB)))
    for step in steps:
        span = 1 - LAPSES - step.chance
        at_threshold = special.logit((adaptive.target_for(step.chance) - step.chance) / span)
        log_odds = at_threshold + np.outer(step.level_db - thresholds_db, _SLOPES_PER_DB)
        right = step.chance + span * special.expit(log_odds)
        log_likelihood += special.xlogy(step.score, right) + special.xlogy(1 - step.score, 1 - right)
    likelihood = np.exp(log_likelihood - log_likelihood.max()).sum(axis=1)
    return round(float(thresholds_db[likelihood.argmax()]), 2)
