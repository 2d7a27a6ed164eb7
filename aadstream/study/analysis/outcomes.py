"""Each outcome by condition, and the paired differences between conditions.

The participant is the unit: their trials are averaged first, and intervals are over participants.
"""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import stats

from aadstream.errors import InputError
from aadstream.study.analysis.participant import Row


def number_in(row: Row, column: str) -> float | None:
    """None for an empty cell. A right answer is 1, and a wrong one 0."""
    cell = row.get(column, "")
    if not cell:
        return None
    if cell in ("true", "false"):
        return float(cell == "true")
    try:
        return float(cell)
    except ValueError:
        raise InputError(
            f"{row['participant']}'s trials.csv has {cell!r} as the {column} of trial {row['trial']}, "
            "where aadstream writes a number. Use a copy that was not edited."
        ) from None


def _over_participants(each: dict[str, float]) -> dict[str, Any]:
    """The mean, with a 95 % interval from Student's t if there are two participants or more."""
    values = list(each.values())
    mean = float(np.mean(values))
    interval = None
    if len(values) > 1:
        standard_error = np.std(values, ddof=1) / np.sqrt(len(values))
        half_width = float(stats.t.ppf(0.975, len(values) - 1) * standard_error)
        interval = [mean - half_width, mean + half_width]
    return {"each": each, "mean": mean, "interval": interval, "participants": len(values)}


def compare(values: Mapping[str, dict[str, float]]) -> dict[str, Any]:
    """`values` has one number for each condition and participant. A difference takes those who have both of its."""
    conditions = {}
    for condition, each in values.items():
        if each:
            conditions[condition] = _over_participants(each)
    differences = []
    for first, second in itertools.combinations(conditions, 2):
        paired = {}
        for participant, value in values[first].items():
            if participant in values[second]:
                paired[participant] = value - values[second][participant]
        if paired:
            differences.append({"first": first, "second": second, **_over_participants(paired)})
    return {"conditions": conditions, "differences": differences}


def _participants_means(rows: Sequence[Row], column: str) -> dict[str, float]:
    values = defaultdict(list)
    for row in rows:
        value = number_in(row, column)
        if value is not None:
            values[row["participant"]].append(value)
    return {participant: float(np.mean(own)) for participant, own in values.items()}


def outcomes_of(rows: Sequence[Row], conditions: Sequence[str], columns: Sequence[str]) -> dict[str, Any]:
    """A comparison of the conditions for each of the columns that has any value in these rows."""
    outcomes = {}
    for column in columns:
        means = {}
        for condition in conditions:
            of_condition = [row for row in rows if row["condition"] == condition]
            means[condition] = _participants_means(of_condition, column)
        if any(means.values()):
            outcomes[column] = compare(means)
    return outcomes
