"""A run's decisions: as compact columns in memory, and as rows of `decisions.csv`."""

import csv
import io
from array import array
from collections.abc import Sequence

import numpy as np

from aadstream.decoding.decisions import STATUSES, Decision
from aadstream.files.outputs import csv_text
from aadstream.recordings.labels import sides_at
from aadstream.recordings.recording import Trial
from aadstream.signals import Array

CSV_HEADER = b"time_s,p_left,steer,status,label,depth_db,detail\n"
SIDE_NAMES = {1: "left", -1: "right", 0: ""}
_COLUMNS = ("time_s", "p_left", "steer", "status", "depth_db")

Row = tuple[Decision, float]
"""A decision, and the depth in force, which is 0 while bypassed."""


class Track:
    """40 bytes a hop, so an hour takes 2 MB."""

    def __init__(self) -> None:
        self._values = array("d")
        self.scores: list[tuple[float, float]] = []

    def __len__(self) -> int:
        return len(self._values) // len(_COLUMNS)

    def extend(self, rows: Sequence[Row]) -> None:
        for decision, depth_db in rows:
            self._values.extend((*decision[:3], STATUSES.index(decision.status), depth_db))

    def __getitem__(self, column: str) -> Array:
        """One of `time_s`, `p_left`, `steer`, `depth_db`, or `status` as an index into `STATUSES`."""
        return np.array(self._values[_COLUMNS.index(column) :: len(_COLUMNS)])


def csv_rows(rows: Sequence[Row], trials: Sequence[Trial]) -> bytes:
    sides = sides_at(trials, np.array([decision.time_s for decision, _ in rows]))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for (one, depth_db), side in zip(rows, sides.tolist(), strict=True):
        numbers = f"{one.time_s:.6f}", f"{one.p_left:.7f}", f"{one.steer:.6f}"
        writer.writerow([*numbers, one.status, SIDE_NAMES[side], f"{depth_db:g}", csv_text(one.detail)])
    return text.getvalue().encode()
