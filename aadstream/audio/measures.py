"""What a beamformer did for the listener."""

import warnings
from dataclasses import dataclass

import numpy as np
import soxr
from scipy import signal

from aadstream.audio.beams import AnyBeams
from aadstream.audio.convolve import as_frames
from aadstream.audio.mask import band_centres_hz
from aadstream.audio.steering import Steering
from aadstream.compiled.heard import add_talker_energy
from aadstream.signals import Array

HIGH_PASS_HZ = 80.0
ESTOI_S = 30.0
"""ESTOI is taken on this much of each side's labelled time."""
_ESTOI_HZ = 10_000
"""pystoi would resample to this itself, but slowly."""


def speech_high_pass(rate_hz: int) -> Array:
    """Sections that remove rumble. DC builds up in an image-source room, and would fake a gain."""
    return np.asarray(signal.butter(4, HIGH_PASS_HZ, "highpass", fs=rate_hz, output="sos"))


def estoi(clean: Array, degraded: Array, rate_hz: int) -> float | None:
    """Extended short-time objective intelligibility of one ear, or None with too little speech."""
    from pystoi import stoi

    if len(clean) < rate_hz or not clean.any():
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        try:
            clean, degraded = (soxr.resample(one, rate_hz, _ESTOI_HZ).astype(float) for one in (clean, degraded))
            return float(stoi(clean, degraded, _ESTOI_HZ, extended=True))
        except RuntimeWarning:  # pystoi warns, and returns a stand-in, if under 30 frames hold speech
            return None


@dataclass(frozen=True)
class Benefit:
    """Attended to ignored power at the better ear, and ESTOI, each weighted over both sides by time."""

    sir_before_db: float | None = None
    sir_after_db: float | None = None
    sir_gain_db: float | None = None
    estoi_before: float | None = None
    estoi_after: float | None = None
    attended_level_db: float | None = None
    """How the attended talker's own level changed."""


class Splitter:
    """Passes each talker through the very gains that the mixture produced in `steering`."""

    def __init__(self, steering: Steering) -> None:
        self._steering = steering
        self._followers = [steering.follower() for _ in range(2)]

    def split(self, parts: list[Array]) -> Array:
        """Call after each block: `(before or after, left or right or all, frames, ears)` of the parts that made it."""
        whole = self._steering.beams
        left = self._followers[0](parts[0])
        right = whole - left if len(parts) == 2 else self._followers[1](parts[1])
        split = np.empty((2, 3, len(whole), 2), np.float32)
        for index, one in enumerate((left, right, whole)):
            split[0, index].view(np.complex64)[:] = one.view(np.complex64)[:, 2:]  # both ears in one move
            split[1, index] = self._steering.mix(one)
        return split


class BenefitMeter:
    """Adds up what a `Splitter` gives. Noise counts with the ignored talker."""

    def __init__(self, rate_hz: int) -> None:
        self._rate_hz = rate_hz
        self._energy = np.zeros((2, 2, 2, 2))  # attended side, before or after, attended or the rest, ear
        self._frames = [0, 0]
        self._kept = np.zeros((2, 3, round(ESTOI_S * rate_hz)), np.float32)
        """For ESTOI, at each attended side's ear: the talker alone, and the mixture before and after."""

    def add(self, split: Array, attended: int) -> None:
        """`attended` is 0 for left and 1 for right."""
        add_talker_energy(as_frames(split), attended, self._energy[attended])
        start = self._frames[attended]
        clean, before, after = self._kept[attended, :, start : start + split.shape[2]]
        near_ear = split[:, :, : len(clean), attended]
        clean[:] = near_ear[0, attended]
        before[:] = near_ear[0, 2]
        after[:] = near_ear[1, 2]
        self._frames[attended] += split.shape[2]

    def result(self) -> Benefit:
        """A side that was attended for less than a second is left out."""
        sides = [side for side in range(2) if self._energy[side].all() and self._frames[side] >= self._rate_hz]
        if not sides:
            return Benefit()
        ratios_db = []
        scores = []
        for side in sides:
            energy = self._energy[side]
            level_db = 10 * np.log10(energy[1, 0].sum() / energy[0, 0].sum())
            ratios_db.append([*10 * np.log10(energy[:, 0] / energy[:, 1]).max(axis=1), level_db])
            clean, *mixtures = self._kept[side, :, : self._frames[side]]
            scores.append([estoi(clean, one, self._rate_hz) for one in mixtures])
        weights = [self._frames[side] for side in sides]
        before_db, after_db, level_db = np.average(ratios_db, axis=0, weights=weights).tolist()
        known = all(None not in pair for pair in scores)
        before, after = np.average(np.array(scores), axis=0, weights=weights).tolist() if known else (None, None)
        return Benefit(before_db, after_db, after_db - before_db, before, after, level_db)


def beam_pattern_db(beams: AnyBeams, responses: Array) -> Array:
    """`(directions, 2)`: each side's gain on a lone sound, from 250 to 4000 Hz with all octaves alike."""
    centres_hz = band_centres_hz(beams.rate_hz)
    band = (centres_hz >= 250) & (centres_hz <= 4000)
    power = (beams.lone_powers(responses)[:, :, band] / centres_hz[band]).sum(axis=2)
    return np.asarray(10 * np.log10(power[:, :2] / power[:, 2:] + 1e-12))
