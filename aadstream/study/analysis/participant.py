"""One participant's folder, read for analysis: which trials count, and which were heard twice."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from aadstream.session.outcome import START
from aadstream.session.stored_facts import read_facts
from aadstream.study import logbook

Row = dict[str, str]
"""One try of one trial, by the columns of `trials.csv`."""


@dataclass(frozen=True)
class Part:
    """One session of a participant. Each resumption begins another."""

    folder: Path
    facts: dict[str, Any]
    """Its summary. A killed session has only what was known at its start, or nothing."""


@dataclass(frozen=True)
class Participant:
    folder: Path
    plan: dict[str, Any]
    parts: list[Part]
    stored_rows: list[Row]
    """As in `trials.csv`, with `counted` added and `heard_before` filled in."""
    rows: list[Row]
    """The same, without the apostrophes that guard a spreadsheet."""

    @property
    def name(self) -> str:
        return str(self.plan["participant"])

    @property
    def counted(self) -> list[Row]:
        return [row for row in self.rows if row["counted"] == "true"]

    @property
    def planned(self) -> list[dict[str, Any]]:
        """The plan's trials, without those for practice."""
        return [trial for trial in self.plan["trials"] if not trial["practice"]]

    @property
    def simulated(self) -> bool | None:
        """Whether any of the EEG was. None if no part says so."""
        stated = [part.facts["simulated"] for part in self.parts if part.facts.get("simulated") is not None]
        return any(stated) if stated else None


def as_typed(cell: str) -> str:
    """A cell without the apostrophe that keeps a spreadsheet from taking it for a formula."""
    return re.sub(r"^'(?=\s*[=+@-])", "", cell)


def heard_once(rows: list[Row]) -> list[Row]:
    return [row for row in rows if row["heard_before"] != "true"]


def _marked(rows: list[Row]) -> list[Row]:
    """A trial counts by its last completed try. Where `heard_before` was not stored, the earlier rows tell it."""
    last_completed = {}
    for row in rows:
        if row["completed"] == "true" and row["practice"] != "true":
            last_completed[row["trial"]] = row
    started = set()
    marked = []
    for row in rows:
        counted = last_completed.get(row["trial"]) is row
        heard_before = row.get("heard_before") or str(row["trial"] in started).lower()
        marked.append(row | {"heard_before": heard_before, "counted": str(counted).lower()})
        if logbook.has_played(row):
            started.add(row["trial"])
    return marked


def read_participant(folder: Path) -> Participant:
    plan = logbook.read_plan(folder)
    parts = []
    for part in logbook.parts(folder):
        parts.append(Part(part, read_facts(part / START) | read_facts(part / "summary.json")))
    stored_rows = _marked(logbook.read_rows(folder))
    rows = []
    for stored in stored_rows:
        rows.append({name: as_typed(cell) for name, cell in stored.items() if name and cell is not None})
    return Participant(folder, plan, parts, stored_rows, rows)


def is_participant(folder: Path) -> bool:
    """A calibration has a plan too, but names nobody in it."""
    return (folder / logbook.PLAN).exists() and bool(logbook.read_plan(folder)["participant"])


def owner_of(part: Path) -> Path | None:
    """The participant's folder of which this run is a part, if there is one."""
    if is_participant(part):
        return part
    part = part.resolve()
    if part in logbook.parts(part.parent) and is_participant(part.parent):
        return part.parent
    return None


def _in_counting_order(folder: Path) -> str:
    """Sorted by this, P2 comes before P10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), folder.name)


def participants_in(holder: Path) -> list[Path]:
    """Those of the folders directly inside it that are participants'."""
    folders = [plan.parent for plan in holder.glob(f"*/{logbook.PLAN}")]
    return sorted(filter(is_participant, folders), key=_in_counting_order)
