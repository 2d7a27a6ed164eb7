"""Switch time and comfort: always reported together, since either can be bought with the other."""

from dataclasses import dataclass

import numpy as np

from aadstream.control.mesd import LEVEL
from aadstream.signals import Array, runs


@dataclass(frozen=True)
class Switching:
    switch_s: float | None
    """Mean time from a change of label until steer first reaches `LEVEL` of the way to the new side.
    A switch that never arrives counts with the whole length of its stretch."""
    comfort: float | None
    """The share of the time after arrival, until the next change, in which steer is still there."""
    switches: int
    missed: int


def measure_switching(times_s: Array, steer: Array, sides: Array) -> Switching:
    """`sides` is 1 for left, -1 for right and 0 for unlabelled hops, which are passed over."""
    labelled = sides != 0
    if labelled.sum() < 2:
        return Switching(None, None, 0, 0)
    steps_s = np.diff(times_s, prepend=times_s[0])[labelled]
    there = (0.5 + sides * (steer - 0.5) >= LEVEL - 1e-9)[labelled]
    durations_s, missed, held, after = [], 0, 0, 0
    for start, stop in runs(sides[labelled]):
        arrived = bool(there[start:stop].any())
        first = start + int(there[start:stop].argmax()) if arrived else stop
        held += int(there[first:stop].sum())
        after += stop - first
        if start:  # the first stretch starts from neutral, which is no switch
            durations_s.append(float(steps_s[start : min(first + 1, stop)].sum()))
            missed += not arrived
    if missed and missed == len(durations_s):  # staying on one side throughout is no comfort
        return Switching(None, None, missed, missed)
    switch_s = float(np.mean(durations_s)) if durations_s else None
    return Switching(switch_s, held / after if after else None, len(durations_s), missed)
