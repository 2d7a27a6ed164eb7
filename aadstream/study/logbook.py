"""A participant's folder: what was planned, and a row for each trial as it ends."""

import csv
import io
import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from aadstream.errors import InputError
from aadstream.files.names import sha256_of
from aadstream.files.outputs import csv_text, replacing, write_json
from aadstream.schema import plain
from aadstream.study.protocol import Protocol

FORMAT = 1
PLAN, TRIALS = "study.json", "trials.csv"
COLUMNS = (
    *("participant", "trial", "condition", "attend", "completed"),
    *("accuracy", "attended_share", "false_switches_per_min"),
    *("answer", "correct", "answer_rt_s"),
    *("steering", "sham_source", "block", "practice", "level_db_spl"),
    *("reason", "recording", "start_s", "stop_s"),
)
CHANGED = "changed_settings"
LATER_COLUMNS = (
    *("benefit", "ignored_share", CHANGED, "switch_latency_s", "position", "heard_before"),
    *("left_file", "right_file", "offset_s", "seconds", "switch_s"),
    *("snr", "balance", "angles", "depth", "staircase_db", "lowered_db"),
    *("words", "words_repeated", "words_correct", "output_delay_ms"),
)
"""These follow the ratings, and the user's own come last. Folders of version 0.1.0 get them when they are resumed."""
SKIPPED, KILLED = "skipped", "the session was killed"


def own_name(path: Path) -> str:
    """A file's name, also if `path` is the copy that a participant's folder keeps of it."""
    return re.sub(r"^kept-[0-9a-f]{8}-", "", path.name)


def describe(protocol: Protocol, participant: str) -> dict[str, Any]:
    """All that decides what the participant hears and is asked. Files are known by name and content, not by place."""
    files = dict.fromkeys(path for trial in protocol.trials for path in trial.talkers)
    hashes = {path: sha256_of(path) for path in files}
    plan: dict[str, Any] = plain(protocol)
    for trial, entry in zip(protocol.trials, plan["trials"], strict=True):
        entry |= {"talkers": [path.name for path in trial.talkers], "sha256": [hashes[path] for path in trial.talkers]}
    plan["fit_sha256"] = {}
    for name, condition in protocol.conditions.items():
        fit = condition.beams.fit
        plan["conditions"][name]["fit"] = fit and [own_name(path) for path in fit]
        plan["fit_sha256"][name] = [sha256_of(path) for path in fit or () if path.is_file()]
    return {"format": FORMAT, "participant": participant, **plan}


def read_plan(folder: Path) -> dict[str, Any]:
    try:
        plan: dict[str, Any] = json.loads((folder / PLAN).read_text("utf-8"))
        newer = plan["format"] > FORMAT
    except FileNotFoundError:
        raise InputError(f"{folder} holds no study. Give a folder that `aadstream study` wrote.") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{folder / PLAN} is damaged. Restore it from a copy.") from None
    if newer:
        raise InputError(f"{folder} was written by a newer aadstream (format {plan['format']}). Upgrade it.")
    return plan


def read_rows(folder: Path) -> list[dict[str, str]]:
    ours = (folder / PLAN).exists() and (folder / TRIALS).is_file()
    text = (folder / TRIALS).read_text("utf-8-sig", "replace") if ours else ""
    rows = list(csv.DictReader(io.StringIO(text[: text.rfind("\n") + 1])))
    if any(row.get(name) is None for row in rows for name in COLUMNS):
        raise InputError(f"{folder / TRIALS} is not as aadstream wrote it. Use a copy that was not edited.")
    return rows


def has_played(row: Mapping[str, str]) -> bool:
    """Whether the talkers of this try began. Of a killed one that is not known, so it counts."""
    return bool(row["start_s"]) or row["reason"] == KILLED


def parts(folder: Path) -> list[Path]:
    """The first session's files are in the folder itself, and each resumed one's in a folder of its own."""
    later = [path for path in folder.glob("part-*") if re.fullmatch(r"part-\d+", path.name)]
    return [folder, *sorted(later, key=lambda path: int(path.name[5:]))]


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return f"{round(value, 4) + 0:.10g}"  # adding 0 takes the sign off a negative zero
    if re.fullmatch(r"[+-]?\d+([.,]\d+)?", value):  # no spreadsheet takes a plain number for a formula
        return value
    return csv_text(value)


class Logbook:
    """Rows are only ever added, and each is on the disk before the next trial begins."""

    def __init__(self, folder: Path, part: Path, plan: dict[str, Any], changes: Sequence[str] = ()) -> None:
        self._folder = folder
        self.plan = plan
        self._changes = "; ".join(changes)
        ratings = [name for one in plan["ratings"] for name in (one["name"], f"{one['name']}_rt_s")]
        copied = plan["trials"][0].get("copied", ())
        self._columns = list(dict.fromkeys([*COLUMNS, *ratings, *LATER_COLUMNS, *copied]))
        self._recording = (part / "session.xdf").relative_to(folder).as_posix()
        killed = read_plan(folder).get("under_way") if (folder / PLAN).exists() else None
        if not (folder / TRIALS).exists():
            self._append(self._columns)
        elif not (folder / TRIALS).read_bytes().endswith(b"\n"):
            with (folder / TRIALS).open("r+b") as file:
                file.truncate(file.read().rfind(b"\n") + 1)
        self._add_missing_columns()
        if killed and killed.pop("rows") == len(read_rows(folder)):
            self.ended({CHANGED: ""} | killed | {"completed": False, "reason": KILLED})
        write_json(folder / PLAN, plan)

    def _add_missing_columns(self) -> None:
        path = self._folder / TRIALS
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            header, *rows = csv.reader(file)
        missing = [name for name in self._columns if name not in header]
        self._columns = header + missing
        if missing:
            with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
                writer = csv.writer(file, lineterminator="\n")
                writer.writerows([self._columns, *(row + [""] * len(missing) for row in rows)])

    def _append(self, cells: list[str]) -> None:
        with (self._folder / TRIALS).open("a", encoding="utf-8", newline="") as file:
            csv.writer(file, lineterminator="\n").writerow(cells)
            file.flush()
            os.fsync(file.fileno())

    def rows(self) -> list[dict[str, str]]:
        return read_rows(self._folder)

    def was_heard(self, trial: int) -> bool:
        """Whether its talkers have played before."""
        tries = [row for row in self.rows() if row["trial"] == str(trial)]
        return any(has_played(row) for row in tries)

    def began(self, values: Mapping[str, Any]) -> None:
        under_way = {"recording": self._recording, "rows": len(self.rows()), CHANGED: self._changes, **values}
        write_json(self._folder / PLAN, self.plan | {"under_way": under_way})

    def ended(self, values: Mapping[str, Any]) -> None:
        values = {
            "participant": self.plan["participant"],
            "recording": self._recording,
            CHANGED: self._changes,
            **values,
        }
        self._append([_cell(values.get(name)) for name in self._columns])
        write_json(self._folder / PLAN, self.plan)


def finished(folder: Path) -> set[int]:
    """The trials that were completed or skipped."""
    return {int(row["trial"]) for row in read_rows(folder) if row["completed"] == "true" or row["reason"] == SKIPPED}
