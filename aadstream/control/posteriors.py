"""A decoder's output over time, and what a controller makes of it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from aadstream.control.base import ControllerSettings
from aadstream.control.metrics import Switching, measure_switching
from aadstream.signals import Array


@dataclass(frozen=True)
class Posteriors:
    """At every hop of EEG in which attention keeps changing."""

    hop_s: float
    sides: Array
    """1 for left and -1 for right."""
    p_left: Mapping[float, Array]
    """By window length; NaN where there is no decision."""
    middle: int = 0
    """A hop near the middle that no trial spans, or 0."""

    @property
    def minutes(self) -> float:
        return len(self.sides) * self.hop_s / 60

    def part(self, hops: slice) -> "Posteriors":
        return Posteriors(self.hop_s, self.sides[hops], {window_s: p[hops] for window_s, p in self.p_left.items()})

    def steer(self, settings: ControllerSettings) -> Array:
        process = settings.build(self.hop_s).process
        return np.array([process(None if math.isnan(p) else p) for p in self.p_left[settings.window_s].tolist()])

    def measure(self, steer: Array) -> Switching:
        return measure_switching(np.arange(len(steer)) * self.hop_s, steer, self.sides)
