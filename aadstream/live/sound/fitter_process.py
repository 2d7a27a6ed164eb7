"""Fits the adaptive beams in a process of its own, at low priority. If it is late or dies, the sound goes on."""

import ctypes
import os
import time
from collections.abc import Sequence
from multiprocessing.sharedctypes import RawArray, RawValue
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from aadstream.audio.blind import EVERY_S, FIRST_S, MEMORY_S, BlindFitter
from aadstream.audio.convolve import partition
from aadstream.audio.mask import MaskBeams
from aadstream.compiled.memory_order import fence
from aadstream.live.sound.shared_memory import SharedRing
from aadstream.signals import Array


class FitLink:
    """The microphones go one way, and filters the other.

    Those are written to three places in turn, because the audio fades from one to the next without copying either.
    """

    def __init__(self, beams: MaskBeams, block_frames: int) -> None:
        self.beams = beams
        self.block_frames = block_frames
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


def keep_fitting(links: Sequence[FitLink]) -> None:
    """A study may have several adaptive beams, of which only one at a time gets new sound."""
    threadpool_limits(1)
    if hasattr(os, "nice"):
        os.nice(15)
    fitters = [BlindFitter(link.beams) for link in links]
    due_frames = [FIRST_S * link.beams.rate_hz for link in links]
    while True:
        for index, link in enumerate(links):
            written = link.microphones.written
            if written >= due_frames[index]:
                due_frames[index] = written + EVERY_S * link.beams.rate_hz
                _fit(fitters[index], link, written)
        time.sleep(0.1)


def _fit(fitter: BlindFitter, link: FitLink, written: int) -> None:
    count = min(written, round(MEMORY_S * link.beams.rate_hz))
    filters = fitter.fit(link.microphones.read(written - count, count).copy())
    if filters is not None:
        link.spectra(link.fits.value + 1)[:] = partition(filters, link.block_frames)
        fence()
        link.fits.value += 1
