"""Several participants' trials as one tidy table, and each outcome by condition."""

import csv
import itertools
import json
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from aadstream.errors import InputError
from aadstream.files.outputs import replacing
from aadstream.session.outcome import START
from aadstream.study import logbook

FORMAT = 1
_MEASURES = ("benefit", "attended_share", "ignored_share", "false_switches_per_min", "accuracy", "level_db_spl")


def _interval(values: Sequence[float]) -> dict[str, Any]:
    """The mean over participants, with a 95 % interval from Student's t."""
    mean = float(np.mean(values))
    half = float(stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)) if len(values) > 1 else None
    return {"mean": mean, "interval": None if half is None else [mean - half, mean + half], "participants": len(values)}


def _outcome(name: str, rows: Sequence[dict[str, str]], conditions: Sequence[str]) -> dict[str, Any] | None:
    values: dict[str, dict[str, list[float]]] = {condition: defaultdict(list) for condition in conditions}
    for row in (row for row in rows if row.get(name)):
        values[row["condition"]][row["participant"]].append(
            float({"true": "1", "false": "0"}.get(row[name], row[name]))
        )
    means = {key: {who: float(np.mean(some)) for who, some in each.items()} for key, each in values.items() if each}
    differences = []
    for first, second in itertools.combinations(means, 2):
        if paired := {who: means[first][who] - means[second][who] for who in means[first] if who in means[second]}:
            differences.append({"first": first, "second": second, "each": paired, **_interval(list(paired.values()))})
    by_condition = {key: {"each": each, **_interval(list(each.values()))} for key, each in means.items()}
    return {"conditions": by_condition, "differences": differences} if means else None


def _simulated(folder: Path) -> bool:
    files = (part / name for part in logbook.parts(folder) for name in ("summary.json", START))
    return any(json.loads(file.read_text("utf-8")).get("simulated") for file in files if file.exists())


def join(folders: Sequence[Path]) -> tuple[list[dict[str, str]], dict[str, Any]]:
    """Every row, marked with whether it counts, and the summary. A trial counts by its last completed try."""
    plans = [logbook.read_plan(folder) for folder in folders]
    rows = []
    warnings = []
    names = [plan["participant"] for plan in plans]
    for index, (folder, plan) in enumerate(zip(folders, plans, strict=True)):
        if not plan["participant"] or names.index(plan["participant"]) < index:
            raise InputError(f"{folder} is a calibration, or a second folder of {plan['participant']!r}. Leave it out.")
        if any(plan[key] != plans[0][key] for key in ("conditions", "ratings")):
            warnings.append(f"{plan['participant']} had other conditions or ratings than {names[0]}.")
        own = logbook.read_rows(folder)
        if changed := [row for row in own if row.get(logbook.CHANGED)]:
            warnings.append(
                f"{plan['participant']}'s settings were changed on purpose, first for trial {changed[0]['trial']}: "
                f"{changed[-1][logbook.CHANGED]}."
            )
        last = {row["trial"]: row for row in own if row["completed"] == "true" and row["practice"] != "true"}
        rows += [row | {"counted": str(last.get(row["trial"]) is row).lower()} for row in own]
        if missing := sum(not one["practice"] for one in plan["trials"]) - len(last):
            warnings.append(f"{plan['participant']} did not complete {missing} of the trials.")
    counted = [row for row in rows if row["counted"] == "true"]
    conditions = list(dict.fromkeys([*plans[0]["conditions"], *(row["condition"] for row in counted)]))
    conditions = [name for name in conditions if any(row["condition"] == name for row in counted)]
    ratings = dict.fromkeys(one["name"] for plan in plans for one in plan["ratings"])
    outcomes = {name: _outcome(name, counted, conditions) for name in ("correct", *ratings, "answer_rt_s", *_MEASURES)}
    summary = {"format": FORMAT, "mode": "participants", "participants": names, "trials": len(counted)}
    summary |= {
        "simulated": any(map(_simulated, folders)),
        "warnings": warnings,
        "levels": bool(outcomes["level_db_spl"]),
    }
    return rows, summary | {"outcomes": {name: one for name, one in outcomes.items() if one}}


def write_rows(path: Path, rows: Sequence[dict[str, str]]) -> None:
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, dict.fromkeys([*logbook.COLUMNS, *itertools.chain(*rows)]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
