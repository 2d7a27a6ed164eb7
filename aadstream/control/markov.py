"""The Markov gain controller: each decision moves the gain by one state."""

import math
from dataclasses import dataclass

from aadstream import limits
from aadstream.control.base import towards_neutral
from aadstream.errors import check_range
from aadstream.signals import NEUTRAL

MAX_STATES = 1001


@dataclass(frozen=True)
class MarkovSettings:
    window_s: float
    states: int
    reach: float = 1.0
    """The share of the full depth that the last state on either side has."""

    def __post_init__(self) -> None:
        check_range("The controller's window", self.window_s, 0.05, limits.MAX_WINDOW_S, " s")
        check_range("The number of states", self.states, 2, MAX_STATES)
        check_range("The chain's reach", self.reach, 0, 1)

    def build(self, hop_s: float) -> "MarkovController":
        return MarkovController(self, hop_s)


class MarkovController:
    """Steps once per window length, however often posteriors come.

    Overlapping windows repeat each other's errors, so stepping on each would break the promised comfort.
    """

    def __init__(self, settings: MarkovSettings, hop_s: float) -> None:
        self.settings = settings
        """Their reach may be changed between hops."""
        self._hop_s = hop_s
        self._wait_s = hop_s
        self._place = NEUTRAL
        """From 0 in the state furthest right to 1 in that furthest left."""

    def process(self, p_left: float | None) -> float:
        self._wait_s -= self._hop_s
        if p_left is None:
            self._wait_s = max(self._wait_s, self._hop_s)
            self._place = towards_neutral(self._place, self._hop_s)
        elif self._wait_s < 1e-9:
            self._wait_s = max(self._wait_s, -self._hop_s) + self.settings.window_s
            top = self.settings.states - 1
            if p_left > NEUTRAL:
                self._place = min(top, math.floor(self._place * top + 1e-9) + 1) / top
            elif p_left < NEUTRAL:
                self._place = max(0, math.ceil(self._place * top - 1e-9) - 1) / top
        reach = self.settings.reach
        return reach * self._place + (1 - reach) * NEUTRAL
