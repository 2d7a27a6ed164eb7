"""How well someone attends, from Gramian angular difference fields: a 2D CNN, a 3D CNN and an autoencoder."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor, nn

from aadstream.errors import InputError
from aadstream.training.decoders.base import Fitted, Kind, Task
from aadstream.training.decoders.trees import Trees, boosted_trees, random_forest
from aadstream.training.descent import Loss, constant, descend, outputs
from aadstream.training.examples import WindowSet

EPOCHS = 15


class Fields(nn.Module):
    """`(batch, samples, channels)` to `(batch, channels, size, size)`, from the newest `window` samples."""

    def __init__(self, window: int, size: int) -> None:
        super().__init__()
        if size > window:
            raise InputError(f"An image of {size} pixels needs as many samples, and the window has {window}.")
        edges = np.linspace(0, window, size + 1).astype(int)
        times = np.arange(window)[:, None]
        pieces = (times >= edges[:-1]) & (times < edges[1:])
        self.window = window
        self.means = constant(pieces / pieces.sum(axis=0))

    def forward(self, windows: Tensor) -> Tensor:
        series = windows[:, -self.window :].transpose(1, 2) @ self.means
        low = series.amin(dim=2, keepdim=True)
        high = series.amax(dim=2, keepdim=True)
        cosine = 2 * (series - low) / (high - low).clamp(min=1e-12) - 1
        sine = torch.sqrt(((1 - cosine) * (1 + cosine)).clamp(min=0))
        return sine.unsqueeze(3) * cosine.unsqueeze(2) - cosine.unsqueeze(3) * sine.unsqueeze(2)


class _Score(nn.Module):
    """From a standardised output to 0..100."""

    def __init__(self, body: nn.Module, mean: float, spread: float) -> None:
        super().__init__()
        self.body = body
        self.mean = mean
        self.spread = spread

    def forward(self, windows: Tensor) -> Tensor:
        return torch.clamp(self.mean + self.spread * self.body(windows).reshape(-1), 0, 100)


def _dense(inputs: int, first: int) -> list[nn.Module]:
    return [
        nn.Flatten(),
        nn.Linear(inputs, first),
        nn.ReLU(),
        nn.Dropout(0.3),
        nn.Linear(first, 16),
        nn.ReLU(),
        nn.Linear(16, 1),
    ]


def _cnn_2d(channels: int, size: int) -> list[nn.Module]:
    layers: list[nn.Module] = []
    for inputs, filters, pool in ((channels, 16, 2), (16, 32, 2), (32, 64, 2), (64, 128, size // 8)):
        layers += [nn.Conv2d(inputs, filters, 3, padding=1), nn.ReLU(), nn.MaxPool2d(pool)]
    return layers + _dense(128, 128)


def _cnn_3d(channels: int, size: int) -> list[nn.Module]:
    layers: list[nn.Module] = [nn.Unflatten(1, (1, channels))]
    last = (channels, size // 9, size // 9)
    for inputs, filters, pool in ((1, 64, (1, 3, 3)), (64, 128, (1, 3, 3)), (128, 128, last)):
        layers += [nn.Conv3d(inputs, filters, (3, 5, 5), padding=(1, 2, 2)), nn.ReLU(), nn.MaxPool3d(pool)]
    return layers + _dense(128, 512)


class Autoencoder(nn.Module):
    def __init__(self, channels: int, size: int) -> None:
        super().__init__()
        self.shapes = ((channels, 64, 2), (64, 128, 2), (128, 128, size // 8))
        self.down = nn.ModuleList(nn.Conv2d(inputs, filters, 3, padding=1) for inputs, filters, _ in self.shapes)
        self.up = nn.ModuleList(nn.ConvTranspose2d(filters, inputs, 3, padding=1) for inputs, filters, _ in self.shapes)
        self.encode = nn.Linear(128 * 4, 512)
        self.decode = nn.Linear(512, 128 * 4)

    def forward(self, images: Tensor) -> Tensor:
        for layer, (_, _, pool) in zip(self.down, self.shapes, strict=True):
            images = nn.functional.max_pool2d(torch.relu(layer(images)), pool)
        return torch.as_tensor(self.encode(images.flatten(1)))

    def rebuild(self, images: Tensor) -> Tensor:
        places = []
        for layer, (_, _, pool) in zip(self.down, self.shapes, strict=True):
            images, place = nn.functional.max_pool2d(torch.relu(layer(images)), pool, return_indices=True)
            places.append(place)
        images = self.decode(self.encode(images.flatten(1))).reshape(images.shape)
        for layer, (_, _, pool), place in reversed(list(zip(self.up, self.shapes, places, strict=True))):
            images = layer(nn.functional.max_unpool2d(torch.relu(images), place, [pool, pool]))
        return torch.as_tensor(images)


def _windows(task: Task) -> WindowSet:
    windows = WindowSet(task.examples, task.window, stride=task.window)
    if len(windows) < 6:
        raise InputError("The scored stretches hold too few clean windows. Give more, or a shorter --window.")
    return windows


def _descend(network: nn.Module, loss: Loss, windows: WindowSet, task: Task) -> None:
    optimiser = torch.optim.Adam(network.parameters(), lr=0.002 if task.recipe == "paper" else 0.0005)
    epochs = task.epochs or EPOCHS
    descend(network, loss, optimiser, windows, epochs=epochs, batch_size=8, rate_factor=lambda done: 0.9**done)


def fit_cnn(task: Task, layers: Callable[[int, int], list[nn.Module]]) -> Fitted:
    windows = _windows(task)
    mean = float(windows.targets.mean())
    spread = float(windows.targets.std()) + 1e-3
    body = nn.Sequential(Fields(task.window, task.image_size), *layers(task.channels, task.image_size))

    def loss(batch: Tensor, scores: Tensor) -> Tensor:
        return nn.functional.mse_loss(body(batch)[:, 0], (scores - mean) / spread)

    _descend(body, loss, windows, task)
    return Fitted(_Score(body, mean, spread))


def fit_trees(task: Task, grow: Callable[..., Trees]) -> Fitted:
    windows = _windows(task)
    fields = Fields(task.window, task.image_size)
    autoencoder = Autoencoder(task.channels, task.image_size)

    def loss(batch: Tensor, _: Tensor) -> Tensor:
        images = fields(batch)
        return nn.functional.l1_loss(autoencoder.rebuild(images), images)

    _descend(autoencoder, loss, windows, task)
    encoder = nn.Sequential(fields, autoencoder)
    trees = grow(outputs(encoder, windows.batches()), windows.targets, windows.trials, task.seed)
    return Fitted(_Score(nn.Sequential(encoder, trees), mean=0.0, spread=1.0))


GADF_2D = Kind(
    partial(fit_cnn, layers=_cnn_2d),
    min_window_s=None,
    window_s=2.0,
    options=("recipe", "epochs", "image_size"),
    task="score",
)
GADF_3D = replace(GADF_2D, fit=partial(fit_cnn, layers=_cnn_3d))
GADF_FOREST = replace(GADF_2D, fit=partial(fit_trees, grow=random_forest))
GADF_XGBOOST = replace(GADF_2D, fit=partial(fit_trees, grow=boosted_trees), needs=("xgboost",))
