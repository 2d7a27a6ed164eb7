"""Stimulus reconstruction: a ridge filter rebuilds the attended envelope, and each talker is correlated with it."""

from collections.abc import Sequence

import numpy as np
from scipy import signal

from aadstream.decoding.canonical import Filters, with_ridge
from aadstream.signals import Array
from aadstream.training.decoders.base import Fitted, Kind, Task
from aadstream.training.decoders.correlation import CorrelationNetwork, held_out_slope, inner_folds
from aadstream.training.examples import Example

SPAN = 32
STEP = 4
"""At 128 Hz: lags to 250 ms, every 31 ms, which is enough for a band that ends at 9 Hz."""
LAGS = np.arange(0, SPAN + 1, STEP)
RIDGES = 10.0 ** np.array([-5, -4, -3, -2, -1.5, -1, -0.5, 0, 1])
"""Relative to the mean power of the lagged EEG."""
NO_SMOOTHING = np.ones(1)
EMPHASIS = np.array([1, 0, 0, 0, -0.5])
"""Slow waves are the largest in both signals, but a window holds few of them. This filter evens that out."""


def _filters(weights: Array, shared: Array) -> Filters:
    """`weights` is `(lags, channels)`. `shared` is an FIR filter for both the reconstruction and the envelopes."""
    kernel = np.zeros((SPAN + 1, weights.shape[1]))
    kernel[LAGS] = weights
    eeg = signal.convolve(kernel, shared[::-1, None])
    return Filters(eeg[None], np.pad(shared[::-1], (0, SPAN))[None], np.ones(1))


def lagged(example: Example, smoothing: Array = NO_SMOOTHING, stride: int = STEP) -> tuple[Array, Array]:
    """Rows of the EEG that follows each moment, and the attended envelope at that moment."""
    samples = signal.lfilter(smoothing, 1.0, example.samples, axis=0)
    moments = example.window_ends(1, SPAN + len(smoothing) - 1, stride) - 1 - SPAN
    rows = samples[moments[:, None] + LAGS, :-2].reshape(len(moments), len(LAGS) * (samples.shape[1] - 2))
    return rows, samples[moments, -2 if example.target else -1]


def moments_of(examples: Sequence[Example], smoothing: Array = NO_SMOOTHING) -> Array:
    """The sums of products of the lagged EEG, with the envelope as the last row and column."""
    pairs = (np.column_stack(lagged(example, smoothing)) for example in examples)
    return np.asarray(sum(rows.T @ rows for rows in pairs))


def ridge(moments: Array, strength: float) -> Array:
    return np.linalg.solve(with_ridge(moments[:-1, :-1], strength), moments[:-1, -1])


def choose_ridge(folds: Sequence[Array]) -> float:
    """The strength with the best correlation on held-out folds."""
    total = sum(folds)
    scores = np.zeros(len(RIDGES))
    for held in folds:
        for index, strength in enumerate(RIDGES):
            weights = ridge(total - held, strength)
            shared = weights @ held[:-1, -1]
            rebuilt_power = weights @ held[:-1, :-1] @ weights
            envelope_power = held[-1, -1]
            scores[index] += shared / np.sqrt(rebuilt_power * envelope_power + 1e-30)
    return float(RIDGES[np.argmax(scores)])


def fit_linear(task: Task, smoothing: Array, emphasis: Array = NO_SMOOTHING) -> Fitted:
    """`smoothing` is applied before the fit, and `emphasis` only after it."""
    parts, folds = inner_folds(task, lambda part: moments_of(part, smoothing))
    total = np.sum(folds, axis=0)
    strength = choose_ridge(folds)

    def filters(moments: Array) -> Filters:
        weights = ridge(moments, strength).reshape(len(LAGS), -1)
        return _filters(weights, np.convolve(smoothing, emphasis))

    slope = held_out_slope(task, parts, [filters(total - held) for held in folds])
    patterns = (total[:-1, :-1] @ ridge(total, strength)).reshape(len(LAGS), -1)
    return Fitted(CorrelationNetwork(filters(total), slope), (patterns**2).sum(axis=0))


def fit(task: Task) -> Fitted:
    return fit_linear(task, NO_SMOOTHING, EMPHASIS)


LINEAR = Kind(
    fit,
    band_hz=(0.5, 9.0),
    context=SPAN + len(EMPHASIS) - 1,
    min_window_s=0.25,
    window_s=2.0,
    takes_envelopes=True,
    needs_sides=False,
    options=(),
    map_title="Power of the forward pattern",
)
