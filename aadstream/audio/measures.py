"""What a beamformer did for the listener."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import signal

from aadstream.audio.beams import Beams
from aadstream.audio.steering import Steering
from aadstream.signals import Array

HIGH_PASS_HZ = 80.0
ESTOI_S = 30.0
"""ESTOI is taken on this much of each side's labelled time."""


def speech_high_pass(rate_hz: int) -> Array:
    """Sections that remove rumble. DC builds up in an image-source room, and would fake a gain."""
    return np.asarray(signal.butter(4, HIGH_PASS_HZ, "highpass", fs=rate_hz, output="sos"))


def estoi(clean: Array, heard: Array, rate_hz: int) -> float | None:
    """Extended short-time objective intelligibility of one ear, or None with too little speech."""
    from pystoi import stoi

    if len(clean) < rate_hz or not clean.any():
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        try:
            return float(stoi(clean, heard, rate_hz, extended=True))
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


class BenefitMeter:
    """Passes each talker through the steering alone. It is linear, so the parts add up to what was heard."""

    def __init__(self, beams: Beams, block_frames: int, estoi_s: float = ESTOI_S) -> None:
        self._rate_hz = beams.rate_hz
        self._steering = [Steering(beams, block_frames) for _ in range(2)]
        self._energy = np.zeros((2, 2, 2, 2))  # attended side, before or after, talker, ear
        self._frames = [0, 0]
        self._kept = np.zeros((2, 3, round(estoi_s * beams.rate_hz)), np.float32)

    def process(self, talkers: list[Array], steer: float, depth_db: float, attended: int | None) -> None:
        """`talkers` is each one's sound at the microphones; `attended` is 0 for left and 1 for right."""
        after = [one.process(part, steer, depth_db) for one, part in zip(self._steering, talkers, strict=True)]
        if attended is None:
            return
        parts = np.array([[one.beams[:, 4:] for one in self._steering], after])
        self._energy[attended] += np.einsum("stfe,stfe->ste", parts, parts)
        near_ear = parts[:, :, :, attended]
        room = self._kept[attended, :, self._frames[attended] :][:, : near_ear.shape[2]]
        room[:] = np.vstack([near_ear[0, attended], near_ear.sum(axis=1)])[:, : room.shape[1]]
        self._frames[attended] += near_ear.shape[2]

    def result(self) -> Benefit:
        sides = [side for side in range(2) if self._energy[side].all()]
        if not sides:
            return Benefit()
        ratios_db, scores = [], []
        for side in sides:
            energy = self._energy[side]
            ratios_db.append(10 * np.log10(energy[:, side] / energy[:, 1 - side]).max(axis=1))
            clean, *heard = self._kept[side, :, : self._frames[side]]
            scores.append([estoi(clean, one, self._rate_hz) for one in heard])
        weights = [self._frames[side] for side in sides]
        before_db, after_db = np.average(ratios_db, axis=0, weights=weights).tolist()
        known = all(None not in pair for pair in scores)
        before, after = np.average(np.array(scores), axis=0, weights=weights).tolist() if known else (None, None)
        return Benefit(before_db, after_db, after_db - before_db, before, after)


def beam_pattern_db(beams: Beams, responses: Array) -> Array:
    """`(directions, 2)`: each beam's gain over the unprocessed ears, 250 to 4000 Hz with octaves alike."""
    size = len(beams.filters) + responses.shape[1]
    frequencies_hz = np.fft.rfftfreq(size, 1 / beams.rate_hz)
    band = (frequencies_hz >= 250) & (frequencies_hz <= 4000)
    filters = np.fft.rfft(beams.filters, size, axis=0)[band]
    heard = np.einsum("dfm,fmo->dfo", np.fft.rfft(responses, size, axis=1)[:, band], filters)
    power = (np.abs(heard) ** 2 / frequencies_hz[band, None]).sum(axis=1).reshape(-1, 3, 2).sum(axis=2)
    return np.asarray(10 * np.log10(power[:, :2] / power[:, 2:] + 1e-12))
