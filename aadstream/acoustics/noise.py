"""Background noise from all around."""

from pathlib import Path

import numpy as np
import soxr
from scipy import fft, signal

from aadstream.acoustics.heads import Head, evenly_spread
from aadstream.audio.measures import speech_high_pass
from aadstream.audio.speech_level import measure_level, without_long_silences
from aadstream.errors import InputError, unknown
from aadstream.files.audiofiles import AudioFile, Frames
from aadstream.files.mono import open_mono
from aadstream.shipped import DEMO_TALKERS
from aadstream.signals import Array

BABBLE = "babble"
LONGEST_S = 30.0
"""So much of a file is used, and then repeated."""
_DIRECTIONS = evenly_spread(8)
_COPIES = 8
_RING_S = 0.25
_JOIN_S = 0.05


def _babble(rate_hz: int) -> Array:
    """The demo's two voices, each at four other speeds and so at other pitches, one after another."""
    voices = [AudioFile(path).head(rate_hz, 32)[:, 0] for path in DEMO_TALKERS]
    pieces_by_voice = [np.array_split(voice / voice.std(), 8) for voice in voices]
    resampled = []
    for index, speed in enumerate((0.82, 1.12, 0.9, 1.22)):
        for pieces in pieces_by_voice:
            resampled.append(soxr.resample(pieces[2 * index], speed, 1))
    return np.concatenate(resampled)


def open_noise(name: str, rate_hz: int) -> tuple[Array, str]:
    """One channel without rumble or long silences, and what must be said about it, if anything."""
    if name.lower() == BABBLE:
        return signal.sosfilt(speech_high_pass(rate_hz), _babble(rate_hz)), ""
    if not Path(name).suffix and not Path(name).exists():
        raise unknown("noise", name, [BABBLE, "an audio file"])
    sound = open_mono(Path(name), any_sounds=True)
    seconds = min(LONGEST_S, AudioFile(sound.path).seconds)
    measure_level(sound, 0.0, seconds, speech=False)
    samples = Frames(sound.blocks(rate_hz), 1).take(round(seconds * rate_hz))[:, 0]
    samples = without_long_silences(signal.sosfilt(speech_high_pass(rate_hz), samples), rate_hz)
    if len(samples) < rate_hz:
        raise InputError(f"{name} sounds for less than a second. Give --noise a longer sound, or {BABBLE}.")
    return samples, sound.caution


def diffuse_noise(sound: Array, head: Head, rate_hz: int) -> Array:
    """`(frames, mics)` of unit power at the front microphones, which can be repeated without a seam.

    Eight copies play at once, each from another place in the sound, and each rings briefly from sixteen directions.
    """
    sound = sound.copy()
    join = round(_JOIN_S * rate_hz)
    size = fft.prev_fast_len(len(sound) - join, real=True)
    rising = np.sqrt(np.linspace(0, 1, join))
    sound[:join] = sound[:join] * rising + sound[size : size + join] * rising[::-1]
    responses = head.responses(_DIRECTIONS, rate_hz)
    rng = np.random.default_rng(0)
    decay = 10 ** (-3 * np.linspace(0, 1, round(_RING_S * rate_hz)))[:, None]
    around = np.zeros((size, head.microphones), np.float32)
    for start in (np.arange(_COPIES) + rng.uniform(0, 0.5, _COPIES)) / _COPIES:
        echoes = rng.standard_normal((len(responses), len(decay), 1), np.float32) * decay
        ring = signal.oaconvolve(echoes.astype(np.float32), responses.astype(np.float32), axes=1).sum(axis=0)
        around[(int(start * size) + np.arange(len(ring))) % size] += ring
    sound_spectrum = fft.rfft(sound[:size].astype(np.float32))
    result = fft.irfft(fft.rfft(around, axis=0) * sound_spectrum[:, None], size, axis=0)
    return np.asarray(result / result[:, :2].std())
