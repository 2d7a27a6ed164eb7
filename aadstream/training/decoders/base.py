"""The contract that every decoder meets."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from torch import nn

from aadstream.eeg.frontend import FrontEndSettings
from aadstream.signals import Array
from aadstream.training.examples import Example


@dataclass(frozen=True)
class Task:
    """What a `fit` is given. It sees nothing of the trials that it will be tested on."""

    examples: Sequence[Example]
    channels: int
    rate_hz: int
    window: int
    """The length in samples to train on."""
    recipe: str
    epochs: int | None
    image_size: int
    seed: int

    def channel_power(self) -> Array:
        powers = [np.mean(one.samples[:, : self.channels] ** 2, axis=0) for one in self.examples]
        return np.asarray(np.mean(powers, axis=0))


@dataclass(frozen=True)
class Fitted:
    network: nn.Module
    """Takes `(batch, context + window, columns)` and gives `(batch,)`: the log odds of left, or the score."""
    channel_map: Array | None = None
    """How much each channel counts, for the scalp map."""


@dataclass(frozen=True)
class Decoder:
    fit: Callable[[Task], Fitted]
    front_end: FrontEndSettings = field(default_factory=FrontEndSettings)
    context: int = 0
    min_window_s: float | None = 0.13
    """None if it takes no window shorter than the one it was trained on."""
    window_s: float = 1.0
    takes_envelopes: bool = False
    learns_from_envelopes: bool = False
    """It needs them to be trained, but not to run."""
    needs_sides: bool = True
    """False if it only tells which of two envelopes is attended, wherever the talkers were."""
    task: str = "side"
    map_title: str = ""
    needs: tuple[str, ...] = ()
    """Modules from the extra `score`."""
