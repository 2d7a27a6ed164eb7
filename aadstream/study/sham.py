"""Steering that moves as the listener's own does, but has nothing to do with whom they attend now."""

from typing import NamedTuple

import numpy as np

from aadstream.control.metrics import leans
from aadstream.eeg.frontend import HOPS_PER_S
from aadstream.signals import NEUTRAL, Array
from aadstream.study.protocol import SIGNS, CuedTrial

SPEED_PER_S = 2.0
MADE_UP = 20
"""So many traces are made up to choose from."""


class Trace(NamedTuple):
    trial: CuedTrial
    controller: str
    steer: Array


def lean_towards_cue(trial: CuedTrial, steer: Array) -> float:
    """The share of the trial in which this steer leans to the cued side, less that in which it leans to the other."""
    if len(steer) == 0:
        return 0.0
    cued = np.full(len(steer), SIGNS[trial.side])
    if trial.switch_s is not None:
        cued[round(trial.switch_s * HOPS_PER_S) :] *= -1
    return float(np.mean(leans(steer) * cued))


def _made_up(hops: int, false_per_min: float, rng: np.random.Generator) -> Array:
    changes = rng.random(hops) < (1 + 2 * false_per_min) / 60 / HOPS_PER_S
    glide = round(HOPS_PER_S / SPEED_PER_S)
    target = np.pad(1.0 - np.cumsum(changes) % 2, (glide - 1, 0), constant_values=NEUTRAL)
    return np.convolve(target, np.ones(glide) / glide, "valid")


class Sham:
    """Shams come in pairs. The first trace is drawn at random, and the second is the one that best evens it out.

    Each is measured against its new trial's cues, since a listener's own steer need not have followed the old ones.
    """

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._traces: list[Trace] = []
        self._leans: list[float] = []

    def add(self, trace: Trace) -> None:
        self._traces.append(trace)

    def count(self, trial: CuedTrial, steer: Array) -> None:
        """Call when a sham trial was completed."""
        if trial.side and not trial.practice:
            self._leans.append(lean_towards_cue(trial, steer))

    def _choices(self, trial: CuedTrial, controller: str, false_per_min: float) -> list[tuple[Array, str]]:
        """In random order. With no trial of their own yet, they are made up."""
        rng = np.random.default_rng([self._seed, trial.number])
        hops = round(trial.seconds * HOPS_PER_S) + 1
        own = [one for one in self._traces if one.trial.number != trial.number and len(one.steer) > 1]
        # A cued switch could fall on this trial's own, and tie the trace to their attention after all.
        own = [one for one in own if one.trial.attend != "free" and one.trial.switch_s is None]
        own = [one for one in own if one.controller == controller] or own
        if not own:
            return [(_made_up(hops, false_per_min, rng), "made up") for _ in range(MADE_UP)]
        sources = [own[index] for index in rng.permutation(len(own))]
        return [(np.pad(one.steer, (0, hops), "reflect")[:hops], f"trial {one.trial.number}") for one in sources]

    def make(self, trial: CuedTrial, controller: str, false_per_min: float) -> tuple[Array, str]:
        """A steer for each hop, and where it comes from."""
        choices = self._choices(trial, controller, false_per_min)
        if len(self._leans) % 2 == 0:
            choices = choices[:1]
        choices += [(1 - steer, f"{origin}, mirrored") for steer, origin in choices]
        # While all is even, every other participant's next sham is a helpful one.
        wanted_lean = -sum(self._leans) + (1e-6 if self._seed % 2 == 0 else -1e-6)
        return min(choices, key=lambda choice: abs(lean_towards_cue(trial, choice[0]) - wanted_lean))
