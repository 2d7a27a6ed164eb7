"""The models of a session, and the columns of EEG that they take."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from aadstream.decoding.card import ModelCard, Tuning
from aadstream.decoding.decisions import Unavailable
from aadstream.decoding.model import Model, load_model
from aadstream.devices.amplifier import Amplifier
from aadstream.eeg.frontend import HOPS_PER_S
from aadstream.errors import InputError, Warnings
from aadstream.recordings.caps import positions
from aadstream.recordings.channels import pick
from aadstream.settings.groups import DecodingSettings
from aadstream.settings.session_file import SessionSettings
from aadstream.signals import Array


class _NoModelYet(Unavailable):
    status = "warmup"


class _Untrained(Model):
    def network(self, window: Array) -> Any:  # type: ignore[override]
        raise _NoModelYet("only recording")


@dataclass(frozen=True)
class Models:
    side: Model
    controller: str
    score: Model | None = None
    kept_envelope: str | None = None
    """The kind that is recorded for a model that is still to be trained."""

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
        """The kind that a session needs."""
        return self.side.card.envelope or self.kept_envelope

    def columns(self, labels: Sequence[str], source: str) -> list[int]:
        """Where the side model's inputs are among `labels`, and then the score model's."""
        models = filter(None, (self.side, self.score))
        return [column for one in models for column in pick(one.inputs, labels, source, f"the model {one.name}")]


def _score_model(settings: DecodingSettings, warnings: Warnings) -> Model | None:
    score = load_model(settings.score_model, "score") if settings.score_model else None
    warnings.add(*(f"{score.name}: {text}" for text in score.card.cautions) if score else ())
    return score


def load_models(settings: DecodingSettings, warnings: Warnings) -> Models:
    side = load_model(settings.needs("model"))
    side.card.controller(settings.controller)
    warnings.add(*side.card.cautions)
    return Models(side, settings.controller, _score_model(settings, warnings))


def untrained(amplifier: Amplifier, envelope: str | None) -> Models:
    """The loop watches the amplifier's EEG as it would a model's channels, and steer stays neutral."""
    layout, chain = amplifier.layout, {"markov": Tuning({"window_s": 1 / HOPS_PER_S, "states": 2})}
    if len(channels := layout.names(layout.eeg)) < 2:
        raise InputError(f"Fewer than two channels of {amplifier.name} are EEG. Name them with --channels.")
    places = positions(channels, layout.cap or amplifier.header.notes.get("cap", ""))
    card = ModelCard("", channels, places, min_window_s=1 / HOPS_PER_S, controllers=chain)
    return Models(_Untrained(card, b"", Path("of this session")), "markov", kept_envelope=envelope)


def steered_from_outside(amplifier: Amplifier, settings: SessionSettings, warnings: Warnings) -> Models:
    return replace(untrained(amplifier, None), score=_score_model(settings.decoding, warnings))
