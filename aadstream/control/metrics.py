"""How well a steer follows attention. The figures are reported together, since each can be bought with the others."""

from dataclasses import dataclass

import numpy as np

from aadstream.control.benefit import TUNING_DEPTH_DB, benefit
from aadstream.control.mesd import LEVEL
from aadstream.signals import Array, runs

LEAST_S = 1.0
"""With less labelled time than this there are no figures."""
DIRECT_S = 0.15
"""A change of label is direct if no more than this is unlabelled, as between a stop marker and the next label."""


@dataclass(frozen=True)
class Switching:
    """The sound leans to a side while steer is at least `LEVEL` of the way there."""

    switch_s: float | None
    """Mean time from a direct change of label until the sound leans to the new side. A switch that never arrives
    counts with the length of its stretch, unless that is too short to judge it."""
    comfort: float | None
    """The share of the time after those arrivals, until the next change, in which the sound still leans there."""
    switches: int
    missed: int
    attended_share: float | None = None
    """The share of labelled time in which the sound leans to the attended side."""
    false_switches_per_min: float | None = None
    """How often the lean changes from the attended side to the other, per labelled minute."""
    benefit: float | None = None
    """The predicted gain in intelligibility: 1 for a perfect steer, 0 for none, and below 0 for harm."""
    ignored_share: float | None = None
    """The share of labelled time in which the sound leans to the other side."""


def leans(steer: Array) -> Array:
    """1 for left, -1 for right and 0 for neither."""
    far_enough = np.abs(steer - 0.5) >= LEVEL - 0.5 - 1e-9
    return np.asarray(np.sign(steer - 0.5) * far_enough, np.int8)


def _switches(on_attended: Array, sides: Array, hop_s: float) -> tuple[float | None, float | None, int, int]:
    """The first four fields of `Switching`. `on_attended` marks the hops that lean to the labelled side."""
    arrived_s = []
    missed_s = []
    hops_held = 0
    hops_after_arrival = 0
    last_side = 0
    last_stop = 0
    reached = False
    for start, stop in runs(sides):
        if not sides[start]:
            continue
        direct = sides[start] == -last_side and (start - last_stop) * hop_s <= DIRECT_S
        # If the sound did not follow the last label, this is no switch.
        already_there = on_attended[start] and not reached
        last_side = sides[start]
        last_stop = stop
        reached = bool(on_attended[start:stop].any())
        if direct and not reached:
            missed_s.append((stop - start) * hop_s)
        elif direct and not already_there:
            first = start + int(on_attended[start:stop].argmax())
            arrived_s.append((first + 1 - start) * hop_s)
            hops_held += int(on_attended[first:stop].sum())
            hops_after_arrival += stop - first
    if not arrived_s:
        return None, None, len(missed_s), len(missed_s)
    judged_s = [length_s for length_s in missed_s if length_s >= np.mean(arrived_s)]
    counted_s = arrived_s + judged_s
    return float(np.mean(counted_s)), hops_held / hops_after_arrival, len(counted_s), len(judged_s)


def gain_movement_db(steer: Array, hop_s: float) -> float:
    """By how much the gain moves from one second to the next, on average and at the default depth."""
    lag = max(1, round(1 / hop_s))
    if len(steer) <= lag:
        return 0.0
    return float(2 * TUNING_DEPTH_DB * np.abs(steer[lag:] - steer[:-lag]).mean() / (lag * hop_s))


def measure_switching(
    times_s: Array, steer: Array, sides: Array, depth_db: Array | float = TUNING_DEPTH_DB
) -> Switching:
    """One value of each for every hop. `sides` is 1 for left, -1 for right and 0 for no label."""
    hop_s = float(np.median(np.diff(times_s))) if len(times_s) > 1 else 0.0
    labelled_s = np.count_nonzero(sides) * hop_s
    lean = leans(steer)
    if labelled_s < LEAST_S:
        return Switching(switch_s=None, comfort=None, switches=0, missed=0)
    on_attended = (lean == sides) & (sides != 0)
    leaning = np.flatnonzero(lean)
    changes = leaning[1:][np.diff(lean[leaning]) != 0]
    false_switches = np.count_nonzero(lean[changes] == -sides[changes])
    switch_s, comfort, switches, missed = _switches(on_attended, sides, hop_s)
    return Switching(
        switch_s=switch_s,
        comfort=comfort,
        switches=switches,
        missed=missed,
        attended_share=float(on_attended.sum() * hop_s / labelled_s),
        false_switches_per_min=float(60 * false_switches / labelled_s),
        benefit=benefit(steer, sides, depth_db),
        ignored_share=float(np.count_nonzero(lean * sides < 0) * hop_s / labelled_s),
    )
