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

STANDARD_RATE = 0.003
STANDARD_EPOCHS = 20
Loss = Callable[[Tensor, Tensor], Tensor]
"""From a batch of windows and their targets."""


def balanced_loss(log_odds: Tensor, targets: Tensor, left_share: float) -> Tensor:
    """Cross-entropy in which both sides count alike, however many windows each has."""
    weights = torch.where(targets > 0.5, 0.5 / left_share, 0.5 / (1 - left_share))
    return nn.functional.binary_cross_entropy_with_logits(log_odds, targets, weights)


def outputs(network: Callable[[Tensor], Tensor], batches: Iterable[Array]) -> Array:
    with torch.no_grad():
        return np.concatenate([network(torch.from_numpy(batch)).numpy() for batch in batches])


def _total_loss(loss: Loss, windows: WindowSet) -> float:
    losses = []
    with torch.no_grad():
        for indices in np.array_split(np.arange(len(windows)), 1 + len(windows) // 64):
            batch = torch.from_numpy(windows[indices])
            targets = torch.from_numpy(windows.targets[indices])
            losses.append(len(targets) * float(loss(batch, targets)))
    return sum(losses)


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
    best_loss = np.inf
    best_state = None
    for _ in range(epochs):
        network.train()
        for indices in torch.split(torch.randperm(len(windows)), batch_size):
            if len(indices) == 1 and len(windows) > 1:  # batch normalisation needs two
                continue
            optimiser.zero_grad()
            batch = torch.from_numpy(windows[indices.numpy()])
            targets = torch.from_numpy(windows.targets)[indices]
            torch.autograd.backward(loss(batch, targets))
            optimiser.step()
        schedule.step()
        network.eval()
        if validation:
            validation_loss = _total_loss(loss, validation)
            if validation_loss < best_loss:
                best_loss = validation_loss
                best_state = copy.deepcopy(network.state_dict())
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
    parameters = [parameter for parameter in network.parameters() if parameter.requires_grad]
    if not parameters:
        return network
    left_share = float(training.targets.mean())
    optimiser = torch.optim.AdamW(parameters, lr=STANDARD_RATE)

    def loss(batch: Tensor, targets: Tensor) -> Tensor:
        return balanced_loss(network(batch).reshape(len(batch)), targets, left_share)

    descend(network, loss, optimiser, training, epochs=epochs or STANDARD_EPOCHS, batch_size=32, validation=validation)
    return network


def constant(values: object) -> nn.Parameter:
    """A weight that was fitted in closed form."""
    return nn.Parameter(torch.tensor(np.array(values), dtype=torch.float32), requires_grad=False)
