"""A participant's trials as a table that fits a page, however many ratings and columns the study has."""

from dataclasses import dataclass

from aadstream.report.comparison import Labels
from aadstream.report.study_words import measures_of, scene_words
from aadstream.study.analysis.by_scene import scene_of
from aadstream.study.analysis.outcomes import number_in
from aadstream.study.analysis.participant import Participant, Row

HEARD_BEFORE = "heard before"
_FIGURES = {"benefit": "benefit", "attended_share": "on attended side", "accuracy": "accuracy"}


@dataclass(frozen=True)
class TrialLine:
    counted: bool
    cells: dict[str, list[str]]
    """By heading. What belongs together shares a cell, with a line each."""


def _varying_settings(participant: Participant) -> list[str]:
    values: dict[str, set[str]] = {}
    for row in participant.rows:
        for setting, value in scene_of(row, participant).items():
            values.setdefault(setting, set()).add(value)
    return [setting for setting in values if len(values[setting]) > 1]


def _scene(row: Row, participant: Participant, varying: list[str]) -> list[str]:
    lines = []
    if row.get("staircase_db"):
        lines.append(scene_words(participant.plan["adaptive"]["variable"], row["staircase_db"]))
    for setting, value in scene_of(row, participant).items():
        if value and setting in varying:
            lines.append(scene_words(setting, value))
    return lines


def _answer(row: Row) -> list[str]:
    lines = []
    if row["answer"]:
        verdict = {"true": " (correct)", "false": " (wrong)"}.get(row["correct"], "")
        lines.append(row["answer"] + verdict)
    words_correct = number_in(row, "words_correct")
    if words_correct is not None:
        lines.append(f"{words_correct:.0%} of the words")
    return lines


def _named(row: Row, columns: list[str]) -> list[str]:
    return [f"{column}: {row[column]}" for column in columns if row.get(column)]


def _remarks(row: Row) -> list[str]:
    remarks = []
    if row["heard_before"] == "true":
        remarks.append(HEARD_BEFORE)
    if row["practice"] == "true":
        remarks.append("practice")
    if row["completed"] != "true":
        remarks.append(f"not completed: {row['reason']}")
    elif row["counted"] != "true" and row["practice"] != "true":
        remarks.append("a later try counts")
    return remarks


def trial_table(participant: Participant, labels: Labels) -> tuple[list[str], list[TrialLine]]:
    """The headings that have anything under them, and every try in the order in which it was heard."""
    plan = participant.plan
    ratings = [rating["name"] for rating in plan["ratings"]]
    own_columns = list(plan["trials"][0].get("copied", {}))
    varying = _varying_settings(participant)
    measures = measures_of([participant])
    lines = []
    for row in participant.rows:
        cells = {
            "trial": [row["trial"]],
            "condition": [labels.short(row["condition"])],
            "attend": [row["attend"]],
            "scene": _scene(row, participant, varying),
            "answer": _answer(row),
            "ratings": _named(row, ratings),
        }
        for column, heading in _FIGURES.items():
            value = number_in(row, column)
            cells[heading] = [] if value is None else [measures[column].text(value)]
        cells["your columns"] = _named(row, own_columns)
        cells["remarks"] = _remarks(row)
        lines.append(TrialLine(row["counted"] == "true", cells))
    if not lines:
        return [], []
    headings = [heading for heading in lines[0].cells if any(line.cells[heading] for line in lines)]
    return headings, lines
