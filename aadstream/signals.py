"""What a signal, a side and a steer are."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
"""Signals are `(samples, channels)` everywhere but inside a network."""

Side = Literal["left", "right"]
SIDES: tuple[Side, Side] = ("left", "right")

NEUTRAL = 0.5
"""Steer runs from 0 (right) through this to 1 (left)."""

ENVELOPE_CHANNELS = ("envelope_left", "envelope_right")
"""The talkers' envelopes travel as two further channels beside the EEG, so they share its clock."""


def runs(values: Array) -> list[tuple[int, int]]:
    """The start and stop index of each run of equal values."""
    if not len(values):
        return []
    edges = [0, *(np.flatnonzero(values[1:] != values[:-1]) + 1).tolist(), len(values)]
    return [(edges[i], edges[i + 1]) for i in range(len(edges) - 1)]
