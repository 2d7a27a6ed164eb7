"""Steering that moves as the listener's own does, but has nothing to do with whom they attend now."""

from typing import NamedTuple

import numpy as np

from aadstream.eeg.frontend import HOPS_PER_S
from aadstream.signals import NEUTRAL, Array
from aadstream.study.protocol import CuedTrial

SPEED_PER_S = 2.0


class Trace(NamedTuple):
    trial: CuedTrial
    controller: str
    steer: Array


class Sham:
    """A trace that stays on one side is right or wrong throughout, so every other one is mirrored."""

    def __init__(self, seed: int, earlier: list[Trace], used: int) -> None:
        self._seed = seed
        self._traces = earlier
        self._used = used

    def add(self, trace: Trace) -> None:
        self._traces.append(trace)

    def count(self) -> None:
        """Call when a sham trial was completed."""
        self._used += 1

    def make(self, trial: int, attend: str, controller: str, seconds: float, false_per_min: float) -> tuple[Array, str]:
        """A steer for each hop, and where it comes from. With no trial of their own yet, it is made up."""
        rng = np.random.default_rng([self._seed, trial])
        hops = round(seconds * HOPS_PER_S) + 1
        own = [one for one in self._traces if one.trial.number != trial and len(one.steer) > 1]
        # A cued switch could fall on this trial's own, and tie the trace to their attention after all.
        own = [one for one in own if one.trial.attend != "free" and one.trial.switch_s is None]
        own = [one for one in own if one.controller == controller] or own
        if own:
            source = own[rng.integers(len(own))]
            steer = np.pad(source.steer, (0, hops), "reflect")[:hops]
            side = source.trial.attend
            origin = f"trial {source.trial.number}"
        else:
            changes = rng.random(hops) < (1 + 2 * false_per_min) / 60 / HOPS_PER_S
            glide = round(HOPS_PER_S / SPEED_PER_S)
            target = np.pad(1.0 - np.cumsum(changes) % 2, (glide - 1, 0), constant_values=NEUTRAL)
            steer = np.convolve(target, np.ones(glide) / glide, "valid")
            side = "left"
            origin = "made up"
        helpful = (self._seed + self._used) % 2 == 0
        return (steer, origin) if (side == attend) == helpful else (1 - steer, f"{origin}, mirrored")
