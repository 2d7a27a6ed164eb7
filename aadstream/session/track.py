"""A run's decisions: as compact columns in memory, and as rows of `decisions.csv`."""

import csv
import io
from array import array
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from aadstream.decoding.decisions import STATUSES, Decision
from aadstream.errors import InputError
from aadstream.files.outputs import csv_text
from aadstream.recordings.labels import sides_at
from aadstream.recordings.recording import Trial
from aadstream.signals import NEUTRAL, Array, runs

CSV_HEADER = b"time_s,p_left,steer,status,label,depth_db,detail,applied\n"
SIDE_NAMES = {1: "left", -1: "right", 0: ""}
_COLUMNS = ("time_s", "p_left", "steer", "status", "depth_db", "applied")


class Row(NamedTuple):
    decision: Decision
    depth_db: float
    """0 while bypassed."""
    applied: float
    """The steer that was heard."""


def as_heard(decision: Decision, depth_db: float, steer: float | None = None) -> Row:
    """`steer` stands in for the decision's own. At a depth of 0, any steer sounds neutral."""
    steer = decision.steer if steer is None else steer
    return Row(decision, depth_db, steer if depth_db else NEUTRAL)


class Track:
    """48 bytes a hop, so an hour takes 3 MB."""

    def __init__(self) -> None:
        self._values = array("d")
        self.scores: list[tuple[float, float]] = []

    def __len__(self) -> int:
        return len(self._values) // len(_COLUMNS)

    def extend(self, rows: Sequence[Row]) -> None:
        for decision, depth_db, applied in rows:
            status = STATUSES.index(decision.status)
            self._values.extend((decision.time_s, decision.p_left, decision.steer, status, depth_db, applied))

    def __getitem__(self, column: str) -> Array:
        """One of `time_s`, `p_left`, `steer`, `depth_db`, `applied`, or `status` as an index into `STATUSES`."""
        return np.array(self._values[_COLUMNS.index(column) :: len(_COLUMNS)])


def csv_rows(rows: Sequence[Row], trials: Sequence[Trial]) -> bytes:
    sides = sides_at(trials, np.array([row.decision.time_s for row in rows]))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for (decision, depth_db, applied), side in zip(rows, sides.tolist(), strict=True):
        numbers = f"{decision.time_s:.6f}", f"{decision.p_left:.7f}", f"{decision.steer:.6f}"
        writer.writerow(
            [*numbers, decision.status, SIDE_NAMES[side], f"{depth_db:g}", csv_text(decision.detail), f"{applied:.6f}"]
        )
    return text.getvalue().encode()


def read_track(folder: Path) -> tuple[Track, list[Trial]]:
    """A run's stored decisions and scores, and the trials that their labels show. A cut last line is left out."""

    def table(name: str) -> Iterable[dict[str, str]]:
        text = (folder / name).read_text("utf-8", "replace") if (folder / name).is_file() else ""
        return csv.DictReader(text[: text.rfind("\n") + 1].splitlines())

    track = Track()
    labels = []
    try:
        for cells in table("decisions.csv"):
            decision = Decision(float(cells["time_s"]), float(cells["p_left"]), float(cells["steer"]), cells["status"])
            row = as_heard(decision, float(cells["depth_db"]))
            applied = float(cells.get("applied", row.applied))
            track.extend([row._replace(applied=applied)])
            labels.append(cells["label"])
        track.scores = [(float(cells["time_s"]), float(cells["score"])) for cells in table("scores.csv")]
    except (KeyError, TypeError, ValueError, csv.Error):
        raise InputError(
            f"The tables in {folder} are not as aadstream wrote them. Use a copy that was not edited."
        ) from None
    if not len(track):
        raise InputError(f"{folder} holds no decisions. Give the folder of a replay, a live session or a calibration.")
    edges_s = np.append(track["time_s"], track["time_s"][-1] + 1e-3).tolist()
    trials = []
    for start, stop in runs(np.array(labels)):
        if labels[start]:
            trials.append(Trial(edges_s[start], edges_s[stop], "left" if labels[start] == "left" else "right"))
    return track, trials
