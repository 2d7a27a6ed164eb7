"""The models of a session, and the columns of EEG that they take."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from aadstream.decoding.card import ModelCard, Tuning
from aadstream.decoding.decisions import Unavailable
from aadstream.decoding.model import Model, load_model
from aadstream.eeg.frontend import HOPS_PER_S
from aadstream.errors import Warnings
from aadstream.recordings.caps import positions
from aadstream.recordings.channels import pick
from aadstream.settings.groups import DecodingSettings
from aadstream.signals import Array


class _NoModelYet(Unavailable):
    status = "warmup"


class _Untrained(Model):
    def network(self, window: Array) -> Any:  # type: ignore[override]
        raise _NoModelYet("there is no model yet")


@dataclass(frozen=True)
class Models:
    side: Model
    controller: str
    score: Model | None = None

    @property
    def trained(self) -> bool:
        return not isinstance(self.side, _Untrained)

    @property
    def card(self) -> ModelCard | None:
        return self.side.card if self.trained else None

    @property
    def window_s(self) -> float:
        return self.side.card.controller(self.controller).window_s

    @property
    def envelope(self) -> str | None:
        """The kind that a session needs. One that records training data keeps them for any decoder."""
        return self.side.card.envelope if self.trained else "gammatone"

    def columns(self, labels: Sequence[str], source: str) -> list[int]:
        """Where the side model's inputs are among `labels`, and then the score model's."""
        models = filter(None, (self.side, self.score))
        return [column for one in models for column in pick(one.inputs, labels, source, f"the model {one.name}")]


def load_models(settings: DecodingSettings, warnings: Warnings) -> Models:
    side = load_model(settings.needs("model"))
    side.card.controller(settings.controller)
    score = load_model(settings.score_model, "score") if settings.score_model else None
    warnings.add(*side.card.cautions, *(f"{score.name}: {text}" for text in score.card.cautions) if score else ())
    return Models(side, settings.controller, score)


def untrained(channels: tuple[str, ...], cap: str) -> Models:
    """For a calibration: the loop watches these channels as it would a model's, and steer stays neutral."""
    chain = {"markov": Tuning({"window_s": 1 / HOPS_PER_S, "states": 2})}
    card = ModelCard("", channels, positions(channels, cap), min_window_s=1 / HOPS_PER_S, controllers=chain)
    return Models(_Untrained(card, b"", Path("to be calibrated")), "markov")
