"""What is allowed in a study, but probably not what its author meant."""

import re
from collections import Counter
from collections.abc import Iterator

from aadstream.settings.groups import BeamSettings, SceneSettings
from aadstream.study.balance import participant_number
from aadstream.study.logbook import LATER_COLUMNS
from aadstream.study.protocol import Protocol, Texts
from aadstream.study.scenes import scene_of

FEWEST_STEPS = 15
"""A staircase with fewer trials has barely reached its threshold."""


def _texts_shown(protocol: Protocol) -> list[str]:
    trials = protocol.trials
    shown = {
        **dict.fromkeys(("instructions", "rest", "wait", "proceed", "done"), True),
        "left": any(trial.attend == "left" or trial.switch_s for trial in trials),
        "right": any(trial.attend == "right" or trial.switch_s for trial in trials),
        "free": any(trial.attend == "free" for trial in trials),
        "practice": any(trial.practice for trial in trials),
        "pause": len({trial.section for trial in trials}) > 1,
        "answer": bool(protocol.ratings) or any(trial.question for trial in trials),
        "repeat": any(trial.words for trial in trials),
    }
    return [key for key in shown if shown[key]]


def _untranslated(protocol: Protocol) -> Iterator[str]:
    texts = protocol.texts
    if re.fullmatch(r"en|eng|english|en[-_].*", texts.language.lower()):
        return
    missing = [key for key in _texts_shown(protocol) if getattr(texts, key) == getattr(Texts, key)]
    if missing:
        yield f"The language is {texts.language!r}, but [text] lacks {', '.join(missing)}. They are shown in English."


def _overruled(protocol: Protocol, scene: SceneSettings) -> Iterator[str]:
    for name in ("snr", "balance", "angles"):
        in_conditions = {key for key, condition in protocol.conditions.items() if name in condition.scene.stated}
        without_own = [trial for trial in protocol.trials if name not in trial.scene.stated]
        if in_conditions and all(trial.practice for trial in without_own):
            yield f"Every trial has its own {name} in the table, so that of the conditions is not used."
        stated = getattr(scene, name) != getattr(SceneSettings, name)
        if stated and all(trial.condition in in_conditions for trial in without_own):
            yield f"Every trial has its own {name} or its condition's, so that of the whole study is not used."
    depths_db = {condition.beams.depth for condition in protocol.conditions.values()}
    if depths_db != {BeamSettings.depth} and all(trial.scene.depth is not None for trial in protocol.trials):
        yield "Every trial has its own depth in the table, so no other is used."


def _confounded(protocol: Protocol) -> Iterator[str]:
    trials = [trial for trial in protocol.trials if not trial.practice]
    groupings = {"side": [trial.attend for trial in trials], "condition": [trial.condition for trial in trials]}
    for name in ("snr", "angles", "depth"):  # the sign of a balance may well follow the side
        values = [getattr(trial.scene, name) for trial in trials]
        for grouping, groups in groupings.items():
            one_value_each = len(set(zip(groups, values, strict=True))) == len(set(groups))
            if len(set(values)) > 1 and one_value_each and len(trials) > len(set(groups)):
                yield f"Each {grouping} has only one {name} in the table, so their effects cannot be told apart."


def _forgotten_noise(protocol: Protocol, scene: SceneSettings) -> Iterator[str]:
    """Of trials whose cell is empty, where others have an snr."""
    quiet = [trial for trial in protocol.trials if scene_of(protocol, trial, scene).snr is None and not trial.practice]
    if quiet and any(trial.scene.snr is not None for trial in protocol.trials):
        yield f"These trials have no snr, and so play no noise: {', '.join(str(trial.number) for trial in quiet)}."


def _short_staircases(protocol: Protocol) -> Iterator[str]:
    counts = Counter(trial.condition for trial in protocol.trials if not trial.practice)
    fewest = min(counts.values(), default=0)
    if protocol.adaptive and fewest < FEWEST_STEPS:
        yield f"A staircase has only {fewest} trials, so its threshold will be rough. Plan 20 to 30 for each condition."


def cautions(protocol: Protocol, scene: SceneSettings, participant: str) -> list[str]:
    found = [*_untranslated(protocol), *_overruled(protocol, scene), *_short_staircases(protocol)]
    found += [*_confounded(protocol), *_forgotten_noise(protocol, scene)]
    for rating in protocol.ratings:
        if rating.name in LATER_COLUMNS:
            found.append(f"The rating {rating.name} takes the place of the results' own column. Give it another name.")
    if len(re.findall(r"\d+", participant)) > 1:
        number = participant_number(participant)
        found.append(f"{participant} holds several numbers. For the conditions, this is participant {number}.")
    return found
