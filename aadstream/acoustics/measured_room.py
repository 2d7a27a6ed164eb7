"""A room from measured responses: a SOFA file, or one audio file for each talker."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from aadstream.acoustics.heads import ONSET_S, Head, SofaHead, warn_if_far
from aadstream.acoustics.sofa import MeasuredHead, read_sofa, unit_vectors
from aadstream.errors import InputError
from aadstream.files.audiofiles import AudioFile
from aadstream.signals import Array

LONGEST_S = 10.0


@dataclass(frozen=True)
class MeasuredRoom:
    """The head that it was measured with is part of it."""

    measured: SofaHead

    def response(self, head: Head, azimuth_deg: float, rate_hz: int, turn_deg: float = 0.0) -> Array:
        result: Array = self.measured.responses(unit_vectors([azimuth_deg - turn_deg]), rate_hz)[0]
        return result


def _read_pair(paths: Sequence[Path], angles_deg: tuple[float, float]) -> MeasuredHead:
    files = [AudioFile(path) for path in paths]
    for file in files:
        if file.channels < 2 or file.channels != files[0].channels or file.seconds > LONGEST_S:
            raise InputError(
                f"{file.path} has {file.channels} channels and lasts {file.seconds:.1f} s. --room takes two impulse "
                f"responses of at most {LONGEST_S:g} s, both through the same two or more microphones."
            )
    sounds = [file.head(files[0].rate_hz, LONGEST_S) for file in files]
    taps = max(len(sound) for sound in sounds)
    responses = np.array([np.pad(sound, ((0, taps - len(sound)), (0, 0))) for sound in sounds], float)
    power = (responses[:, :, :2] ** 2).sum(axis=1)
    if not power.all():
        raise InputError(f"{paths[int(power.min(axis=1).argmin())]} is silent at an ear. Measure or export it again.")
    if power[0, 0] / power[0, 1] <= power[1, 0] / power[1, 1]:
        raise InputError(
            f"By its level at the two ears, {paths[0].name} is no further to the left than {paths[1].name}. Give the "
            "left talker's response first. Some collections count angles to the right."
        )
    return MeasuredHead(unit_vectors(angles_deg), responses, files[0].rate_hz)


def load_room(paths: Sequence[Path], angles_deg: tuple[float, float], turns_deg: Sequence[float]) -> MeasuredRoom:
    """The time of flight is left out, as in the simulated room."""
    if [path.suffix.lower() for path in paths] == [".sofa"]:
        measured = read_sofa(paths[0])
        warn_if_far(paths[0], measured, sorted({angle - turn for angle in angles_deg for turn in turns_deg}))
    elif len(paths) != 2:
        raise InputError("--room takes one SOFA file, or two audio files: the left talker's response and the right's.")
    elif any(turns_deg):
        raise InputError("Two responses cannot follow a turning head. Give --room a SOFA file, or leave it out.")
    else:
        measured = _read_pair(paths, angles_deg)
    peaks = np.abs(measured.responses).max(axis=(0, 2))
    onset = int(np.argmax(peaks > 0.05 * peaks.max()))
    start = max(0, onset - round(ONSET_S * measured.rate_hz))
    trimmed = replace(measured, responses=measured.responses[:, start:])
    return MeasuredRoom(SofaHead(trimmed, level_deg=angles_deg))
