"""The multi-task CNN of Zhang et al.: shared convolutions, a direction head and an envelope head."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor, nn

from aadstream.signals import Array
from aadstream.training.decoders.base import Fitted, Kind, Task
from aadstream.training.descent import balanced_loss, descend
from aadstream.training.splits import training_and_validation


class DirectionCnn(nn.Module):
    """The part that runs live. It ignores any columns after its channels."""

    def __init__(self, channels: int, window: int) -> None:
        super().__init__()
        self.channels = channels
        self.shared = nn.Sequential(
            nn.Conv2d(1, 16, 3, padding=1),
            nn.MaxPool2d(2, ceil_mode=True),
            nn.ReLU(),
            nn.Conv2d(16, 32, 3, padding=1),
            nn.MaxPool2d(2, ceil_mode=True),
            nn.ReLU(),
        )
        self.feature_shape = (32, math.ceil(channels / 4), math.ceil(window / 4))
        self.dropout = nn.Dropout(0.5)
        self.direction = nn.Linear(int(np.prod(self.feature_shape)), 2)

    def image(self, windows: Tensor) -> Tensor:
        return windows[:, :, : self.channels].transpose(1, 2).unsqueeze(1)

    def forward(self, windows: Tensor) -> Tensor:
        """A longer window gets the mean of the dense layer slid along it."""
        weights = self.direction.weight.reshape(2, *self.feature_shape)
        features = self.shared(self.image(windows))
        sides = nn.functional.conv2d(features, weights, self.direction.bias, stride=(1, 8)).mean(dim=(2, 3))
        return sides[:, 0] - sides[:, 1]


def relevance(network: DirectionCnn, windows: Tensor, targets: Tensor) -> Array:
    """Layer-wise relevance propagation by the basic rule, from the true side: `(batch, channels, samples)`."""
    layers = [*network.shared, nn.Flatten(), network.direction]
    activations = [network.image(windows)]
    for layer in layers:
        activations.append(layer(activations[-1]).detach())
    shares = activations.pop() * torch.stack([targets, 1 - targets], dim=1)
    for layer, inputs in zip(layers[::-1], activations[::-1], strict=True):
        inputs = inputs.detach().requires_grad_()
        total = layer(inputs)
        ratio = (shares / (total + 1e-6 * torch.where(total >= 0, 1, -1))).detach()
        shares = (inputs * torch.autograd.grad((total * ratio).sum(), inputs)[0]).detach()
    return shares[:, 0].numpy()


def fit(task: Task, reconstruct: bool) -> Fitted:
    training, validation = training_and_validation(task.examples, task.window)
    network = DirectionCnn(task.channels, task.window).to(memory_format=torch.channels_last)  # type: ignore[call-overload]
    networks = nn.ModuleList([network])
    if reconstruct:
        networks.append(
            nn.Sequential(
                nn.Linear(network.direction.in_features, 1024),
                nn.ReLU(),
                nn.Dropout(0.3),
                nn.Linear(1024, 512),
                nn.ReLU(),
                nn.Dropout(0.3),
                nn.Linear(512, task.window),
            )
        )
    left_share = float(training.targets.mean())

    def loss(batch: Tensor, targets: Tensor) -> Tensor:
        features = network.shared(network.image(batch)).flatten(1)
        sides = network.direction(network.dropout(features))
        value = balanced_loss(sides[:, 0] - sides[:, 1], targets, left_share)
        if reconstruct and network.training:
            envelope_head = networks[1]
            attended = torch.where(targets[:, None] > 0.5, batch[:, :, -2], batch[:, :, -1])
            attended = attended / (attended.square().mean().sqrt() + 1e-10)
            value = value + nn.functional.mse_loss(envelope_head(features), attended)
        return value

    optimiser = torch.optim.Adam(networks.parameters(), lr=5e-4, fused=True)
    descend(networks, loss, optimiser, training, epochs=task.epochs or 10, batch_size=32, validation=validation)
    sample = training.spread(64)
    shares = relevance(network, torch.from_numpy(training[sample]), torch.from_numpy(training.targets[sample]))
    return Fitted(network, np.abs(shares).mean(axis=(0, 2)))


DIRECTION = Kind(
    partial(fit, reconstruct=False),
    band_hz=(1.0, 45.0),
    min_window_s=None,
    window_s=2.0,
    map_title="Layer-wise relevance",
)
MULTITASK = replace(DIRECTION, fit=partial(fit, reconstruct=True), learns_from_envelopes=True)
