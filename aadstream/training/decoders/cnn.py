"""The locus CNN of Vandecappelle et al. (eLife 2021): 5,487 parameters at 64 channels."""

import numpy as np
import torch
from torch import Tensor, nn

from aadstream.training.decoders.base import Fitted, Kind, Task
from aadstream.training.descent import balanced_loss, descend, outputs
from aadstream.training.examples import WindowSet
from aadstream.training.spatial import ALPHA, BETA, BROAD, DELTA, Layout, discriminant, fit_bank
from aadstream.training.splits import training_and_validation

FILTERS = 5
TAPS = 17
LAYOUTS: list[Layout] = [{ALPHA: 2, BETA: 2, BROAD: 1}, {BROAD: 5}, {ALPHA: 5}, {BETA: 5}, {DELTA: 2, BROAD: 3}]


class LocusCnn(nn.Module):
    def __init__(self, channels: int) -> None:
        super().__init__()
        self.convolution = nn.Conv1d(channels, FILTERS, TAPS, padding=TAPS // 2)
        self.hidden = nn.Linear(FILTERS, FILTERS)
        self.output = nn.Linear(FILTERS, 2)

    def pooled(self, windows: Tensor) -> Tensor:
        return torch.relu(self.convolution(windows.transpose(1, 2))).mean(dim=2)

    def forward(self, windows: Tensor) -> Tensor:
        sides = self.output(torch.sigmoid(self.hidden(self.pooled(windows))))
        return torch.sub(sides[:, 0], sides[:, 1])


def _paper_rate_factor(epoch: int) -> float:
    if epoch >= 35:
        return 0.25
    if epoch >= 10:
        return 0.5
    return 1.0


def _paper_recipe(network: LocusCnn, task: Task) -> None:
    training, validation = training_and_validation(task.examples, task.window)
    for parameter in network.parameters():
        nn.init.normal_(parameter, std=0.5)
    descend(
        network,
        lambda batch, targets: balanced_loss(network(batch), targets, left_share=0.5),
        torch.optim.SGD(network.parameters(), lr=0.09, momentum=0.9, weight_decay=5e-4),
        training,
        epochs=task.epochs or 100,
        batch_size=20,
        validation=validation,
        rate_factor=_paper_rate_factor,
    )


def _start_from_csp(network: LocusCnn, task: Task, windows: WindowSet) -> None:
    """Set the weights so that the network computes, nearly, CSP and LDA."""
    bank = fit_bank(windows, task.channels, TAPS, task.rate_hz, LAYOUTS)
    sample = windows.spread(4000)
    with torch.no_grad():
        network.convolution.weight[:] = torch.from_numpy(bank.spatial[:, :, None] * bank.temporal[:, None])
        nn.init.zeros_(network.get_parameter("convolution.bias"))
        pooled = outputs(network.pooled, windows.batches(sample))
        usual = np.median(pooled, axis=0) + 1e-9
        network.convolution.weight /= torch.from_numpy(usual)[:, None, None]
        # A usual amplitude lands where the sigmoid bends like the logarithm that CSP would take.
        network.hidden.weight[:] = 2 * torch.eye(FILTERS)
        network.hidden.bias[:] = -1
        hidden = torch.sigmoid(network.hidden(torch.from_numpy(pooled / usual))).numpy().astype(float)
        weights, bias = discriminant(hidden, windows.targets[sample] > 0.5)
        network.output.weight[:] = torch.from_numpy(np.stack([weights, -weights]) / 2)
        network.output.bias[:] = torch.tensor([bias, -bias]) / 2


def _default_recipe(network: LocusCnn, task: Task) -> None:
    """Ten minutes are too few to learn 5,487 weights from noise, so descent only refines a CSP solution."""
    windows = WindowSet(task.examples, task.window)
    _start_from_csp(network, task, windows)
    left_share = float(windows.targets.mean())

    def loss(batch: Tensor, targets: Tensor) -> Tensor:
        # Neither the sign nor the exact scale of a rhythm says anything.
        scales = torch.exp(0.1 * torch.randn(len(batch), 1, 1))
        signs = torch.sign(torch.randn(len(batch), 1, 1))
        gains = scales * signs
        return balanced_loss(network(batch * gains), targets, left_share)

    step = 0.003 * float(network.convolution.weight.detach().std())
    head = [*network.hidden.parameters(), *network.output.parameters()]
    optimiser = torch.optim.Adam(head, lr=0.003)
    optimiser.add_param_group({"params": network.convolution.parameters(), "lr": step})
    epochs = task.epochs or 4
    descend(network, loss, optimiser, windows, epochs=epochs, batch_size=64, rate_factor=lambda done: 1 - done / epochs)


def fit(task: Task) -> Fitted:
    network = LocusCnn(task.channels)
    if task.recipe == "paper":
        _paper_recipe(network, task)
    else:
        _default_recipe(network, task)
    filter_power = (network.convolution.weight.detach().numpy() ** 2).mean(axis=(0, 2))
    return Fitted(network, filter_power * task.channel_power())


CNN = Kind(fit, options=("recipe", "epochs"), map_title="Filter power, weighted by each channel's power")
