"""What replay and live share in feeding a model."""

from collections.abc import Callable, Iterator, Sequence

from aadstream.common import ENVELOPE_CHANNELS, Array
from aadstream.decoding.loop import Windows
from aadstream.decoding.model import Model
from aadstream.io.channels import pick


def model_columns(model: Model, labels: Sequence[str], source: str) -> list[int]:
    """Where the model's inputs are among `labels`."""
    wanted = model.card.channels + (ENVELOPE_CHANNELS if model.card.envelope else ())
    return pick(wanted, labels, source, f"the model {model.name}")


def missing_hops(last_s: float, until_s: float, hop_s: float) -> Iterator[float]:
    """The times of the rows that fill a stretch without EEG."""
    while (last_s := last_s + hop_s) < until_s - 1e-6:
        yield last_s


class Scorer:
    """Hands a score model windows that do not overlap. `submit` takes each one's time and samples."""

    def __init__(self, model: Model, rate_hz: float, submit: Callable[[float, Array], None]) -> None:
        self._rate_hz = rate_hz
        self._windows = Windows(model, rate_hz, model.card.min_window_s)
        self._hops = round(model.card.min_window_s / model.card.front_end.hop_s)
        self._wait = 0
        self._submit = submit

    def restart(self) -> None:
        self._windows.restart(self._rate_hz)

    def process(self, block: Array, times_s: Array) -> None:
        for newest, window in self._windows.process(block):
            self._wait -= 1
            if window is not None and self._wait <= 0:
                self._wait = self._hops
                self._submit(float(times_s[newest]), window)


SCORES_HEADER = b"time_s,score\n"


def score_rows(scores: Sequence[tuple[float, float]]) -> bytes:
    return "".join(f"{time_s:.6f},{score:.3f}\n" for time_s, score in scores).encode()
