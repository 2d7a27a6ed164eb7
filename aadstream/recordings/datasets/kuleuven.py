"""The KU Leuven set (Das, Francart and Bertrand; Zenodo 4004271): `S1.mat`... beside `stimuli/`."""

import re
from dataclasses import replace
from pathlib import Path

from aadstream.recordings.caps import montage
from aadstream.recordings.datasets.assembly import Part, files_near, join
from aadstream.recordings.datasets.matlab import Node, load
from aadstream.recordings.recording import Recording, Stimulus
from aadstream.settings.groups import SourceSettings
from aadstream.signals import Side

ADVICE = "The talkers are the `_dry` files of stimuli.zip in Zenodo record 4004271: unpack it beside the MAT files."


def stimulus_of(name: str) -> Stimulus:
    """Parts 1 and 2 of a track are one story, and parts 3 and 4 another. Stories 3 and 4 share a speaker.

    A `rep_` file repeats the start of its base file, so both get one name.
    """
    match = re.search(r"part(\d)_track(\d)", name.lower())
    if not match:
        return Stimulus()
    part = int(match[1])
    track = int(match[2])
    story = 2 * ((part - 1) // 2) + track
    return Stimulus(match[0], f"story{story}", f"speaker{min(story, 3)}")


def _part(number: int, trial: Node, audio: dict[str, Path]) -> Part:
    ear = trial["attended_ear"].text().upper()
    if ear not in ("L", "R"):
        raise trial["attended_ear"].wrong("L or R")
    side: Side = "left" if ear == "L" else "right"
    names = trial["stimuli"].texts()
    if len(names) != 2:
        raise trial["stimuli"].wrong("two file names")
    left, right = (audio.get(name.lower().replace("_hrtf", "_dry")) for name in names)
    eeg = trial["RawData"]["EegData"].matrix()
    talkers = (left, right) if left and right else None
    attended_name = names[0] if side == "left" else names[1]
    return Part(number, eeg, [(0.0, side)], talkers=talkers, stimulus=stimulus_of(attended_name))


def read(path: Path, options: SourceSettings) -> Recording:
    trials = load(path, "trials")["trials"].cells()
    audio = files_near(path, ".wav")
    parts = [_part(number, trial, audio) for number, trial in enumerate(trials, 1)]
    header = trials[0]["FileHeader"]
    labels = list(montage("biosemi64"))
    if "Channels" in header and ("Label" in header["Channels"] or isinstance(header["Channels"].value, list)):
        labels = [label.text() for label in header["Channels"].column("Label")][: parts[0].eeg.shape[1]]
    warnings = [] if all(part.talkers for part in parts) else [f"Some stimuli were not found. {ADVICE}"]
    recording = join(path, parts, header["SampleRate"].rate_hz(), labels, options, advice=ADVICE, warnings=warnings)
    return replace(recording, simulated="simulated" in header)
