"""A head in a shoebox room: the response from a talker to each microphone."""

import importlib
import sys
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import fft, signal

from aadstream.acoustics.heads import SOUND_M_PER_S, Head, evenly_spread
from aadstream.acoustics.sofa import unit_vectors
from aadstream.errors import InputError
from aadstream.signals import Array

SIZE_M = (6.0, 5.0, 3.0)
LISTENER_M = (2.8, 2.4, 1.4)
"""A little off centre, so that reflections do not coincide."""
DISTANCE_M = 1.5
MIN_RT60_S, MAX_RT60_S = 0.12, 1.0
_DIRECTIONS = evenly_spread(100)


def _import_without_sound() -> Any:
    """pyroomacoustics loads PortAudio if it can, which aborts this process at exit if the sound server has gone."""
    blocked = sys.modules.setdefault("sounddevice", None) is None  # type: ignore[arg-type]
    try:
        return importlib.import_module("pyroomacoustics")
    finally:
        if blocked:
            del sys.modules["sounddevice"]


@lru_cache(maxsize=2)
def _reflections(rt60_s: float, azimuth_deg: float) -> tuple[Array, Array, Array]:
    """Each image source's offset from the head, its delay after the direct sound, and its amplitude."""
    pyroomacoustics = _import_without_sound()
    absorption, order = pyroomacoustics.inverse_sabine(rt60_s, SIZE_M)
    room = pyroomacoustics.ShoeBox(SIZE_M, materials=pyroomacoustics.Material(absorption), max_order=order)
    room.add_source(LISTENER_M + DISTANCE_M * unit_vectors(azimuth_deg))
    room.add_microphone(LISTENER_M)
    room.image_source_model()
    source = room.sources[0]
    offsets = source.images.T - np.array(LISTENER_M, np.float32)
    distances = np.linalg.norm(offsets, axis=1)
    delays_s = (distances - DISTANCE_M) / SOUND_M_PER_S
    kept = (source.orders > 0) & (delays_s < rt60_s)
    return offsets[kept], delays_s[kept], (source.damping[0] * DISTANCE_M / distances)[kept]


@dataclass(frozen=True)
class Room:
    """pyroomacoustics finds the image sources; each reaches the head from the nearest of 200 directions.

    `rt60_s` sets the walls' absorption by Sabine's formula, and 0 means no room. The direct sound comes
    from its exact direction, and its time of flight is left out.
    """

    rt60_s: float

    def __post_init__(self) -> None:
        if self.rt60_s != 0 and not MIN_RT60_S <= self.rt60_s <= MAX_RT60_S:
            raise InputError(
                f"The RT60 is {self.rt60_s:g} s; it must be 0 (no room) or from {MIN_RT60_S} to {MAX_RT60_S} s."
            )

    def response(self, head: Head, azimuth_deg: float, rate_hz: int, turn_deg: float = 0.0) -> Array:
        """`(taps, mics)`, with the head turned `turn_deg` to the left."""
        direct: Array = head.responses(unit_vectors([azimuth_deg - turn_deg]), rate_hz)[0]
        if not self.rt60_s:
            return direct
        offsets, delays_s, amplitudes = _reflections(self.rt60_s, azimuth_deg)
        turned = np.stack([unit_vectors(turn_deg), unit_vectors(turn_deg + 90), [0, 0, 1]])
        in_room = (_DIRECTIONS @ turned).astype(np.float32)
        pieces = np.array_split(offsets, 1 + len(offsets) // 10_000)
        nearest = np.concatenate([(piece @ in_room.T).argmax(axis=1) for piece in pieces])
        frames = np.rint(delays_s * rate_hz).astype(int)
        taps = round(self.rt60_s * rate_hz) + len(direct)
        size = fft.next_fast_len(taps, real=True)
        spectrum = np.zeros((size // 2 + 1, head.microphones), np.complex64)
        for index, response in enumerate(head.responses(_DIRECTIONS, rate_hz).astype(np.float32)):
            here = nearest == index
            arrivals = np.bincount(frames[here], amplitudes[here], size).astype(np.float32)
            spectrum += fft.rfft(arrivals)[:, None] * fft.rfft(response, size, axis=0)
        # Image sources all have the same sign, so they pile up at DC, which no real room does.
        no_dc = signal.butter(2, 40, "highpass", fs=rate_hz, output="sos")
        result: Array = signal.sosfilt(no_dc, fft.irfft(spectrum, size, axis=0)[:taps], axis=0)
        result[: len(direct)] += direct
        return result
