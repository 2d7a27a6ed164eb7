"""What the envelope decoders share: a network that correlates filtered EEG with each talker, and how it is fitted."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from aadstream.decoding.canonical import Filters
from aadstream.errors import InputError
from aadstream.signals import Array
from aadstream.training.decoders.base import Task
from aadstream.training.descent import constant, outputs
from aadstream.training.examples import Example, WindowSet
from aadstream.training.log_odds import calibration_slope
from aadstream.training.splits import by_trial

LEAST_SPREAD = 0.4
"""Of the log odds. Near chance a fitted slope could be anything, and the folds' would say nothing of the model's."""


class CorrelationNetwork(nn.Module):
    def __init__(self, filters: Filters, slope: float = 1.0) -> None:
        super().__init__()
        self.eeg_kernel = constant(filters.eeg.transpose(0, 2, 1))
        self.envelope_kernel = constant(filters.envelope[:, None])
        self.weights = constant(slope * filters.weights)

    def forward(self, windows: Tensor) -> Tensor:
        """The variance of Pearson's r falls with the window's length, so the log odds grow in proportion to it."""
        series = windows.transpose(1, 2)
        rebuilt = nn.functional.conv1d(series[:, :-2], self.eeg_kernel)
        left = _correlations(rebuilt, nn.functional.conv1d(series[:, -2:-1], self.envelope_kernel))
        right = _correlations(rebuilt, nn.functional.conv1d(series[:, -1:], self.envelope_kernel))
        samples = torch.ones_like(rebuilt[:, 0]).sum(dim=1)
        return samples * ((left - right) * self.weights).sum(dim=1)


def _correlations(first: Tensor, second: Tensor) -> Tensor:
    """Of `(batch, components, samples)`, along the samples."""
    first = first - first.mean(dim=2, keepdim=True)
    second = second - second.mean(dim=2, keepdim=True)
    return (first * second).sum(dim=2) / torch.sqrt((first**2).sum(dim=2) * (second**2).sum(dim=2) + 1e-20)


def inner_folds(
    task: Task, products_of: Callable[[Sequence[Example]], Array]
) -> tuple[list[list[Example]], list[Array]]:
    """The training trials in parts, and each part's sums of products. Their last column is the envelope's."""
    parts = [fold.select(task.examples)[1] for fold in by_trial(task.examples, 4)]
    if len(parts) < 2:
        first_halves = [trial.part(0, len(trial) // 2) for trial in task.examples]
        second_halves = [trial.part(len(trial) // 2, len(trial)) for trial in task.examples]
        parts = [first_halves, second_halves]
    folds = [products_of(part) for part in parts]
    folds_with_speech = [fold for fold in folds if fold[-1, -1] > 0]
    if len(folds_with_speech) < 2:
        raise InputError("The training trials hold too little clean EEG with speech. Check the talkers' audio.")
    return parts, folds


def held_out_slope(task: Task, parts: Sequence[Sequence[Example]], filters: Sequence[Filters]) -> float:
    """The factor that makes the network's output true log odds. Each part's filters have not seen it."""
    differences: list[Array] = [np.zeros(0)]
    sides: list[Array] = [np.zeros(0)]
    for part, unseen in zip(parts, filters, strict=True):
        windows = WindowSet(part, task.window, context=unseen.envelope.shape[1] - 1)
        if windows:
            differences.append(outputs(CorrelationNetwork(unseen), windows.batches()) / task.window)
            sides.append(2 * windows.targets - 1)
    held_out = np.concatenate(differences)
    least = LEAST_SPREAD / max(float(held_out.std()), 0.01) if len(held_out) else 1.0
    return max(calibration_slope(held_out, np.concatenate(sides)), least) / task.window
