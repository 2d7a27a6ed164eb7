"""The PhyAAt set (Bajaj et al.): one talker in noise, and a score for each sentence. It has no sides."""

from pathlib import Path

import numpy as np

from aadstream.errors import InputError
from aadstream.files.tables import read_table
from aadstream.files.text import read_text
from aadstream.recordings.recording import SCORE_PREFIX, Event, Recording, Segment, array_reader
from aadstream.settings.groups import SourceSettings
from aadstream.signals import runs

RATE_HZ = 128.0
CHANNELS = ("AF3", "F7", "F3", "FC5", "T7", "P7", "O1", "O2", "P8", "T8", "FC6", "F4", "F8", "AF4")
LISTENING = 0
_MAX_BYTES = 2**29


def is_signals(path: Path) -> bool:
    if path.suffix.lower() != ".csv":
        return False
    with path.open("rb") as file:
        header = file.readline(4096).lower()
    return b"label_t" in header and b"af3" in header


def read(path: Path, options: SourceSettings) -> Recording:
    """Each listening stretch becomes an event `score=VALUE`."""
    lines = read_text(path, _MAX_BYTES).split("\n")
    header = [name.strip(' "').lower() for name in lines[0].split(",")]
    try:
        columns = [header.index(name.lower()) for name in (*CHANNELS, "Label_T")]
        if not any(lines[1:]):
            raise ValueError("it has no rows")
        values = np.loadtxt(lines[1:], delimiter=",", usecols=columns, ndmin=2)
    except ValueError as error:
        raise InputError(f"Cannot read {path} as PhyAAt signals ({error}). Download it again.") from None
    scores_path = path.with_name(path.name.replace("Signals", "Textscore"))
    if scores_path == path or not scores_path.is_file():
        raise InputError(f"The scores of {path} are in its _Textscore.csv, from the same archive. Put it beside.")
    table = read_table(scores_path, {"Correctness": ()})
    scores = [table.number(row, "Correctness", {"%": 1.0}) for row in table.rows]
    listening = [(start, stop) for start, stop in runs(values[:, -1]) if values[start, -1] == LISTENING]
    if len(listening) != len(scores):
        raise InputError(
            f"{path} has {len(listening)} listening stretches in Label_T, but {scores_path.name} has "
            f"{len(scores)} scores, so they cannot be paired. Download both again."
        )
    events = []
    for (start, stop), score in zip(listening, scores, strict=True):
        events.append(Event(start / RATE_HZ, (stop - start) / RATE_HZ, f"{SCORE_PREFIX}{score:g}"))
    segment = Segment(0.0, len(values), RATE_HZ, array_reader(values[:, :-1]))
    advice = "PhyAAt has one talker and no sides: train a score decoder on it, such as --decoder gadf-2d."
    return Recording(
        path.name, RATE_HZ, CHANNELS, other_channels=(), segments=(segment,), events=tuple(events), advice=advice
    )
