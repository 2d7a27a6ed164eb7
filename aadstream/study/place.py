"""Where a session of a protocol is written."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from aadstream.errors import InputError, Warnings
from aadstream.schema import plain
from aadstream.session.folder import RunFolder
from aadstream.settings.session_file import SessionSettings
from aadstream.study import logbook
from aadstream.study.protocol import CuedTrial, OwnScene, Protocol
from aadstream.study.setup import COPIES, SETUP, Setup

_NO_SCENE = plain(OwnScene())
"""Plans of version 0.1.0 have no scenes."""


@dataclass(frozen=True)
class Place:
    """A participant's folder, the part of it that this session writes, and the trials that are still to do."""

    folder: Path
    part: RunFolder
    plan: dict[str, Any]
    waiting: list[CuedTrial]
    setup: Setup | None = None
    """A calibration cannot be resumed, and so has none."""


def new_place(protocol: Protocol, participant: str, settings: SessionSettings, also: Sequence[str] = ()) -> Place:
    folder = settings.needs("out")
    has_plan = (folder / logbook.PLAN).exists()
    if len(logbook.parts(folder)) > 1 or (has_plan and participant and not settings.run.force):
        raise InputError(f"{folder} already holds a study. Go on with it by --resume, or choose another --out.")
    out = RunFolder(settings.run, settings.inputs(), (*also, SETUP, COPIES))
    if (folder / logbook.TRIALS).exists() and not has_plan:
        raise InputError(f"{folder} has a {logbook.TRIALS} that aadstream did not write. Choose another --out.")
    return Place(folder, out, logbook.describe(protocol, participant), protocol.schedule)


def _conditions(plan: dict[str, Any], without: Collection[str]) -> dict[str, Any]:
    """Each condition's own keys, and those of its beams."""
    found = {}
    for name, condition in plan["conditions"].items():
        keys = condition.get("beams", {}) | condition
        keys.setdefault("scene", _NO_SCENE)
        found[name] = {key: value for key, value in keys.items() if key not in (*without, "beams")}
    return found


def _trials(plan: dict[str, Any]) -> list[dict[str, Any]]:
    """Without the columns that are only copied, which may be corrected in the middle of a study."""
    return [{"scene": _NO_SCENE, "words": ""} | trial | {"copied": None} for trial in plan["trials"]]


def resumed_place(
    protocol: Protocol, participant: str, settings: SessionSettings, changed: Collection[str], warnings: Warnings
) -> Place:
    """`changed` names the settings that were changed on purpose. Conditions may follow those."""
    folder = settings.needs("out")
    plan = logbook.describe(protocol, participant)
    earlier = logbook.read_plan(folder)
    earlier_fits = earlier.get("fit_sha256", plan["fit_sha256"])  # plans of version 0.1.0 have only the names
    differs = {
        "other trials": _trials(earlier) != _trials(plan),
        "other ratings": earlier["ratings"] != plan["ratings"],
        "other conditions": _conditions(earlier, changed) != _conditions(plan, changed),
        "other recordings as a condition's fit": "fit" not in changed and earlier_fits != plan["fit_sha256"],
        "another lead_in_seconds": earlier.get("lead_in_s", 0.0) != plan["lead_in_s"],
        "another [adaptive]": earlier.get("adaptive") != plan["adaptive"],
        "another setting of shuffle": earlier.get("order", []) != plan["order"],
    }
    for what in differs:
        if differs[what]:
            raise InputError(f"{folder} was begun with {what}. Resume it as it was, or choose another --out.")
    for key, name in (("cue_s", "cue_seconds"), ("rest_s", "rest_seconds")):
        if earlier[key] != plan[key]:
            warnings.add(f"{folder} was begun with {name} = {earlier[key]:g}, and goes on with {plan[key]:g}.")
    done = logbook.finished(folder)
    last = logbook.parts(folder)[-1]
    number = 2 if last == folder else int(last.name.removeprefix("part-")) + 1
    part = RunFolder(replace(settings.run, out=folder / f"part-{number}", force=False), ())
    return Place(folder, part, plan, [trial for trial in protocol.schedule if trial.number not in done])
