"""What a reader must know before trusting a mean over these participants."""

from collections.abc import Sequence
from typing import Any

from aadstream.study import logbook
from aadstream.study.analysis.participant import Participant


def _conditions(plan: dict[str, Any]) -> dict[str, Any]:
    """In a form that is the same for a plan from before conditions had a scene. The depth is among the beams."""
    conditions = {}
    for name, condition in plan["conditions"].items():
        scene = condition.get("scene", {})
        stated = {key: value for key, value in scene.items() if value is not None and key != "depth"}
        conditions[name] = condition | {"scene": stated}
    return conditions


def _other_design(participant: Participant, first: Participant) -> list[str]:
    plan = participant.plan
    warnings = []
    if _conditions(plan) != _conditions(first.plan) or plan["ratings"] != first.plan["ratings"]:
        warnings.append(f"{participant.name} had other conditions or ratings than {first.name}.")
    if plan.get("lead_in_s", 0) != first.plan.get("lead_in_s", 0):
        warnings.append(f"{participant.name} had another lead-in than {first.name}.")
    if plan.get("adaptive") != first.plan.get("adaptive"):
        warnings.append(
            f"{participant.name} had another [adaptive] than {first.name}. "
            "Only thresholds on the same variable are joined."
        )
    return warnings


def _irregular_course(participant: Participant) -> list[str]:
    warnings = []
    changed = [row for row in participant.rows if row.get(logbook.CHANGED)]
    if changed:
        warnings.append(
            f"{participant.name}'s settings were changed on purpose, first for trial {changed[0]['trial']}: "
            f"{changed[-1][logbook.CHANGED]}."
        )
    missing = len(participant.planned) - len(participant.counted)
    if missing:
        warnings.append(f"{participant.name} did not complete {missing} of the trials.")
    return warnings


def cautions_about(participants: Sequence[Participant]) -> list[str]:
    """None of them names a condition, so a blind experimenter may read them."""
    warnings = []
    for participant in participants:
        warnings += _other_design(participant, participants[0])
        warnings += _irregular_course(participant)
    simulated = [participant.name for participant in participants if participant.simulated]
    if simulated and any(participant.simulated is False for participant in participants):
        warnings.append(f"Simulated and real EEG are mixed. Leave out the rehearsals: {', '.join(simulated)}.")
    return warnings
