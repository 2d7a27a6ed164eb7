"""Stimulus reconstruction: a ridge filter rebuilds the attended envelope, and each talker is correlated with it."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy import signal
from torch import Tensor, nn

from aadstream.control.tuning import calibration_slope
from aadstream.errors import InputError
from aadstream.signals import Array
from aadstream.training.decoders.base import Fitted, Kind, Task
from aadstream.training.descent import constant, outputs
from aadstream.training.examples import Example, WindowSet
from aadstream.training.splits import by_trial

SPAN, STEP = 32, 4
"""At 128 Hz: lags to 250 ms, every 31 ms, which is enough for a band that ends at 9 Hz."""
LAGS = np.arange(0, SPAN + 1, STEP)
RIDGES = 10.0 ** np.arange(-5, 2)
"""Relative to the mean power of the lagged EEG."""
NO_SMOOTHING = np.ones(1)


class LinearNetwork(nn.Module):
    """`weights` is `(lags, channels)`. `smoothing` is an FIR filter for both the EEG and the envelopes."""

    def __init__(self, weights: Array, smoothing: Array, slope: float = 1.0) -> None:
        super().__init__()
        kernel = np.zeros((SPAN + 1, weights.shape[1]))
        kernel[LAGS] = weights
        self.kernel = constant(signal.convolve(kernel, smoothing[::-1, None]).T[None])
        self.delay = constant(np.tile(np.pad(smoothing[::-1], (0, SPAN)), (2, 1, 1)))
        self.channels, self.slope = weights.shape[1], slope

    def correlations(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        """Pearson's r with the left and the right talker, and the number of samples behind it."""
        series = windows.transpose(1, 2)
        rebuilt = nn.functional.conv1d(series[:, : self.channels], self.kernel)
        talkers = nn.functional.conv1d(series[:, self.channels :], self.delay, groups=2)
        rebuilt, talkers = (x - x.mean(dim=2, keepdim=True) for x in (rebuilt, talkers))
        norms = torch.sqrt((rebuilt**2).sum(dim=2) * (talkers**2).sum(dim=2) + 1e-20)
        return (rebuilt * talkers).sum(dim=2) / norms, torch.ones_like(rebuilt).sum(dim=(1, 2))

    def forward(self, windows: Tensor) -> Tensor:
        """The variance of r falls with the window's length, so the log odds grow in proportion to it."""
        r, count = self.correlations(windows)
        return self.slope * count * (r[:, 0] - r[:, 1])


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
    eeg = moments[:-1, :-1]
    return np.linalg.solve(eeg + strength * np.trace(eeg) / len(eeg) * np.eye(len(eeg)), moments[:-1, -1])


def choose_ridge(folds: Sequence[Array]) -> float:
    """The strength with the best correlation on held-out folds."""
    total, scores = sum(folds), np.zeros(len(RIDGES))
    for held in folds:
        for index, strength in enumerate(RIDGES):
            weights = ridge(total - held, strength)
            scores[index] += (
                weights @ held[:-1, -1] / np.sqrt(weights @ held[:-1, :-1] @ weights * held[-1, -1] + 1e-30)
            )
    return float(RIDGES[np.argmax(scores)])


def fit_linear(task: Task, smoothing: Array) -> Fitted:
    parts = [fold.select(task.examples)[1] for fold in by_trial(task.examples, 4)]
    if len(parts) < 2:
        parts = [[one.part(i * len(one) // 2, (i + 1) * len(one) // 2) for one in task.examples] for i in range(2)]
    folds = [moments_of(part, smoothing) for part in parts]
    total = np.sum(folds, axis=0)
    if not all((total - held)[-1, -1] > 0 for held in folds):
        raise InputError("The training trials hold too little clean EEG with speech. Check the talkers' audio.")
    strength = choose_ridge(folds)

    def network(moments: Array, slope: float = 1.0) -> LinearNetwork:
        return LinearNetwork(ridge(moments, strength).reshape(len(LAGS), -1), smoothing, slope)

    differences: list[Array] = [np.zeros(0)]
    sides: list[Array] = [np.zeros(0)]
    for part, held in zip(parts, folds, strict=True):  # calibrated on trials that the filter has not seen
        if windows := WindowSet(part, task.window, SPAN + len(smoothing) - 1):
            differences.append(outputs(network(total - held), windows.batches()) / task.window)
            sides.append(2 * windows.targets - 1)
    slope = max(calibration_slope(np.concatenate(differences), np.concatenate(sides)), 1e-3) / task.window
    weights = ridge(total, strength).reshape(len(LAGS), -1)
    patterns = (total[:-1, :-1] @ weights.ravel()).reshape(weights.shape)
    return Fitted(network(total, slope), (patterns**2).sum(axis=0))


def fit(task: Task) -> Fitted:
    return fit_linear(task, NO_SMOOTHING)


LINEAR = Kind(
    fit,
    band_hz=(1.0, 9.0),
    context=SPAN,
    min_window_s=0.25,
    window_s=2.0,
    takes_envelopes=True,
    needs_sides=False,
    map_title="Power of the forward pattern",
)
