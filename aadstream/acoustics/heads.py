"""Heads: how sound from each direction reaches each microphone."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np
import soxr
from scipy import special

from aadstream.acoustics.sofa import MeasuredHead, read_sofa, unit_vectors
from aadstream.errors import unknown
from aadstream.signals import Array

SOUND_M_PER_S = 343.0
RADIUS_M = 0.0875
RESPONSE_S = 0.008
ONSET_S = 0.002
"""When a sphere's response has the sound pass the centre of the head."""


class Head(Protocol):
    @property
    def microphones(self) -> int: ...

    def responses(self, directions: Array, rate_hz: int) -> Array:
        """`(directions, taps, mics)` for unit vectors with x ahead, y left and z up."""


def evenly_spread(count: int) -> Array:
    """`2 * count` directions: a Fibonacci lattice and its mirror image, so that neither side is favoured."""
    index = np.arange(count) + 0.5
    points = unit_vectors(index * 137.50776, np.degrees(np.arcsin(1 - 2 * index / count)))
    return np.vstack([points, points * [1, -1, 1]])


@dataclass(frozen=True)
class Sphere:
    """Microphones on the equator of a rigid sphere, from Rayleigh's series for a plane wave."""

    azimuths_deg: tuple[float, ...]

    @property
    def microphones(self) -> int:
        return len(self.azimuths_deg)

    def responses(self, directions: Array, rate_hz: int) -> Array:
        taps = 2 * round(RESPONSE_S * rate_hz / 2)
        frequencies_hz = np.fft.rfftfreq(taps, 1 / rate_hz)
        ka = np.maximum(2 * np.pi * frequencies_hz * RADIUS_M / SOUND_M_PER_S, 1e-3)
        orders = np.arange(int(1.1 * ka[-1]) + 16)[:, None]
        order, size = np.broadcast_arrays(orders, ka)
        matters = order < 1.1 * size + 16  # higher terms vanish, but overflow on the way
        order = order[matters]
        size = size[matters]
        bessel_slope = special.spherical_jn(order, size, derivative=True)
        neumann_slope = special.spherical_yn(order, size, derivative=True)
        slope = bessel_slope - 1j * neumann_slope
        terms = np.zeros(matters.shape, complex)
        terms[matters] = (2 * order + 1) * 1j ** (order - 1) / (size**2 * slope)
        cosines = directions @ unit_vectors(self.azimuths_deg).T
        spectra = np.polynomial.legendre.legvander(cosines, len(orders) - 1) @ terms
        roll_off = np.sin(np.pi / 2 * np.clip((1 - 2 * frequencies_hz / rate_hz) / 0.1, 0, 1)) ** 2
        spectra *= roll_off * np.exp(-2j * np.pi * frequencies_hz * ONSET_S)
        return np.fft.irfft(spectra, taps).transpose(0, 2, 1)


@dataclass(frozen=True)
class SofaHead:
    """The nearest measured direction, scaled so that sound from all around, or from `level_deg`, keeps its level."""

    measured: MeasuredHead
    level_deg: tuple[float, ...] = ()

    def _nearest(self, directions: Array) -> Array:
        return np.asarray(self.measured.responses[(directions @ self.measured.directions.T).argmax(axis=1)])

    @property
    def microphones(self) -> int:
        return int(self.measured.responses.shape[2])

    def responses(self, directions: Array, rate_hz: int) -> Array:
        measured = self.measured
        nearest = self._nearest(directions)
        if rate_hz != measured.rate_hz:
            padding = round(ONSET_S * measured.rate_hz)
            padded = np.pad(nearest, ((0, 0), (padding, padding), (0, 0)))
            nearest = np.stack([soxr.resample(one, measured.rate_hz, rate_hz) for one in padded])
        if self.level_deg:
            reference = self._nearest(unit_vectors(self.level_deg))[:, :, :2]
        else:
            step = max(1, len(measured.responses) // 50)
            reference = measured.responses[::step, :, :2]
        fft_size = max(reference.shape[1], 512)
        spectra = np.abs(np.fft.rfft(reference, fft_size, axis=1))
        speech = np.fft.rfftfreq(fft_size, 1 / measured.rate_hz) <= 1500
        level = np.sqrt(np.mean(spectra[:, speech] ** 2))
        return np.asarray(nearest * measured.rate_hz / rate_hz / level)


HEADS = {
    "bte6": Sphere((95, -95, 100, -100, 105, -105)),  # 7.6 mm apart, front to back
    "bte4": Sphere((95, -95, 100, -100)),
    "ears": Sphere((95, -95)),
}


def warn_if_far(name: object, measured: MeasuredHead, angles_deg: Sequence[float]) -> None:
    for angle_deg in angles_deg:
        off_deg = np.degrees(np.arccos(min(1.0, (measured.directions @ unit_vectors(angle_deg)).max())))
        if off_deg > 5:
            logging.getLogger(__name__).warning(
                "%s has no response near %g degrees; the nearest, %.0f degrees off, is used.", name, angle_deg, off_deg
            )


def load_head(name: str, angles_deg: tuple[float, ...] = ()) -> Head:
    """A built-in head or a SOFA file, with a warning if that was not measured near `angles_deg`."""
    if name.lower() in HEADS:
        return HEADS[name.lower()]
    if not Path(name).suffix and not Path(name).exists():
        raise unknown("head", name, [*HEADS, "FILE.sofa"])
    measured = read_sofa(Path(name))
    warn_if_far(name, measured, angles_deg)
    return SofaHead(measured)
