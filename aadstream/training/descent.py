"""The one training loop of the networks."""

import copy
from collections.abc import Callable, Iterable

import numpy as np
import torch
from torch import Tensor, nn

from aadstream.signals import Array
from aadstream.training.examples import WindowSet

Loss = Callable[[Tensor, Tensor], Tensor]
"""From a batch of windows and their targets."""


def balanced_loss(log_odds: Tensor, targets: Tensor, left_share: float) -> Tensor:
    """Cross-entropy in which both sides count alike, however many windows each has."""
    weights = torch.where(targets > 0.5, 0.5 / left_share, 0.5 / (1 - left_share))
    return nn.functional.binary_cross_entropy_with_logits(log_odds, targets, weights)


def outputs(network: Callable[[Tensor], Tensor], batches: Iterable[Array]) -> Array:
    with torch.no_grad():
        return np.concatenate([network(torch.from_numpy(batch)).numpy() for batch in batches])


def descend(
    network: nn.Module,
    loss: Loss,
    optimiser: torch.optim.Optimizer,
    windows: WindowSet,
    *,
    epochs: int,
    batch_size: int,
    rate_factor: Callable[[int], float] = lambda epoch: 1.0,
    validation: WindowSet | None = None,
) -> None:
    """With `validation`, the network ends as it was after the epoch with the least loss there."""
    schedule = torch.optim.lr_scheduler.LambdaLR(optimiser, rate_factor)
    best_loss, best_state = np.inf, None
    for _ in range(epochs):
        network.train()
        for indices in torch.split(torch.randperm(len(windows)), batch_size):
            optimiser.zero_grad()
            value = loss(torch.from_numpy(windows[indices.numpy()]), torch.from_numpy(windows.targets)[indices])
            torch.autograd.backward(value)
            optimiser.step()
        schedule.step()
        network.eval()
        if validation:
            with torch.no_grad():
                parts = np.array_split(np.arange(len(validation)), 1 + len(validation) // 64)
                batches = ((validation[part], validation.targets[part]) for part in parts)
                total = sum(len(y) * float(loss(torch.from_numpy(x), torch.from_numpy(y))) for x, y in batches)
            if total < best_loss:
                best_loss, best_state = total, copy.deepcopy(network.state_dict())
    if best_state:
        network.load_state_dict(best_state)


def constant(values: object) -> nn.Parameter:
    """A weight that was fitted in closed form."""
    return nn.Parameter(torch.tensor(np.array(values), dtype=torch.float32), requires_grad=False)
