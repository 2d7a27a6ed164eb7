"""The stretch of sound that a report plays."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from aadstream.audio.blind import MEMORY_S
from aadstream.signals import Array

CLIP_S = 30.0
SHORTEST_S = 5.0
_SILENT = 1e-5
"""Samples below this, which is -100 dB of full scale, are silence."""


def settled_s(beamformer: str) -> float:
    """From when the beams are as good as they get."""
    return MEMORY_S if beamformer.lower() == "adaptive" else 0.0


def clip_start_s(beamformer: str, seconds: float) -> float:
    """Once the beams have settled. A run that is too short for that is played for its last few seconds."""
    return min(settled_s(beamformer), max(0.0, seconds - SHORTEST_S))


class StoredClip(NamedTuple):
    ears: Array
    rate_hz: int
    start_s: float


def _first_sound(file: soundfile.SoundFile, start: int, stop: int) -> int | None:
    """The first of these frames that is not silent."""
    for position in range(start, stop, file.samplerate):
        file.seek(position)
        ears = file.read(min(file.samplerate, stop - position), "float32", always_2d=True)
        sounding = np.flatnonzero(np.abs(ears).max(axis=1) > _SILENT)
        if len(sounding):
            return position + int(sounding[0])
    return None


def stored_clip(path: Path, start_s: float, stop_s: float, longest_s: float) -> StoredClip | None:
    """From the first sound in that stretch of an `output.wav`. None if it has none, or the file cannot be read."""
    try:
        with soundfile.SoundFile(path) as file:
            rate_hz = file.samplerate
            stop = min(file.frames, round(stop_s * rate_hz))
            start = _first_sound(file, round(start_s * rate_hz), stop)
            if start is None:
                return None
            file.seek(start)
            ears = file.read(min(stop - start, round(longest_s * rate_hz)), "float32", always_2d=True)
    except soundfile.SoundFileError:
        return None
    return StoredClip(ears, rate_hz, start / rate_hz)


def first_clip(path: Path, beamformer: str) -> StoredClip | None:
    """The first sound of an `output.wav` once the beams have settled."""
    try:
        seconds = soundfile.info(path).duration
    except soundfile.SoundFileError:
        return None
    return stored_clip(path, clip_start_s(beamformer, seconds), seconds, CLIP_S)


class Clips:
    """Keeps that stretch while the sound goes by."""

    def __init__(self, rate_hz: int, beamformer: str) -> None:
        self._rate_hz = rate_hz
        self._beamformer = beamformer
        self._ears = np.zeros((round((settled_s(beamformer) + CLIP_S) * rate_hz), 4), np.float32)
        self._frames = 0

    def add(self, position: int, unprocessed: Array, steered: Array) -> None:
        room = self._ears[position : position + len(steered)]
        count = len(room)
        if count:
            room[:, :2] = unprocessed[:count]
            room[:, 2:] = steered[:count]
            self._frames = position + count

    @property
    def start_s(self) -> float:
        return clip_start_s(self._beamformer, self._frames / self._rate_hz)

    def by_name(self) -> dict[str, Array]:
        ears = self._ears[round(self.start_s * self._rate_hz) : self._frames]
        return {"unprocessed": ears[:, :2], "steered": ears[:, 2:]}
