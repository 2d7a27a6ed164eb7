"""Amplification for hearing loss: NAL-R (Byrne and Dillon 1986), with optional compression."""

import numpy as np

from aadstream.audio.convolve import Convolver
from aadstream.audio.dynamics import Compressor
from aadstream.files.audiogram import Audiogram
from aadstream.signals import Array

NAL_R_HZ = (250, 500, 750, 1000, 1500, 2000, 3000, 4000, 6000)
NAL_R_CORRECTION_DB = (-17, -8, -3, 1, 1, -1, -2, -2, -2)
FILTER_S = 0.016
CROSSOVERS_HZ = (800.0, 2500.0)
_BAND_CENTRES_HZ = (500.0, 1400.0, 3500.0)


def _at(frequencies_hz: object, known_hz: object, values: object) -> Array:
    """Interpolate on a logarithmic frequency axis, holding the ends."""
    wanted = np.log(np.maximum(np.asarray(frequencies_hz, float), 1.0))
    return np.asarray(np.interp(wanted, np.log(np.asarray(known_hz, float)), np.asarray(values, float)))


def nal_r_db(audiogram: Audiogram) -> Array:
    """`(9, 2)`: each ear's gain at `NAL_R_HZ`. Where the formula goes below 0 dB, it is 0 dB."""
    gains = []
    for thresholds in (audiogram.left_db, audiogram.right_db):
        overall = 0.05 * _at((500, 1000, 2000), audiogram.frequencies_hz, thresholds).sum()
        loss = _at(NAL_R_HZ, audiogram.frequencies_hz, thresholds)
        gains.append(np.maximum(overall + 0.31 * loss + NAL_R_CORRECTION_DB, 0))
    return np.stack(gains, axis=1)


def _minimum_phase(gains_db: Array, rate_hz: int) -> Array:
    """The filter with these gains and the least delay, by folding the cepstrum."""
    taps = round(FILTER_S * rate_hz)
    size = 16 * taps
    cepstrum = np.fft.irfft(_at(np.fft.rfftfreq(size, 1 / rate_hz), NAL_R_HZ, gains_db) * np.log(10) / 20)
    cepstrum[1 : size // 2] *= 2
    cepstrum[size // 2 + 1 :] = 0
    return np.fft.irfft(np.exp(np.fft.rfft(cepstrum)))[:taps]


def _split(response: Array, rate_hz: int) -> list[Array]:
    """Three Linkwitz-Riley bands, whose sum differs from `response` in phase alone."""
    from scipy import signal  # slow to import, and the audio process needs it for nothing else

    def part(samples: Array, kind: str, edge_hz: float) -> Array:
        half = signal.butter(2, edge_hz, kind, fs=rate_hz, output="sos")
        return np.asarray(signal.sosfilt(np.vstack([half, half]), samples))

    lower, upper = CROSSOVERS_HZ
    low = part(response, "lowpass", lower)
    rest = part(response, "highpass", lower)
    low = part(low, "lowpass", upper) + part(low, "highpass", upper)
    return [low, part(rest, "lowpass", upper), part(rest, "highpass", upper)]


class Fitting:
    """Each ear's prescribed gain, then compression in three bands if `ratio` is above 1."""

    def __init__(self, audiogram: Audiogram | None, ratio: float, rate_hz: int, block_frames: int) -> None:
        gains_db = nal_r_db(audiogram) if audiogram else np.zeros((len(NAL_R_HZ), 2))
        responses = [_minimum_phase(ear, rate_hz) for ear in gains_db.T]
        bands = 3 if ratio > 1 else 1
        filters = np.zeros((len(responses[0]), 2, bands, 2))
        for ear, response in enumerate(responses):
            filters[:, ear, :, ear] = np.transpose(_split(response, rate_hz) if ratio > 1 else [response])
        self._convolver = Convolver(filters.reshape(-1, 2, 2 * bands), block_frames)
        unaided = 10 ** (-_at(_BAND_CENTRES_HZ, NAL_R_HZ, gains_db.max(axis=1)) / 20)
        self._compressor = Compressor(rate_hz, ratio, unaided) if ratio > 1 else None

    def process(self, ears: Array) -> Array:
        amplified = self._convolver.process(ears)
        return self._compressor.process(amplified) if self._compressor else amplified
