"""A decoder with its options: how to view the recordings, and how to fit a model on them."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from threadpoolctl import threadpool_limits
from torch import nn

from aadstream import limits
from aadstream.decoding.card import ModelCard
from aadstream.decoding.model import Model
from aadstream.errors import InputError, check_range, choose, require_extra
from aadstream.recordings.caps import positions
from aadstream.settings.learning import MethodSettings
from aadstream.training.artifacts import DELAYS, fit_artifact_filter
from aadstream.training.decoders.base import Decoder, Fitted, Task
from aadstream.training.decoders.registry import DECODERS
from aadstream.training.examples import Example, View, check_size
from aadstream.training.export import to_onnx


@dataclass(frozen=True)
class Method(MethodSettings):
    def __post_init__(self) -> None:
        super().__post_init__()
        require_extra("score", f"The decoder {self.decoder}", *self.kind.needs)
        check_range("The training window", self.window_s, self.kind.min_window_s or 0.25, limits.MAX_WINDOW_S, " s")
        if self.image_size % 8:
            raise InputError(f"The image size is {self.image_size}; it must be a multiple of 8.")

    @property
    def kind(self) -> Decoder:
        return choose("decoder", self.decoder, DECODERS)

    @property
    def window_s(self) -> float:
        return self.kind.window_s if self.window is None else self.window

    def view(self, channels: Sequence[str], cap: str = "") -> View:
        needed = self.kind.takes_envelopes or self.kind.learns_from_envelopes
        envelope = self.envelope.lower() if needed else None
        return View(tuple(channels), positions(channels, cap), self.kind.front_end, envelope)

    def card(self, view: View) -> ModelCard:
        kind = self.kind
        return ModelCard(
            self.decoder.lower(),
            view.channels,
            view.positions,
            view.front_end,
            kind.task,
            kind.min_window_s or self.window_s,
            kind.context + DELAYS * self.artifact_filter,
            view.envelope if kind.takes_envelopes else None,
        )

    def fit(self, examples: Sequence[Example], view: View, seed: int) -> tuple[Model, Fitted]:
        """On one thread, so that a seed gives the same model on any number of cores."""
        channels, rate_hz = len(view.channels), view.front_end.rate_hz
        torch.set_num_threads(1)
        with threadpool_limits(1), torch.random.fork_rng([]):
            torch.manual_seed(seed)
            cleaner = fit_artifact_filter(examples, channels, rate_hz) if self.artifact_filter else None
            if cleaner:
                check_size(sum(example.samples.nbytes for example in examples))
                examples = [cleaner.cleaned(example) for example in examples]
            window = view.front_end.samples(self.window_s)
            task = Task(examples, channels, rate_hz, window, self.recipe.lower(), self.epochs, self.image_size, seed)
            fitted = self.kind.fit(task)
            if cleaner:
                fitted = Fitted(nn.Sequential(cleaner, fitted.network), fitted.channel_map)
            if not all(torch.isfinite(parameter).all() for parameter in fitted.network.parameters()):
                raise InputError(f"Training {self.decoder} diverged. Check the EEG, or use another recipe or seed.")
            card = self.card(view)
            return Model(card, to_onnx(fitted.network, card)), fitted
