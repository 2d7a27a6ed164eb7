"""What a beamformer did for the listener."""

import warnings

import numpy as np
from scipy import signal

from aadstream.audio.beams import Beams
from aadstream.common import Array

HIGH_PASS_HZ = 80.0


def speech_high_pass(rate_hz: int) -> Array:
    """Sections that remove rumble. DC builds up in an image-source room, and would fake a gain."""
    return np.asarray(signal.butter(4, HIGH_PASS_HZ, "highpass", fs=rate_hz, output="sos"))


def energy(ears: Array) -> Array:
    return np.asarray(np.square(ears, dtype=float).sum(axis=0))


def ratios_db(attended: Array, ignored: Array) -> Array:
    """Attended to ignored, from the `energy` at each ear. The better ear is the greater."""
    return np.asarray(10 * np.log10((attended + 1e-30) / (ignored + 1e-30)))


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


def beam_pattern_db(beams: Beams, responses: Array) -> Array:
    """`(directions, 2)`: each beam's gain over the unprocessed ears, 250 to 4000 Hz with octaves alike."""
    size = len(beams.filters) + responses.shape[1]
    frequencies_hz = np.fft.rfftfreq(size, 1 / beams.rate_hz)
    band = (frequencies_hz >= 250) & (frequencies_hz <= 4000)
    filters = np.fft.rfft(beams.filters, size, axis=0)[band]
    heard = np.einsum("dfm,fmo->dfo", np.fft.rfft(responses, size, axis=1)[:, band], filters)
    power = (np.abs(heard) ** 2 / frequencies_hz[band, None]).sum(axis=1).reshape(-1, 3, 2).sum(axis=2)
    return np.asarray(10 * np.log10(power[:, :2] / power[:, 2:] + 1e-12))
