"""An attention-score model beside the loop."""

from collections.abc import Callable, Sequence

from aadstream.decoding.decisions import Windows
from aadstream.decoding.model import Model
from aadstream.session.loop import Gap, Samples, Source
from aadstream.signals import Array

SCORES_HEADER = b"time_s,score\n"


def scored(source: Source, model: Model, rate_hz: float, submit: Callable[[float, Array], None]) -> Source:
    """`source` without its last columns, which are `model`'s. `submit` gets windows of those that do not overlap."""
    windows = Windows(model, rate_hz, model.card.min_window_s)
    hops_per_window = round(model.card.min_window_s / model.card.front_end.hop_s)
    hops_to_wait = 0
    for stretch in source:
        if isinstance(stretch, Gap):
            windows.restart(stretch.rate_hz)
        if not isinstance(stretch, Samples):
            yield stretch
            continue
        yield stretch._replace(values=stretch.values[:, : -model.columns])  # first, so that steer does not wait
        for newest, window in windows.process(stretch.values[:, -model.columns :]):
            hops_to_wait -= 1
            if window is not None and hops_to_wait <= 0:
                hops_to_wait = hops_per_window
                submit(float(stretch.times_s[newest]), window)


def score_rows(scores: Sequence[tuple[float, float]]) -> bytes:
    return "".join(f"{time_s:.6f},{score:.3f}\n" for time_s, score in scores).encode()
