"""The contract that every decoder meets."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from aadstream.eeg.frontend import FrontEndSettings
from aadstream.signals import Array
from aadstream.training.examples import Example, WindowSet, check_size

if TYPE_CHECKING:
    from torch.nn import Module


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

    def windows(self) -> tuple[Array, Array]:
        """The clean windows as `(windows, samples, columns)`, overlapping by half, and for each 1 (left) or 0."""
        windows = WindowSet(self.examples, self.window)
        windows.require_both_sides()
        check_size(len(windows) * windows[np.arange(1)].nbytes)
        return windows[np.arange(len(windows))], windows.targets

    def train(self, network: "Module") -> "Module":
        """Train a network that gives the log odds of left, by the standard recipe."""
        from aadstream.training.descent import standard_recipe

        return standard_recipe(network, self.examples, self.window, self.epochs)

    def channel_power(self) -> Array:
        powers = [np.mean(one.samples[:, : self.channels] ** 2, axis=0) for one in self.examples]
        return np.asarray(np.mean(powers, axis=0))


@dataclass(frozen=True)
class Fitted:
    network: "Module"
    """Takes `(batch, context + window, columns)` and gives `(batch,)`: the log odds of left, or the score."""
    channel_map: Array | None = None
    """How much each channel counts, for the scalp map."""


@dataclass(frozen=True)
class Decoder:
    """`fit` returns a torch module from `(batch, samples, columns)` to the log odds of left, `(batch,)`.

    The columns are the channels, filtered to `band_hz` at `rate_hz`, and then the two envelopes if it takes them.
    """

    fit: Callable[[Task], "Module | Fitted"]
    rate_hz: int = FrontEndSettings.rate_hz
    band_hz: tuple[float, float] = FrontEndSettings.band_hz
    window_s: float = 1.0
    takes_envelopes: bool = False


@dataclass(frozen=True)
class Kind(Decoder):
    """A decoder with all that training needs to know of it. Only `Decoder` is public."""

    context: int = 0
    min_window_s: float | None = 0.13
    """None if it takes no window shorter than the one it was trained on."""
    learns_from_envelopes: bool = False
    """It needs them to be trained, but not to run."""
    needs_sides: bool = True
    """False if it only tells which of two envelopes is attended, wherever the talkers were."""
    options: tuple[str, ...] = ("epochs",)
    """Those of the task's `recipe`, `epochs` and `image_size` that its `fit` reads."""
    task: str = "side"
    map_title: str = ""
    needs: tuple[str, ...] = ()
    """Modules from the extra `score`."""

    @property
    def front_end(self) -> FrontEndSettings:
        return FrontEndSettings(self.rate_hz, self.band_hz)
