"""The Lalor cocktail-party set (Broderick et al.; Dryad 10.5061/dryad.070jc): a folder of runs a subject."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from aadstream.errors import InputError
from aadstream.recordings.caps import pin_names
from aadstream.recordings.datasets.assembly import Part, by_side, files_near, join, natural, parse_numbers
from aadstream.recordings.datasets.matlab import load
from aadstream.recordings.recording import Recording, Stimulus
from aadstream.settings.groups import SourceSettings
from aadstream.signals import Array, Side

ATTENDED_LEFT = {3, 6, 7, 8, 9, 10, 13, 15, 17, 18, 19, 21, 24, 25, 27, 31, 32}
"""The set's readme says 1 to 17, which is wrong for 16 of the 33 people."""
SUBJECTS = 33
STORIES = {"left": "20000", "right": "journey"}
ADVICE = "The envelopes are in `Cocktail Party/Stimuli/Envelopes` of the download: keep it beside `EEG`."
_RUN = re.compile(r"(?i)subject(\d+)_run(\d+)\.mat")


class _Run(NamedTuple):
    file: Path
    subject: int
    number: int


def _by_time(values: Array, channels: int) -> Array:
    return values if values.shape[1] == channels else values.T


def _envelope(stimuli: dict[str, Path], story: str, run: int) -> Array | None:
    file = stimuli.get(f"{story}_{run}_env.mat")
    if not file:
        return None
    return load(file, "envelope")["envelope"].numbers()


def read(path: Path, options: SourceSettings) -> Recording:
    """`path` is one run, or the folder of a subject's runs."""
    files = sorted(path.glob("*.mat"), key=lambda file: natural(file.name)) if path.is_dir() else [path]
    runs = []
    for file in files:
        match = _RUN.fullmatch(file.name)
        if match:
            runs.append(_Run(file, subject=int(match[1]), number=int(match[2])))
    subjects = {run.subject for run in runs}
    if len(subjects) != 1 or not 1 <= runs[0].subject <= SUBJECTS:
        raise InputError(
            f"{path}: the attended side follows from the subject's number, so keep the original names "
            "(Subject1/Subject1_Run1.mat, up to Subject33)."
        )
    side: Side = "left" if runs[0].subject in ATTENDED_LEFT else "right"
    stimuli = files_near(runs[0].file, "_env.mat", levels=2)
    wanted = parse_numbers(options.trial, "--trial") if options.trial else set()
    chosen = [run for run in runs if run.number in wanted] or runs
    parts = []
    for run in chosen:
        content = load(run.file, "eegData", "mastoids", "fs")
        eeg = _by_time(content["eegData"].matrix(), 128)
        mastoids = _by_time(content["mastoids"].matrix(), 2)
        if eeg.shape[1] != 128 or mastoids.shape != (len(eeg), 2):
            raise content["eegData"].wrong("128 channels, as long as the 2 of mastoids")
        left = _envelope(stimuli, STORIES["left"], run.number)
        right = _envelope(stimuli, STORIES["right"], run.number)
        envelopes = None if left is None or right is None else by_side(left, right, "left")
        stimulus = Stimulus(name=f"run{run.number}", story=STORIES[side], speaker=STORIES[side])
        parts.append(Part(run.number, np.hstack([eeg, mastoids]), [(0.0, side)], envelopes, stimulus=stimulus))
    warnings = [f"This subject attends {side} throughout, so a side decoder needs several subjects."]
    if any(part.envelopes is None for part in parts):
        warnings.append(ADVICE)
    labels = [*pin_names(128), "EXG1", "EXG2"]
    return join(
        path, parts, content["fs"].rate_hz(), labels, options, advice=ADVICE, warnings=warnings, cap="biosemi128"
    )
