"""One outcome's means and paired differences, as a report's figures and tables show them."""

from collections.abc import Sequence
from dataclasses import dataclass
from string import ascii_uppercase
from typing import Any

from aadstream.report.study_words import Measure

_LONGEST_NAME = 14
"""With any longer name, the conditions get letters, by which the differences name them."""


@dataclass(frozen=True)
class Estimate:
    mean: float
    interval: tuple[float, float] | None
    """Cut to what the measure can be."""
    each: dict[str, float]
    """By participant."""


@dataclass(frozen=True)
class Entry:
    """A condition, or the difference of two."""

    label: str
    of_all: Estimate
    heard_once: Estimate | None
    """Without the trials that were heard twice. None if nothing is left then."""


@dataclass(frozen=True)
class Comparison:
    measure: Measure
    means: list[Entry]
    differences: list[Entry]
    has_repeats: bool
    """Whether it is also given without the trials that were heard twice."""
    scene: str
    """Which trials it is of, if not of all."""


class Labels:
    """What the conditions are called throughout one report."""

    def __init__(self, conditions: Sequence[str]) -> None:
        self.conditions = list(conditions)
        self._letters = {}
        has_long_name = any(len(name) > _LONGEST_NAME for name in conditions)
        if has_long_name and 1 < len(conditions) <= len(ascii_uppercase):
            self._letters = dict(zip(conditions, ascii_uppercase, strict=False))

    def of(self, condition: str) -> str:
        if condition in self._letters:
            return f"{self._letters[condition]}: {condition}"
        return condition

    def short(self, condition: str) -> str:
        return self._letters.get(condition, condition)

    def of_difference(self, first: str, second: str) -> str:
        return f"{self.short(first)} minus {self.short(second)}"


def _estimate(found: dict[str, Any], limits: tuple[float, float]) -> Estimate:
    interval = None
    if found["interval"]:
        low, high = found["interval"]
        interval = max(low, limits[0]), min(high, limits[1])
    return Estimate(found["mean"], interval, found["each"])


def _estimates(
    outcome: dict[str, Any] | None, measure: Measure, labels: Labels
) -> tuple[dict[str, Estimate], dict[str, Estimate]]:
    """The means and the differences, by their labels."""
    means = {}
    differences = {}
    if outcome:
        for condition, found in outcome["conditions"].items():
            means[labels.of(condition)] = _estimate(found, measure.limits)
        for found in outcome["differences"]:
            label = labels.of_difference(found["first"], found["second"])
            differences[label] = _estimate(found, measure.limits_of_differences)
    return means, differences


def comparison_of(
    measure: Measure, outcome: dict[str, Any], heard_once: dict[str, Any] | None, labels: Labels, scene: str = ""
) -> Comparison:
    """From an outcome of the joint summary, and the same outcome without the trials that were heard twice.

    `heard_once` is None if the study has no such trials, and empty if the outcome has no others.
    """
    means, differences = _estimates(outcome, measure, labels)
    means_once, differences_once = _estimates(heard_once, measure, labels)
    return Comparison(
        measure=measure,
        means=[Entry(label, estimate, means_once.get(label)) for label, estimate in means.items()],
        differences=[Entry(label, estimate, differences_once.get(label)) for label, estimate in differences.items()],
        has_repeats=heard_once is not None,
        scene=scene,
    )
