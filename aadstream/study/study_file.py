"""Reads a study file and its table of trials, and checks all that can be checked before anyone is capped."""

from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from aadstream.errors import InputError, check_range, unknown
from aadstream.files.text import read_toml
from aadstream.schema import build, convert, flat_fields, from_versioned
from aadstream.settings.declare import numbers
from aadstream.settings.groups import BeamSettings, SceneSettings
from aadstream.settings.learning import Plan
from aadstream.settings.session_file import SessionSettings, from_keys, overridden
from aadstream.study.logbook import COLUMNS, LATER_COLUMNS
from aadstream.study.protocol import Condition, CuedTrial, OwnScene, Protocol, Rating, Texts
from aadstream.study.staircase import Adaptive
from aadstream.study.trial_table import read_trials

FORMAT = 1


@dataclass(frozen=True)
class _Keys:
    """Those that a study file has beside a session file's."""

    trials: Path
    cue_seconds: float = Plan.cue_seconds
    rest_seconds: float = Plan.rest_seconds
    blind: bool = False
    instructions: str = ""
    conditions: dict[str, dict[str, Any]] = field(default_factory=dict)
    ratings: tuple[Rating, ...] = ()
    text: Texts = field(default_factory=Texts)
    shuffle: bool = False
    lead_in_seconds: float = 0.0
    adaptive: Adaptive | None = None

    def __post_init__(self) -> None:
        Plan(cue_seconds=self.cue_seconds, rest_seconds=self.rest_seconds)
        check_range("lead_in_seconds", self.lead_in_seconds, 0, 60, " s")
        names = [*COLUMNS, *self._rating_columns]
        twice = [name for name in names if names.count(name) > 1]
        if twice:
            raise InputError(f"The results already have a column {twice[0]!r}. Give that rating another name.")

    @property
    def _rating_columns(self) -> list[str]:
        columns = []
        for rating in self.ratings:
            columns += [rating.name, f"{rating.name}_rt_s"]
        return columns

    @property
    def result_columns(self) -> list[str]:
        """The joint results add `counted`."""
        return [*COLUMNS, *self._rating_columns, *LATER_COLUMNS, "counted"]


@dataclass(frozen=True)
class _ConditionKeys:
    steering: str
    controller: str = ""
    beams: BeamSettings = BeamSettings()
    snr: float | None = None
    balance: float | None = None
    angles: tuple[float, float] | None = field(default=None, metadata={"tidy": numbers("the angles", "[60, -60]")})


def _condition(name: str, keys: dict[str, Any], settings: SessionSettings, folder: Path) -> Condition:
    try:
        given = convert(_ConditionKeys, keys, folder)
        steering = given.pop("steering", None)
        if steering is None:
            raise InputError('It needs steering = "decoded", "off", "oracle" or "sham".')
        scene = OwnScene(**{key: given.pop(key, None) for key in ("snr", "balance", "angles")})
        beams = {"fit": None} if "beamformer" in given else {}
        own = settings.changed(**beams | given)
        return Condition(steering.lower(), own.decoding.controller.lower(), own.sound.beams, scene)
    except InputError as error:
        raise InputError(f"In the condition {name!r}: {error}") from None


def _check_staircase_trial(adaptive: Adaptive, trial: CuedTrial) -> None:
    variable = adaptive.variable
    if variable == "balance" and (trial.side is None or trial.switch_s is not None):
        raise InputError("A staircase on balance needs one attended talker, so no free trial and no switch_s.")
    if trial.practice:
        return
    if variable in trial.scene.stated:
        raise InputError(f"The staircase sets the {variable}, so only a practice trial can have its own. Clear it.")
    if not (trial.words or trial.correct):
        raise InputError("The staircase needs its words, or a question with a correct answer.")
    adaptive.target_for(0.0 if trial.words else 1 / len(trial.answers))


def _check_staircase(protocol: Protocol, adaptive: Adaptive, scene: SceneSettings) -> None:
    variable = adaptive.variable
    in_a_condition = any(variable in condition.scene.stated for condition in protocol.conditions.values())
    if in_a_condition or getattr(scene, variable) != getattr(SceneSettings, variable):
        raise InputError(f"[adaptive] sets the {variable}. Give it a start, and state no {variable} anywhere else.")
    for trial in protocol.trials:
        try:
            _check_staircase_trial(adaptive, trial)
        except InputError as error:
            raise InputError(f"Trial {trial.number}: {error}") from None


def _refuse_misplaced_keys(values: dict[str, Any], top_keys: list[str]) -> None:
    """In TOML, a key that is added at the end of the file belongs to the last section."""
    conditions = values.get("conditions")
    sections: list[tuple[type, Any]] = [(Texts, values.get("text")), (Adaptive, values.get("adaptive"))]
    if isinstance(conditions, dict):
        sections += [(_ConditionKeys, condition) for condition in conditions.values()]
    if isinstance(values.get("ratings"), list):
        sections += [(Rating, rating) for rating in values["ratings"]]
    for kind, section in sections:
        for key in section if isinstance(section, dict) else ():
            if key in top_keys and key not in flat_fields(kind):
                raise InputError(f"{key!r} holds for the whole study. Move it above the first [section].")


def read_study(
    path: Path, flags: dict[str, Any], kept: dict[str, Any] | None = None
) -> tuple[Protocol, SessionSettings]:
    """Flags override the file's session keys, and what is `kept` from an earlier session overrides those.

    A condition's own keys override them all.
    """

    def make(values: dict[str, Any]) -> tuple[Protocol, SessionSettings]:
        own = [one.name for one in fields(_Keys)]
        valid = [*own, *flat_fields(SessionSettings)]
        for key in values:
            if key.replace("-", "_") not in valid:
                raise unknown("setting", key, valid)
        _refuse_misplaced_keys(values, valid)
        keys = build(_Keys, {key: values.pop(key) for key in list(values) if key.replace("-", "_") in own}, path.parent)
        settings = overridden(from_keys(values, path.parent), flags).changed(**kept or {})
        listed = keys.conditions or {"decoded": {"steering": "decoded"}}
        conditions = {name: _condition(name, one, settings, path.parent) for name, one in listed.items()}
        texts = replace(keys.text, instructions=keys.instructions or keys.text.instructions)
        trials = read_trials(keys.trials, list(conditions), keys.result_columns)
        protocol = Protocol(
            trials=trials,
            conditions=conditions,
            cue_s=keys.cue_seconds,
            rest_s=keys.rest_seconds,
            ratings=keys.ratings,
            texts=texts,
            blind=keys.blind,
            lead_in_s=keys.lead_in_seconds,
            adaptive=keys.adaptive,
            shuffle=keys.shuffle,
        )
        if protocol.adaptive:
            _check_staircase(protocol, protocol.adaptive, settings.sound.scene)
        return protocol, settings

    protocol, settings = from_versioned(path, read_toml(path), FORMAT, make)
    if settings.sound.scene.audio or settings.devices.input_device:
        raise InputError(
            "A study plays its own talkers over headphones, so it takes neither --audio nor --input-device."
        )
    return protocol, settings.changed(talkers=None, events=None, labels=None, recording=None)
