"""Accuracy against the number of electrodes, on real EEG of a motor task."""

from collections.abc import Iterator
from pathlib import Path

from aadstream.evaluation.experiment import Entry
from docs.measure.eegbci import cells, run


def measure(data: Path) -> Iterator[tuple[str, list[list[str]]]]:
    points = run(data, Entry("csp"), electrodes=(4, 8, 16, 32), audit=False)["electrodes"][0]["points"]
    rows = [[str(one["electrodes"]), *cells(one), ", ".join(list(one["chosen"])[:4])] for one in points]
    yield "electrodes", [["electrodes", "accuracy at 1 s", "95 % interval", "chosen most often"], *rows]
