"""From a study file and flags to all that one participant's session needs. Nothing is played or written yet."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from aadstream.adapting.model_file import ADAPTED
from aadstream.devices.sound_cards import Output, find_output
from aadstream.errors import InputError, Warnings
from aadstream.session.models import SessionModels
from aadstream.settings.session_file import SessionSettings, with_alternatives
from aadstream.shipped import DEMO_MODEL
from aadstream.study import logbook
from aadstream.study.balance import balanced
from aadstream.study.place import Place, new_place, resumed_place
from aadstream.study.protocol import Protocol
from aadstream.study.setup import Resumption, describe_setup
from aadstream.study.study_file import read_study


@dataclass(frozen=True)
class Study:
    """One participant's."""

    participant: str
    protocol: Protocol
    settings: SessionSettings
    typed: set[str]
    """The settings that do not come from the study file."""
    rehearsal: bool
    resumption: Resumption | None = None


def new_study(path: Path, participant: str, flags: dict[str, Any], rehearsal: bool) -> Study:
    protocol, settings = read_study(path, flags)
    return Study(participant, balanced(protocol, participant), settings, set(with_alternatives(flags)), rehearsal)


def _with_planned_conditions(protocol: Protocol, plan: dict[str, Any]) -> Protocol:
    """Version 0.1.0 read some IDs as other numbers, so the conditions are not dealt out again."""
    planned = {trial["number"]: trial["condition"] for trial in plan["trials"]}
    trials = []
    for trial in protocol.trials:
        if not trial.condition and planned.get(trial.number) in protocol.conditions:
            trial = replace(trial, condition=planned[trial.number])
        trials.append(trial)
    return replace(protocol, trials=tuple(trials))


def resumed_study(asked: Study, path: Path, flags: dict[str, Any], change: bool, warnings: Warnings) -> Study:
    """The study as it was run in its folder. `asked` has only the study file and today's flags."""
    folder = asked.settings.needs("out")
    plan = logbook.read_plan(folder)
    participant = plan["participant"]
    if not participant or asked.participant not in ("", participant):
        raise InputError(f"{folder} was begun with another participant. Resume it as it was, or choose another --out.")
    if logbook.finished(folder) >= {trial.number for trial in asked.protocol.trials}:
        raise InputError(f"Every trial in {folder} is finished, so there is nothing to resume.")
    resumption = Resumption(folder, change)
    protocol, settings = read_study(path, flags, resumption.settings(asked.settings, asked.typed, warnings))
    rehearsal = asked.rehearsal or resumption.earlier.rehearsal
    protocol = balanced(_with_planned_conditions(protocol, plan), participant)
    return Study(participant, protocol, settings, asked.typed, rehearsal, resumption)


def with_demo_model(study: Study) -> Study:
    return replace(study, settings=study.settings.changed(model=DEMO_MODEL), typed=study.typed | {"model"})


def needs_a_model(study: Study) -> bool:
    settings = study.settings
    return not (settings.decoding.model or settings.outside.steer_from or settings.adapting.adapt)


def study_models(study: Study, warnings: Warnings) -> SessionModels:
    """A resumed study that adapts goes on from what it had learned, unless another model is given on purpose."""
    adapted = []
    if study.resumption and "model" not in study.resumption.changed:
        parts = logbook.parts(study.settings.needs("out"))
        adapted = [part / ADAPTED for part in parts if (part / ADAPTED).exists()]
    models = SessionModels(study.settings, warnings, adapted[-1] if adapted else None)
    if models.fixed:
        for condition in study.protocol.conditions.values():
            models.fixed.side.card.controller(condition.controller)
    return models


def open_place(study: Study, warnings: Warnings) -> tuple[Place, Output]:
    """The folder to write, with the setup to store in it, and the headphones."""
    if study.resumption:
        place = resumed_place(study.protocol, study.participant, study.settings, study.resumption.changed, warnings)
    else:
        place = new_place(study.protocol, study.participant, study.settings)
    output = find_output(study.settings.devices, warnings if study.rehearsal else None)
    setup = describe_setup(study.settings, study.typed, output, study.rehearsal)
    if study.resumption:
        setup = study.resumption.setup(setup)
    if setup.changes:
        warnings.add(f"Settings were changed on purpose during this study: {'; '.join(setup.changes)}.")
    return replace(place, setup=setup), output
