"""The one training loop of the networks."""

import copy
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from aadstream.errors import InputError
from aadstream.signals import Array
from aadstream.training.examples import Example, WindowSet
from aadstream.training.splits import training_and_validation

STANDARD_RATE, STANDARD_EPOCHS = 0.003, 20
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
            if len(indices) == 1 < len(windows):  # batch normalisation needs two
                continue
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


def require_log_odds(network: nn.Module, windows: Array) -> None:
    with torch.no_grad():
        result = network.eval()(torch.from_numpy(windows))
    found = tuple(result.shape) if isinstance(result, Tensor) else type(result).__name__
    if found not in ((len(windows),), (len(windows), 1)):
        raise InputError(
            f"For windows of {windows.shape}, your network gives {found}. It must give one log odds of left for each. "
            "Of two classes, return the left one's logit minus the right one's."
        )


def standard_recipe(network: nn.Module, examples: Sequence[Example], window: int, epochs: int | None) -> nn.Module:
    """For a user's network: AdamW, ending as it was after the epoch that did best on some trials set aside."""
    training, validation = training_and_validation(examples, window)
    require_log_odds(network, training[np.arange(2)])  # lazy layers take their shapes here
    if parameters := [one for one in network.parameters() if one.requires_grad]:
        left_share, optimiser = float(training.targets.mean()), torch.optim.AdamW(parameters, STANDARD_RATE)

        def loss(x: Tensor, y: Tensor) -> Tensor:
            return balanced_loss(network(x).reshape(len(x)), y, left_share)

        descend(
            network, loss, optimiser, training, epochs=epochs or STANDARD_EPOCHS, batch_size=32, validation=validation
        )
    return network


def constant(values: object) -> nn.Parameter:
    """A weight that was fitted in closed form."""
    return nn.Parameter(torch.tensor(np.array(values), dtype=torch.float32), requires_grad=False)
