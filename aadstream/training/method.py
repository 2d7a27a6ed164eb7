"""A decoder with its options: how to view the recordings, and how to fit a model on them."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import torch
from threadpoolctl import threadpool_limits
from torch import nn

from aadstream import limits
from aadstream.control.benefit import MEASURED_CAUTION
from aadstream.control.tuning import Aims
from aadstream.decoding.card import ModelCard
from aadstream.decoding.model import Model
from aadstream.errors import InputError, check_range, choose, require_extra
from aadstream.recordings.caps import positions
from aadstream.settings.learning import MethodSettings
from aadstream.signals import Array
from aadstream.training.artifacts import DELAYS, fit_artifact_filter
from aadstream.training.decoders.base import Fitted, Kind, Task
from aadstream.training.decoders.registry import DECODERS
from aadstream.training.descent import require_log_odds
from aadstream.training.examples import Example, View, WindowSet, check_size
from aadstream.training.export import TorchModel, to_onnx
from aadstream.training.foreign.own_decoder import OwnDecoder, as_module


@dataclass(frozen=True)
class Method(MethodSettings):
    def __post_init__(self) -> None:
        super().__post_init__()
        require_extra("score", f"The decoder {self.decoder}", *self.kind.needs)
        check_range("The training window", self.window_s, self.kind.min_window_s or 0.25, limits.MAX_WINDOW_S, " s")
        if self.electrodes and self.kind.task != "side":
            raise InputError(f"--electrodes chooses by the attended side, which {self.decoder} does not decode.")
        if self.image_size % 8:
            raise InputError(f"The image size is {self.image_size}; it must be a multiple of 8.")

    @property
    def kind(self) -> Kind:
        if isinstance(self.decoder, OwnDecoder):
            return self.decoder.kind
        if ":" in self.decoder or self.decoder.lower().endswith(".py"):
            raise InputError(
                f"The decoder {self.decoder!r} names code, and a file is never trusted to run any. Take it out of "
                f"the file, and if you trust it, give it on the command line: --decoder {self.decoder}"
            )
        return choose("decoder", self.decoder, DECODERS)

    @property
    def decoder_name(self) -> str:
        return str(self.decoder) if isinstance(self.decoder, OwnDecoder) else self.decoder.lower()

    @property
    def code(self) -> dict[str, Any]:
        """For the record: what tells this user's code from another version of it."""
        return {"code_sha256": self.decoder.sha256} if isinstance(self.decoder, OwnDecoder) else {}

    @property
    def window_s(self) -> float:
        return self.kind.window_s if self.window is None else self.window

    @property
    def aims(self) -> Aims:
        return Aims(self.false_switches, self.caution or MEASURED_CAUTION)

    @property
    def shift_tested(self) -> bool:
        """Whether it decides by the envelopes alone, so that shifting them leaves it nothing."""
        return self.kind.takes_envelopes and not self.kind.needs_sides

    def uses(self, option: str) -> bool:
        if option == "envelope":
            return self.kind.takes_envelopes or self.kind.learns_from_envelopes
        return option in self.kind.options

    def inputs(self) -> list[Path]:
        return [Path(self.decoder.source)] if isinstance(self.decoder, OwnDecoder) else []

    def view(self, channels: Sequence[str], cap: str = "") -> View:
        envelope = self.envelope.lower() if self.uses("envelope") else None
        return View(tuple(channels), positions(channels, cap), self.kind.front_end, envelope)

    def card(self, view: View) -> ModelCard:
        kind = self.kind
        min_window_s = self.window_s
        if kind.min_window_s and not self.fixed_window:
            min_window_s = kind.min_window_s
        context_samples = kind.context
        if self.artifact_filter:
            context_samples += DELAYS
        return ModelCard(
            decoder=self.decoder_name,
            channels=view.channels,
            positions=view.positions,
            front_end=view.front_end,
            task=kind.task,
            min_window_s=min_window_s,
            context_samples=context_samples,
            envelope=view.envelope if kind.takes_envelopes else None,
            fixed_window=self.fixed_window,
        )

    def fit(self, examples: Sequence[Example], view: View, seed: int) -> tuple[Model, Array | None]:
        """The model and its scalp map. On one thread, so that a seed gives the same on any number of cores."""
        channels = len(view.channels)
        rate_hz = view.front_end.rate_hz
        torch.set_num_threads(1)
        with threadpool_limits(1), torch.random.fork_rng([]):
            torch.manual_seed(seed)
            cleaner = fit_artifact_filter(examples, channels, rate_hz) if self.artifact_filter else None
            if cleaner:
                check_size(sum(example.samples.nbytes for example in examples))
                examples = [cleaner.cleaned(example) for example in examples]
            task = Task(
                examples=examples,
                channels=channels,
                rate_hz=rate_hz,
                window=view.front_end.samples(self.window_s),
                recipe=self.recipe.lower(),
                epochs=self.epochs,
                image_size=self.image_size,
                seed=seed,
            )
            fitted = self._fitted(task)
            if cleaner:
                fitted = Fitted(nn.Sequential(cleaner, fitted.network), fitted.channel_map)
            if not all(torch.isfinite(parameter).all() for parameter in fitted.network.parameters()):
                raise InputError(f"Training {self.decoder} diverged. Check the EEG, or use another recipe or seed.")
            return TorchModel(self.card(view), b"", module=fitted.network), fitted.channel_map

    def _fitted(self, task: Task) -> Fitted:
        if not isinstance(self.decoder, OwnDecoder):
            return cast(Fitted, self.kind.fit(task))
        with self.decoder.blamed():
            fitted = self.kind.fit(task)
            if not isinstance(fitted, Fitted):
                fitted = Fitted(as_module(fitted))
            windows = WindowSet(task.examples, task.window, self.kind.context)
            require_log_odds(fitted.network, windows[windows.spread(2)])
        return fitted

    def export(self, model: Model, examples: Sequence[Example]) -> bytes:
        """The ONNX file of a model that `fit` gave."""
        assert isinstance(model, TorchModel)
        cleanest = max(examples, key=lambda example: example.clean.sum())
        return to_onnx(model, cleanest.samples)


def warn_of_unused_options(methods: Sequence[Method]) -> None:
    """In a comparison, an option has an effect if any one of the decoders uses it."""
    for option in ("recipe", "epochs", "image_size", "envelope"):
        default = getattr(MethodSettings, option)
        given_to = [method for method in methods if getattr(method, option) != default]
        if given_to and not any(method.uses(option) for method in given_to):
            names = " or ".join(method.decoder_name for method in given_to)
            logging.getLogger(__name__).warning("--%s has no effect on %s.", option.replace("_", "-"), names)
