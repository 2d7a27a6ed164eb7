"""Steering that moves as the listener's own does, but has nothing to do with whom they attend now."""

from typing import NamedTuple

import numpy as np

from aadstream.control.metrics import leans
from aadstream.eeg.frontend import HOPS_PER_S
from aadstream.signals import NEUTRAL, Array
from aadstream.study.protocol import SIGNS, CuedTrial

SPEED_PER_S = 2.0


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
    """Each trace is measured against its new trial's cues, and mirrored if that evens out all the shams so far."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._traces: list[Trace] = []
        self._total_lean = 0.0

    def add(self, trace: Trace) -> None:
        self._traces.append(trace)

    def count(self, trial: CuedTrial, steer: Array) -> None:
        """Call when a sham trial was completed."""
        if not trial.practice:
            self._total_lean += lean_towards_cue(trial, steer)

    def make(self, trial: CuedTrial, controller: str, false_per_min: float) -> tuple[Array, str]:
        """A steer for each hop, and where it comes from. With no trial of their own yet, it is made up."""
        rng = np.random.default_rng([self._seed, trial.number])
        hops = round(trial.seconds * HOPS_PER_S) + 1
        own = [one for one in self._traces if one.trial.number != trial.number and len(one.steer) > 1]
        # A cued switch could fall on this trial's own, and tie the trace to their attention after all.
        own = [one for one in own if one.trial.attend != "free" and one.trial.switch_s is None]
        own = [one for one in own if one.controller == controller] or own
        if own:
            source = own[rng.integers(len(own))]
            steer = np.pad(source.steer, (0, hops), "reflect")[:hops]
            origin = f"trial {source.trial.number}"
        else:
            steer = _made_up(hops, false_per_min, rng)
            origin = "made up"

        lean = lean_towards_cue(trial, steer)
        if lean == 0:
            mirror = rng.random() < 0.5
        elif abs(self._total_lean) < 1e-9:
            begins_helpful = self._seed % 2 == 0  # every other participant
            mirror = (lean > 0) != begins_helpful
        else:
            mirror = (lean > 0) == (self._total_lean > 0)
        return (1 - steer, f"{origin}, mirrored") if mirror else (steer, origin)
