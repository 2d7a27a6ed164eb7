"""Filter-bank common spatial patterns with shrinkage, and linear discriminant analysis."""

import numpy as np
import torch
from torch import Tensor, nn

from aadstream.training.decoders.base import Fitted, Kind, Task
from aadstream.training.descent import constant
from aadstream.training.examples import WindowSet
from aadstream.training.spatial import ALPHA, BETA, BROAD, DELTA, THETA, Bank, Layout, discriminant, fit_bank

TAPS = 33
_BAND_SETS = ((ALPHA, BETA), (BROAD,), (DELTA, THETA, ALPHA, BETA))
LAYOUTS: list[Layout] = [dict.fromkeys(bands, count) for bands in _BAND_SETS for count in (2, 4, 6)]


class CspNetwork(nn.Module):
    def __init__(self, bank: Bank) -> None:
        super().__init__()
        weights, self.bias = discriminant(bank.features, bank.left)
        self.spatial = constant(bank.spatial.T)
        self.temporal = constant(bank.temporal[:, None])
        self.weights = constant(weights)

    def forward(self, windows: Tensor) -> Tensor:
        sources = (windows @ self.spatial).transpose(1, 2)
        filtered = nn.functional.conv1d(sources, self.temporal, groups=len(self.weights))
        log_power = torch.log((filtered**2).mean(dim=2) + 1e-9)
        return (log_power * self.weights).sum(dim=1) + self.bias


def fit(task: Task) -> Fitted:
    windows = WindowSet(task.examples, task.window, context=TAPS - 1)
    bank = fit_bank(windows, task.channels, TAPS, task.rate_hz, LAYOUTS)
    network = CspNetwork(bank)
    shapes = bank.patterns**2 / (bank.patterns**2).sum(axis=1, keepdims=True)
    importance = np.abs(network.weights.numpy()) * bank.features.std(axis=0)
    return Fitted(network, importance @ shapes)


CSP = Kind(fit, context=TAPS - 1, options=(), map_title="Power of the CSP patterns")
