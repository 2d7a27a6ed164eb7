"""What all controllers share."""

from typing import Protocol

from aadstream.signals import NEUTRAL

NEUTRAL_GLIDE_PER_S = 1.0
"""Without evidence, steer returns from either end to neutral in half a second."""


class Controller(Protocol):
    def process(self, p_left: float | None) -> float:
        """Take one hop's posterior, or None where there is none, and give the steer."""


class ControllerSettings(Protocol):
    @property
    def window_s(self) -> float:
        """The length of EEG behind each posterior."""

    def build(self, hop_s: float) -> Controller: ...


def towards(value: float, target: float, most: float) -> float:
    """Move by at most `most`."""
    if abs(target - value) <= most:
        return target
    return value + most if target > value else value - most


def towards_neutral(steer: float, hop_s: float) -> float:
    return towards(steer, NEUTRAL, NEUTRAL_GLIDE_PER_S * hop_s)
