"""The CSP+CNN of "Low latency auditory attention detection": projected EEG and both envelopes into one convolution."""

from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor, nn

from aadstream.signals import Array
from aadstream.training.decoders.base import Fitted, Kind, Task
from aadstream.training.descent import balanced_loss, constant, descend
from aadstream.training.examples import LEAD
from aadstream.training.spatial import common_spatial_patterns
from aadstream.training.splits import training_and_validation

SHIFT = 7
"""100 ms at 70 Hz: each EEG sample meets the sound from that long before it."""
FILTERS = 10
TAPS = 9
SHRINKAGE = 0.03


class CspCnn(nn.Module):
    def __init__(self, projection: Array) -> None:
        super().__init__()
        self.projection = constant(projection)
        self.convolution = nn.Conv1d(len(projection) + 2, FILTERS, TAPS)
        self.head = nn.Sequential(nn.Linear(FILTERS, FILTERS), nn.ReLU(), nn.Linear(FILTERS, 2))

    def forward(self, windows: Tensor) -> Tensor:
        eeg = windows[:, SHIFT:, :-2] @ self.projection
        talkers = windows[:, :-SHIFT, -2:]
        talkers = talkers / torch.sqrt((talkers**2).mean(dim=1, keepdim=True) + 1e-20)
        rows = torch.cat([talkers[:, :, :1], eeg, talkers[:, :, 1:]], dim=2).transpose(1, 2)
        sides = self.head(torch.relu(self.convolution(rows)).mean(dim=2))
        return torch.sub(sides[:, 0], sides[:, 1])


def _projection(task: Task) -> Array:
    sums = np.zeros((2, task.channels, task.channels))
    for one in task.examples:
        eeg = one.samples[LEAD:][one.clean[LEAD:], :-2].astype(float)
        sums[int(one.target)] += eeg.T @ eeg
    right, left = (total / np.trace(total) * task.channels for total in sums)
    return np.asarray(common_spatial_patterns(left, right, SHRINKAGE) * np.sqrt(2))


def _with_decoys(windows: Tensor, targets: Tensor) -> Tensor:
    """Half of the windows get the envelopes of a window with the other label.

    The rows are left and right, never attended and ignored. But where one voice is mostly the attended one,
    the envelopes alone would still tell the side; after this they tell nothing without the EEG.
    """
    opposite = (targets[:, None] != targets[None]).float()
    donors = torch.argmax(opposite * torch.rand_like(opposite), dim=1)
    swapped = (torch.rand(len(windows)) < 0.5) & opposite.any(dim=1)
    talkers = torch.where(swapped[:, None, None], windows[donors, :, -2:], windows[:, :, -2:])
    return torch.cat([windows[:, :, :-2], talkers], dim=2)


def fit(task: Task, csp: bool) -> Fitted:
    training, validation = training_and_validation(task.examples, task.window, SHIFT)
    network = CspCnn(_projection(task) if csp else np.eye(task.channels))
    left_share = float(training.targets.mean())

    def loss(batch: Tensor, targets: Tensor) -> Tensor:
        return balanced_loss(network(_with_decoys(batch, targets)), targets, left_share)

    parameters = [parameter for parameter in network.parameters() if parameter.requires_grad]
    optimiser = torch.optim.SGD(parameters, lr=0.1, weight_decay=1e-3)
    descend(network, loss, optimiser, training, epochs=task.epochs or 50, batch_size=16, validation=validation)
    return Fitted(network)


CSP_CNN = Kind(partial(fit, csp=True), rate_hz=70, band_hz=(2.0, 32.0), takes_envelopes=True, context=SHIFT)
ENVELOPE_CNN = replace(CSP_CNN, fit=partial(fit, csp=False), needs_sides=False)
