"""A run's decisions: as compact columns in memory, and as rows of `decisions.csv`."""

import csv
import io
from array import array
from collections.abc import Sequence

import numpy as np

from aadstream.common import Array
from aadstream.decoding.loop import STATUSES, Decision
from aadstream.io.labels import sides_at
from aadstream.io.outputs import csv_text
from aadstream.io.recording import Trial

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
    csv.writer(text, lineterminator="\n").writerows(
        (
            f"{d.time_s:.6f}",
            f"{d.p_left:.7f}",
            f"{d.steer:.6f}",
            d.status,
            SIDE_NAMES[side],
            f"{depth_db:g}",
            csv_text(d.detail),
        )
        for (d, depth_db), side in zip(rows, sides.tolist(), strict=True)
    )
    return text.getvalue().encode()
