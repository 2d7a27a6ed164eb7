"""Each participant's staircases, their thresholds, and the comparison of those between conditions."""

from collections.abc import Sequence
from typing import Any

from aadstream.study.analysis.outcomes import compare
from aadstream.study.analysis.participant import Participant, heard_once
from aadstream.study.staircase import RANGES_DB, Adaptive, reversals, steps_of, threshold_db


def _tracks(participant: Participant) -> dict[str, dict[str, Any]]:
    """One for each condition that has begun. Every completed try moved its staircase, and so is part of the track."""
    plan = participant.plan
    adaptive = Adaptive(**plan["adaptive"])
    tracks = {}
    for condition in plan["conditions"]:
        rows = [row for row in participant.rows if row["condition"] == condition]
        steps = steps_of(plan, rows)
        if not steps:
            continue
        tracks[condition] = {
            "threshold_db": threshold_db(adaptive, steps),
            "threshold_heard_once_db": threshold_db(adaptive, steps_of(plan, heard_once(rows))),
            "reversals": reversals(adaptive, steps),
            "at_limit": any(step.level_db in RANGES_DB[adaptive.variable] for step in steps),
            "levels_db": [step.level_db for step in steps],
            "scores": [step.score for step in steps],
            "targets": [adaptive.target_for(step.chance) for step in steps],
        }
    return tracks


def _compared(tracks: dict[str, dict[str, Any]], conditions: Sequence[str], key: str) -> dict[str, Any]:
    values: dict[str, dict[str, float]] = {condition: {} for condition in conditions}
    for participant, own_tracks in tracks.items():
        for condition in conditions:
            if condition in own_tracks and own_tracks[condition][key] is not None:
                values[condition][participant] = own_tracks[condition][key]
    return compare(values)


def thresholds_of(participants: Sequence[Participant], conditions: Sequence[str]) -> dict[str, Any] | None:
    """None if nobody had a staircase. One on another variable than the first participant's is left out."""
    adaptive = [participant for participant in participants if participant.plan.get("adaptive")]
    if not adaptive:
        return None
    variable = adaptive[0].plan["adaptive"]["variable"]
    tracks = {}
    for participant in adaptive:
        if participant.plan["adaptive"]["variable"] == variable:
            tracks[participant.name] = _tracks(participant)
    return {
        "variable": variable,
        **_compared(tracks, conditions, "threshold_db"),
        "heard_once": _compared(tracks, conditions, "threshold_heard_once_db"),
        "tracks": tracks,
    }


def doubts_about(thresholds: dict[str, Any]) -> list[str]:
    """Warnings that name the tracks that gave no threshold, or a doubtful one."""
    without_threshold = []
    at_limit = []
    for participant, tracks in thresholds["tracks"].items():
        for condition, track in tracks.items():
            if track["threshold_db"] is None:
                without_threshold.append(f"{participant} ({condition})")
            if track["at_limit"]:
                at_limit.append(f"{participant} ({condition})")
    doubts = []
    if without_threshold:
        doubts.append(f"There is no threshold where the track did not turn twice: {', '.join(without_threshold)}.")
    if at_limit:
        lowest_db, highest_db = RANGES_DB[thresholds["variable"]]
        doubts.append(
            f"The track reached a limit of its range, {lowest_db:g} to {highest_db:g} dB, "
            f"and the threshold may lie beyond it: {', '.join(at_limit)}."
        )
    return doubts
