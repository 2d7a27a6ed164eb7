"""A two-state forward filter: weighs each posterior by how sure it is."""

import math
from dataclasses import dataclass

from aadstream import limits
from aadstream.control.base import towards, towards_neutral
from aadstream.errors import check_range
from aadstream.signals import NEUTRAL

SUREST = 1e-4
"""No single posterior counts as nearer to 0 or 1 than this."""


@dataclass(frozen=True)
class HmmSettings:
    window_s: float
    slope: float
    """Turns the decoder's log odds into calibrated ones; fitted on held-out trials."""
    switches_per_s: float
    """How often attention is assumed to change."""
    weight: float = 1.0
    """How much one window's calibrated evidence counts."""
    steer_per_s: float = 6.0
    """The fastest that steer may move. At the default depth, the audio's own glide can follow up to 8."""
    sure_log_odds: float | None = None
    """The steer grows with the belief's log odds, and is full at these. With None, it is the belief itself."""

    def __post_init__(self) -> None:
        check_range("The controller's window", self.window_s, 0.05, limits.MAX_WINDOW_S, " s")
        check_range("The calibration slope", self.slope, 0, 100)
        check_range("The switch rate", self.switches_per_s, 1e-9, 5, " per s")
        check_range("The evidence weight", self.weight, 0, 20)
        check_range("The steer's speed", self.steer_per_s, 0.01, 100, " per s")
        if self.sure_log_odds is not None:
            check_range("The log odds of a full steer", self.sure_log_odds, 0.01, 100)

    def build(self, hop_s: float) -> "HmmController":
        return HmmController(self, hop_s)


class HmmController:
    """Steer follows the belief in "left", at a limited speed.

    Each sample is in `window_s / hop_s` windows, so each window's evidence is divided by that number.
    """

    def __init__(self, settings: HmmSettings, hop_s: float) -> None:
        self._settings = settings
        self._hop_s = hop_s
        self._exponent = settings.weight * settings.slope * min(1.0, hop_s / settings.window_s)
        self._switch = -0.5 * math.expm1(-2 * settings.switches_per_s * hop_s)
        self._belief = NEUTRAL
        self._steer = NEUTRAL

    def _target(self, log_odds: float) -> float:
        sure_log_odds = self._settings.sure_log_odds
        if sure_log_odds is None:
            return self._belief
        lean = min(max(log_odds / sure_log_odds, -1.0), 1.0)
        return NEUTRAL + lean / 2

    def process(self, p_left: float | None) -> float:
        prior = self._belief + self._switch * (1 - 2 * self._belief)
        if p_left is None:
            self._steer = towards_neutral(self._steer, self._hop_s)
            self._belief = self._steer if self._settings.sure_log_odds is None else prior  # a blink is no switch
            return self._steer
        p_left = min(max(p_left, SUREST), 1 - SUREST)
        log_odds = math.log(prior / (1 - prior)) + self._exponent * math.log(p_left / (1 - p_left))
        self._belief = 0.5 + 0.5 * math.tanh(log_odds / 2)
        self._steer = towards(self._steer, self._target(log_odds), self._settings.steer_per_s * self._hop_s)
        return self._steer
