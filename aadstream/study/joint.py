"""Several participants' trials as one tidy table, and the summary of their outcomes."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from aadstream.errors import InputError
from aadstream.files.outputs import replacing
from aadstream.study import logbook
from aadstream.study.analysis.by_scene import rows_by_scene
from aadstream.study.analysis.caveats import cautions_about
from aadstream.study.analysis.outcomes import outcomes_of
from aadstream.study.analysis.participant import Participant, Row, heard_once, read_participant
from aadstream.study.analysis.thresholds import doubts_about, thresholds_of

FORMAT = 1
SCORES = ("correct", "words_correct")
STEERING_MEASURES = (
    "benefit",
    "attended_share",
    "ignored_share",
    "false_switches_per_min",
    "switch_latency_s",
    "accuracy",
    "level_db_spl",
)


def read_participants(folders: Sequence[Path]) -> list[Participant]:
    participants: dict[str, Participant] = {}
    for folder in folders:
        participant = read_participant(folder)
        if not participant.name:
            raise InputError(f"{folder} is a calibration, and no participant's study. Leave it out.")
        if participant.name in participants:
            first = participants[participant.name].folder
            raise InputError(f"{folder} is a second folder of {participant.name!r}, after {first}. Leave one out.")
        participants[participant.name] = participant
    return list(participants.values())


def conditions_of(participants: Sequence[Participant]) -> list[str]:
    """Those in which any trial counts, in the order of the study file."""
    planned = [name for participant in participants for name in participant.plan["conditions"]]
    heard = [row["condition"] for participant in participants for row in participant.counted]
    return [name for name in dict.fromkeys(planned + heard) if name in heard]


def _heard_twice(participants: Sequence[Participant]) -> dict[str, list[int]]:
    """Each participant's trials that count by a try in which they had heard the sound before."""
    found = {}
    for participant in participants:
        trials = [int(row["trial"]) for row in participant.counted if row["heard_before"] == "true"]
        if trials:
            found[participant.name] = trials
    return found


def summarise(participants: Sequence[Participant]) -> dict[str, Any]:
    """The content of the joint `summary.json`."""
    counted = [row for participant in participants for row in participant.counted]
    conditions = conditions_of(participants)
    ratings = [rating["name"] for participant in participants for rating in participant.plan["ratings"]]
    columns = [*SCORES, *dict.fromkeys(ratings), "answer_rt_s", *STEERING_MEASURES]
    outcomes = outcomes_of(counted, conditions, columns)

    by_scene: dict[str, dict[str, Any]] = {}
    for setting, rows_at in rows_by_scene(participants).items():
        by_scene[setting] = {}
        for value, rows in rows_at.items():
            by_scene[setting][value] = {
                "trials": len(rows),
                "outcomes": outcomes_of(rows, conditions, columns),
                "outcomes_heard_once": outcomes_of(heard_once(rows), conditions, columns),
            }

    warnings = cautions_about(participants)
    thresholds = thresholds_of(participants, conditions)
    if thresholds:
        warnings += doubts_about(thresholds)
    return {
        "format": FORMAT,
        "mode": "participants",
        "participants": [participant.name for participant in participants],
        "trials": len(counted),
        "simulated": any(participant.simulated for participant in participants),
        "warnings": warnings,
        "levels": "level_db_spl" in outcomes,
        "thresholds": thresholds,
        "outcomes": outcomes,
        "heard_twice": _heard_twice(participants),
        "outcomes_heard_once": outcomes_of(heard_once(counted), conditions, columns),
        "by_scene": by_scene,
    }


def all_rows(participants: Sequence[Participant]) -> list[Row]:
    return [row for participant in participants for row in participant.stored_rows]


def join(folders: Sequence[Path]) -> tuple[list[Row], dict[str, Any]]:
    """Every row as it is stored, marked with whether it counts, and the summary."""
    participants = read_participants(folders)
    return all_rows(participants), summarise(participants)


def write_rows(path: Path, rows: Sequence[Row]) -> None:
    columns = dict.fromkeys(logbook.COLUMNS)
    for row in rows:
        columns |= dict.fromkeys(row)
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
