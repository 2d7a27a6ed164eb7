"""The gaze-controlled AV-GC-AAD set (Rotaru et al.; Zenodo 11058711). It has envelopes, but no audio.

Halfway through each trial the talkers swap sides, and the listener follows the same talker.
"""

from pathlib import Path

import numpy as np

from aadstream.recordings.datasets.assembly import Part, by_side, join
from aadstream.recordings.datasets.matlab import Node, load
from aadstream.recordings.recording import Recording, Stimulus
from aadstream.settings.groups import SourceSettings
from aadstream.signals import SIDES, Side


def _side(node: Node) -> Side:
    for side in SIDES:
        if node.text().lower() in (side, side[0]):
            return side
    raise node.wrong("left or right")


def _first_sides(file: Node, conditions: list[str]) -> list[Side]:
    if "initAttention" in file:
        return [_side(cell) for cell in file["initAttention"].cells()]
    table = file["randomization"]  # not in trial order, so joined on the condition
    names = [cell.text().replace("Static", "Fixed") for cell in table.column("conditionID")]
    sides = dict(zip(names, table.column("first_attended_side"), strict=True))
    wanted = [name.replace("Static", "Fixed") for name in conditions]
    if not set(wanted) <= set(sides):
        raise table.wrong("a row for each conditionID")
    return [_side(sides[name]) for name in wanted]


def read(path: Path, options: SourceSettings) -> Recording:
    file = load(path, "data", "fs", "conditionID", "initAttention", "randomization", "stimulus", "metadata")
    rate_hz = file["fs"].rate_hz()
    conditions = file["conditionID"].texts()
    columns = (
        file["data"].cells(),
        _first_sides(file, conditions),
        file["stimulus"]["attendedEnvelopes"].cells(),
        file["stimulus"]["unattendedEnvelopes"].cells(),
    )
    if any(len(column) != len(conditions) for column in columns):
        raise file["conditionID"].wrong("as long as data, initAttention and the envelopes")
    parts = []
    for index, (data, first, attended, ignored) in enumerate(zip(*columns, strict=True)):
        eeg = data.matrix()
        second: Side = "right" if first == "left" else "left"
        half = len(eeg) // 2
        before = by_side(attended.numbers(), ignored.numbers(), first)
        envelopes = np.vstack([before[:half], before[half:, ::-1]])
        sides = [(0.0, first), (half / rate_hz, second)]
        parts.append(Part(index + 1, eeg, sides, envelopes, stimulus=Stimulus(conditions[index])))
    header = file["metadata"].column("FileHeader")[0]
    labels = [label.text() for label in header["Channels"].column("Label")]
    return join(path, parts, rate_hz, labels, options)
