"""Summaries of measured times."""

import time
from collections.abc import Callable, Sequence

import numpy as np

from aadstream.signals import Array

Spread = dict[str, float]


def spread(values_ms: Array | Sequence[float]) -> Spread | None:
    if not len(values_ms):
        return None
    p50, p99, most = np.percentile(values_ms, [50, 99, 100]).tolist()
    return {"p50": p50, "p99": p99, "max": most, "count": len(values_ms)}


def time_calls(call: Callable[[], object], count: int) -> Spread | None:
    """Back to back, so with warm caches. In the loop, which sleeps between hops, each takes longer."""
    times_ms = []
    for _ in range(count + 10):
        started_s = time.perf_counter()
        call()
        times_ms.append(1e3 * (time.perf_counter() - started_s))
    return spread(times_ms[10:])
