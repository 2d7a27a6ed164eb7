"""The models of a session, and the columns of EEG that they take."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from aadstream.adapting.adapting_loop import Adaptation, adaptation_from
from aadstream.adapting.learner import Learned
from aadstream.adapting.model_file import as_model, blank_card
from aadstream.decoding.card import ModelCard, Tuning
from aadstream.decoding.decisions import Unavailable
from aadstream.decoding.model import Model, load_model
from aadstream.devices.amplifier import Amplifier
from aadstream.eeg.frontend import HOPS_PER_S
from aadstream.eeg.quality import Position
from aadstream.errors import InputError, Warnings
from aadstream.recordings.caps import positions
from aadstream.recordings.channels import pick
from aadstream.recordings.recording import Recording
from aadstream.settings.groups import DecodingSettings
from aadstream.settings.session_file import SessionSettings
from aadstream.signals import Array


class _NoModelYet(Unavailable):
    status = "warmup"


class _Untrained(Model):
    def network(self, window: Array) -> Any:  # type: ignore[override]
        raise _NoModelYet("only recording")


@dataclass(frozen=True)
class EegSource:
    """What a model needs to know of an amplifier or a recording."""

    name: str
    channels: tuple[str, ...]
    cap: str
    simulated: bool
    envelope: str = "gammatone"

    def __post_init__(self) -> None:
        if len(self.channels) < 2:
            raise InputError(f"Fewer than two channels of {self.name} are EEG. Name them with --channels.")

    @property
    def positions(self) -> tuple[Position | None, ...]:
        return positions(self.channels, self.cap)


def amplifier_eeg(amplifier: Amplifier) -> EegSource:
    layout = amplifier.layout
    notes = amplifier.header.notes
    cap = layout.cap or notes.get("cap", "")
    simulated = notes.get("simulated") == "true"
    return EegSource(amplifier.name, layout.names(layout.eeg), cap, simulated)


def recorded_eeg(recording: Recording) -> EegSource:
    channels = tuple(name for name in recording.channels if name not in recording.bad_channels)
    return EegSource(recording.name, channels, recording.cap, recording.simulated, recording.envelope)


@dataclass(frozen=True)
class Models:
    side: Model
    controller: str
    score: Model | None = None
    kept_envelope: str | None = None
    """The kind that is recorded for a model that is still to be trained."""
    adaptation: Adaptation | None = None
    """If the session adapts, `side` only describes where that starts."""
    start: Model | None = None
    """The model from which it does."""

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
        columns: list[int] = []
        for model in (self.side, self.score):
            if model:
                columns += pick(model.inputs, labels, source, f"the model {model.name}")
        return columns


def _score_model(settings: DecodingSettings, warnings: Warnings) -> Model | None:
    if not settings.score_model:
        return None
    score = load_model(settings.score_model, "score")
    for caution in score.card.cautions:
        warnings.add(f"{score.name}: {caution}")
    return score


def load_models(settings: DecodingSettings, warnings: Warnings) -> Models:
    side = load_model(settings.needs("model"))
    side.card.controller(settings.controller)
    warnings.add(*side.card.cautions)
    return Models(side, settings.controller, _score_model(settings, warnings))


def untrained(eeg: EegSource, envelope: str | None) -> Models:
    """The loop watches the EEG as it would a model's channels, and steer stays neutral."""
    chain = {"markov": Tuning({"window_s": 1 / HOPS_PER_S, "states": 2})}
    card = ModelCard("", eeg.channels, eeg.positions, min_window_s=1 / HOPS_PER_S, controllers=chain)
    return Models(_Untrained(card, b"", Path("of this session")), "markov", kept_envelope=envelope)


class SessionModels:
    """Loads all that can be loaded before the EEG's channels are known. Calling it with those gives the models.

    `learned_before` is the model that an earlier session of the same study adapted.
    """

    def __init__(self, settings: SessionSettings, warnings: Warnings, learned_before: Path | None = None) -> None:
        self._settings = settings
        self._start: Model | None = None
        self._adaptation: Adaptation | None = None
        self.fixed: Models | None = None
        """Those of a session that neither adapts nor is steered from outside."""
        start_path = learned_before or settings.decoding.model
        if not settings.adapting.adapt and not settings.outside.steer_from:
            self.fixed = load_models(settings.decoding, warnings)
        elif settings.adapting.adapt and start_path:
            self._start = load_model(start_path)
            self._adaptation = adaptation_from(self._start)
        if settings.outside.steer_from and settings.decoding.controller != DecodingSettings.controller:
            warnings.add("--controller has no effect with --steer-from, whose steer is used as it is.")
        self._score = self.fixed.score if self.fixed else _score_model(settings.decoding, warnings)

    @property
    def card(self) -> ModelCard | None:
        """That of the model which was given."""
        model = self.fixed.side if self.fixed else self._start
        return model.card if model else None

    def __call__(self, eeg: EegSource) -> Models:
        if self.fixed:
            return self.fixed
        if self._settings.outside.steer_from:
            return replace(untrained(eeg, None), score=self._score)
        adaptation = self._adaptation
        if not adaptation:
            card = blank_card(eeg.channels, eeg.positions, eeg.envelope)
            adaptation = Adaptation(card, Learned(None))
        adaptation = replace(adaptation, card=replace(adaptation.card, simulated=eeg.simulated))
        side = as_model(adaptation.card, adaptation.learned)
        return Models(side, self._settings.decoding.controller, self._score, adaptation=adaptation, start=self._start)
