"""The loop: a source's samples, gaps and silences in, and one decision a hop out. Replay and live both run it."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from aadstream.decoding.decisions import Decision, DecodingLoop
from aadstream.eeg.clock import BEHIND_S
from aadstream.signals import Array

BACKLOG = "working off a backlog"


class Samples(NamedTuple):
    values: Array
    """`(samples, columns)`: the model's inputs."""
    times_s: Array
    due_s: float = -math.inf
    """The time of the newest sample that could be here by now."""
    fault: str = ""
    """Any reason not to steer by them."""


class Gap(NamedTuple):
    """Samples are missing. The next ones start at `until_s`, and come at `rate_hz`."""

    until_s: float
    rate_hz: float
    reason: str = ""


class Silence(NamedTuple):
    """One hop has passed on the clock, and no sample came."""

    reason: str


Source = Iterable[Samples | Gap | Silence]
Sink = Callable[[Decision], None]


def run_loop(source: Source, decoder: DecodingLoop, sinks: Sequence[Sink]) -> None:
    last_s, behind, hop_s = 0.0, False, decoder.hop_s

    def emit(decision: Decision) -> None:
        nonlocal last_s
        last_s = decision.time_s
        for sink in sinks:
            sink(decision)

    for stretch in source:
        match stretch:
            case Samples(values, times_s, due_s, fault):
                for time_s, window in decoder.hops(values, times_s):
                    behind = due_s - time_s > (1.5 * hop_s if behind else BEHIND_S)
                    if time_s < last_s + 1e-3:  # a silence has already stood in for this hop
                        continue
                    if fault or behind:  # a backlog is filtered, but not decided on
                        while last_s + 1.5 * hop_s < time_s:  # slow samples must not slow the way to neutral
                            emit(decoder.idle(last_s + hop_s, "stale", fault or BACKLOG))
                        emit(decoder.idle(time_s, "stale", fault or BACKLOG))
                    else:
                        emit(decoder.decide(time_s, window))
            case Gap(until_s, rate_hz, reason):
                while last_s + hop_s < until_s - 1e-6:
                    emit(decoder.idle(last_s + hop_s, "gap", reason))
                decoder.restart(rate_hz)  # no filter or window spans a gap
            case Silence(reason):
                emit(decoder.idle(last_s + hop_s, "stale", reason))
