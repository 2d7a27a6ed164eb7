"""Fits the adaptive beams in a process of its own, at low priority. If it is late or dies, the sound goes on."""

import ctypes
import os
import time
from multiprocessing.sharedctypes import RawArray, RawValue
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from aadstream.audio.blind import EVERY_S, FIRST_S, MEMORY_S, BlindFitter
from aadstream.audio.convolve import partition
from aadstream.audio.mask import MaskBeams
from aadstream.live.sound.shared_memory import SharedRing
from aadstream.signals import Array


class FitLink:
    """The microphones go one way, and filters the other.

    Those are written to three places in turn, because the audio fades from one to the next without copying either.
    """

    def __init__(self, beams: MaskBeams, block_frames: int) -> None:
        self.beams, self.block_frames = beams, block_frames
        self.microphones = SharedRing(round((MEMORY_S + 4) * beams.rate_hz), beams.inputs)
        self._shape = (3, *partition(beams.unfitted(), block_frames).shape)
        self._memory: Any = RawArray(ctypes.c_float, int(np.prod(self._shape)))
        self.fits: Any = RawValue(ctypes.c_int64)

    @property
    def places(self) -> Array:
        return np.frombuffer(self._memory, np.float32).reshape(self._shape)

    def spectra(self, fit: int) -> Array:
        result: Array = self.places[fit % 3]
        return result


def keep_fitting(link: FitLink) -> None:
    threadpool_limits(1)
    if hasattr(os, "nice"):
        os.nice(15)
    fitter, ring, rate_hz = BlindFitter(link.beams), link.microphones, link.beams.rate_hz
    due = FIRST_S * rate_hz
    while True:
        if (written := ring.written) < due:
            time.sleep(0.1)
            continue
        due, count = written + EVERY_S * rate_hz, min(written, round(MEMORY_S * rate_hz))
        if (filters := fitter.fit(ring.read(written - count, count).copy())) is not None:
            link.spectra(link.fits.value + 1)[:] = partition(filters, link.block_frames)
            link.fits.value += 1
