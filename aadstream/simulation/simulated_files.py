"""Recordings of the simulated listener: as XDF, and as a data set in the KU Leuven layout."""

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile
from scipy.io import savemat

from aadstream.files.audiofiles import AudioFile, Frames
from aadstream.files.outputs import replacing
from aadstream.progress import Progress, no_progress
from aadstream.recordings.envelopes import talker_envelopes
from aadstream.recordings.recording import Trial
from aadstream.recordings.streaminfo import eeg_header, marker_header
from aadstream.recordings.xdf.writer import FORMAT, XdfWriter
from aadstream.settings.learning import Effects
from aadstream.shipped import DEMO_TALKERS
from aadstream.signals import ENVELOPE_CHANNELS, SIDES, Array, Side
from aadstream.simulation.listener import Listener

TRIAL_S = 20.0

# Table 1 of the locus CNN paper: (part, track) at the left and at the right ear. Left is attended first.
_KU_LEUVEN_TRIALS = (
    ((1, 1), (1, 2)),
    ((2, 2), (2, 1)),
    ((3, 1), (3, 2)),
    ((4, 2), (4, 1)),
    ((1, 2), (1, 1)),
    ((2, 1), (2, 2)),
    ((3, 2), (3, 1)),
    ((4, 1), (4, 2)),
)


def plan_trials(seconds: float, seed: int | None, trial_s: float = TRIAL_S) -> list[Trial]:
    """At least four pairs of a left and a right trial, each pair in random order, or alternating with no seed."""
    pairs = max(2 if seed is None else 4, round(seconds / trial_s / 2))
    flips = [0] * pairs if seed is None else np.random.default_rng([3, seed]).integers(0, 2, pairs)
    sides: list[Side] = []
    for flip in flips:
        sides += reversed(SIDES) if flip else SIDES
    length_s = seconds / len(sides)
    return [Trial(index * length_s, (index + 1) * length_s, side) for index, side in enumerate(sides)]


def _attend(listener: Listener, side: str, envelopes: Array) -> Array:
    listener.begin_trial()
    return listener.process(1 if side == "left" else -1, envelopes).astype(np.float32)


def write_xdf(
    path: Path, listener: Listener, trials: Sequence[Trial], subject: str, progress: Progress = no_progress
) -> None:
    """The listener hears the demo's talkers, whose envelopes are stored beside the EEG."""
    rate_hz = listener.rate_hz
    notes = {"format": FORMAT, "simulated": "true", "subject": subject}
    header = eeg_header("SimulatedEEG", listener.channels, ENVELOPE_CHANNELS, rate_hz, **notes)
    with replacing(path) as scratch:
        with closing(XdfWriter(scratch)) as writer:
            eeg_id = writer.add_stream(replace(header, source_id="aadstream-simulated"))
            marker_id = writer.add_stream(marker_header("SimulatedMarkers"))
            for index, trial in enumerate(trials):
                progress("Simulating EEG", index / len(trials))
                first = math.ceil(trial.start_s * rate_hz - 1e-6)
                last = math.ceil(trial.stop_s * rate_hz - 1e-6)
                times_s = np.arange(first, last) / rate_hz
                envelopes = talker_envelopes(DEMO_TALKERS, "gammatone", times_s)
                values = np.hstack([_attend(listener, trial.side, envelopes), envelopes])
                writer.append(marker_id, np.array([trial.start_s]), [[trial.side]])
                for start in range(0, len(times_s), round(rate_hz)):
                    second = slice(start, start + round(rate_hz))
                    writer.append(eeg_id, times_s[second], values[second])
                writer.file.flush()
                writer.file.check()
            writer.append(marker_id, np.array([trials[-1].stop_s]), [["stop"]])
        writer.file.check()


def write_ku_leuven(
    folder: Path, subjects: int, seconds: float, seed: int, effects: Effects, progress: Progress = no_progress
) -> None:
    """`S1.mat`... and `stimuli/`, with eight trials each. The stories are stretches of the demo's voices."""
    trial_s = seconds / len(_KU_LEUVEN_TRIALS)
    rate_hz = 128.0
    (folder / "stimuli").mkdir(parents=True, exist_ok=True)
    files = {}
    for part in range(1, 5):
        for track, voice in enumerate(map(AudioFile, DEMO_TALKERS), 1):
            files[part, track] = folder / "stimuli" / f"part{part}_track{track}_dry.wav"
            speech = Frames(voice.blocks(voice.rate_hz, start_s=part * (7.0 + 4 * track), loop=True), 1)
            soundfile.write(files[part, track], speech.take(round((trial_s + 1) * voice.rate_hz)), voice.rate_hz)
    for subject in range(1, subjects + 1):
        progress("Simulating subjects", (subject - 1) / subjects)
        listener = Listener(1000 * seed + subject + 10_000, 0, rate_hz, effects)
        labels = np.array([(label,) for label in listener.channels], [("Label", object)])
        trials = np.empty(len(_KU_LEUVEN_TRIALS), object)
        for index, pair in enumerate(_KU_LEUVEN_TRIALS):
            flipped = subject % 2  # half of the subjects start with the right ear
            side = SIDES[(index + flipped) % 2]
            talkers = [files[key] for key in pair]
            if flipped:
                talkers.reverse()
            envelopes = talker_envelopes(talkers, "gammatone", np.arange(round(trial_s * rate_hz)) / rate_hz)
            trials[index] = {
                "RawData": {"EegData": _attend(listener, side, envelopes), "Channels": np.arange(1, 65)},
                "FileHeader": {"SampleRate": rate_hz, "Channels": labels, "simulated": 1},
                "attended_ear": side[0].upper(),
                "stimuli": np.array([path.name for path in talkers], object),
                "TrialID": index + 1,
                "subject": f"S{subject}",
            }
        with replacing(folder / f"S{subject}.mat") as scratch:
            savemat(scratch, {"trials": trials})
