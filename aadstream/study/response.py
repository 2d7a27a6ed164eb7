"""A listener's temporal response function: how each channel follows each talker's envelope."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aadstream.decoding.canonical import with_ridge
from aadstream.eeg.frontend import FrontEndSettings
from aadstream.errors import InputError
from aadstream.recordings.caps import positions
from aadstream.signals import Array
from aadstream.training.data import Data
from aadstream.training.examples import View

FRONT_END = FrontEndSettings(64, (1.0, 14.0))
"""The EEG and the envelopes pass the same filters, so the lags are true ones."""
LAGS = np.arange(-10, 39)
RIDGE = 0.3


@dataclass(frozen=True)
class Response:
    """Both are `(lags, channels)`, in units of the EEG's usual size for one standard deviation of the envelope."""

    lags_ms: Array
    channels: tuple[str, ...]
    attended: Array
    ignored: Array


def measure_response(path: Path) -> Response:
    """By ridge regression from both talkers' lagged envelopes to each channel, over a recording's labelled trials."""
    data = Data((path,))
    recording = data.sources()[0].read()
    view = View(recording.channels, positions(recording.channels, recording.cap), FRONT_END, "gammatone")
    products = np.zeros((2 * len(LAGS), 2 * len(LAGS)))
    cross = np.zeros((2 * len(LAGS), len(view.channels)))
    for example in data.examples(recording, view, "side"):
        moments = example.window_ends(1, len(LAGS), 1) - 1 + LAGS[0]
        envelopes = example.samples[:, -2:] if example.target else example.samples[:, :-3:-1]
        envelopes = envelopes / max(float(envelopes.std()), 1e-12)
        rows = np.hstack([envelopes[moments[:, None] - LAGS, talker] for talker in (0, 1)], dtype=float)
        products += rows.T @ rows
        cross += rows.T @ example.samples[moments, :-2]
    if not products.any():
        raise InputError(f"{path} holds no clean EEG with speech.")
    attended, ignored = np.split(np.linalg.solve(with_ridge(products, RIDGE), cross), 2)
    return Response(1e3 * LAGS / FRONT_END.rate_hz, view.channels, attended, ignored)
