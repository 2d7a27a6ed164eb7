"""How loud a talker or a noise is, over the stretch that will be played. Every level is set from this."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, signal

from aadstream.audio.dynamics import LEVEL_S
from aadstream.audio.measures import speech_high_pass
from aadstream.errors import InputError
from aadstream.files.audiofiles import AudioFile, FileVersion, Frames, version_of
from aadstream.files.mono import MonoSound
from aadstream.signals import Array, runs

FRAMES_PER_S = 40
QUIET_DB = 18.0
BACKGROUND_DB = 12.0
"""A frame is quiet if it is this far below the speech. The second suffices if it is as soft as the background."""
SHORT_PAUSE_S = 0.95
SHORT_EDGE_S = 0.2
"""Quiet up to this long, within the stretch or at one of its ends, is part of the speech."""
LONGEST_PAUSE_S = 2.0
LONG_PAUSES_SHARE = 0.12
"""Longer pauses between sentences count too, but only until they lower the level by half a decibel."""
SOFTEST_DBFS = -62.0
"""Anything softer would need a gain that no real recording of a talker needs."""
MOST_ABOVE_DB = {LEVEL_S: 20.0, 3.0: 8.0}
"""How far a part of so many seconds may stand above the level. Read speech reaches about 16 and 5 dB."""
UNEVEN_DB = 14.0
"""How far a third of the speech may lie below its loudest 3 s."""
SAMPLE_S = 4.0
"""So much of a sound is played to judge its volume by."""
_SYLLABLE_FRAMES = 5
_SPECTRUM_FRAMES = 4
_MOST_LOOPS = 50
_TINY_POWER = 1e-20


@dataclass(frozen=True)
class SoundLevel:
    """Powers are mean squares of the file's own samples, without rumble."""

    power: float
    """Of the speech with its short pauses, but without long silences."""
    loudest_power: float
    """The highest over `LEVEL_S`."""
    typical_s: float
    """Where in the stretch `SAMPLE_S` of it are as loud as the whole."""
    spectrum: Array
    """The share of the power in each band, from 0 Hz to half of `rate_hz`."""
    rate_hz: int
    steady: bool
    """It has no syllables, like a noise or a tone."""

    def gain_through(self, response: Array, rate_hz: int) -> Array:
        """The factor by which an impulse response of `(taps, microphones)` changes the power at each microphone."""
        size = fft.next_fast_len(max(len(response), rate_hz), real=True)
        frequencies_hz = fft.rfftfreq(size, 1 / rate_hz)
        band_hz = self.rate_hz / 2 / (len(self.spectrum) - 1)
        density = np.interp(frequencies_hz, band_hz * np.arange(len(self.spectrum)), self.spectrum / band_hz, right=0)
        return np.asarray(density * frequencies_hz[1] @ np.abs(fft.rfft(response, size, axis=0)) ** 2)


def decibels(power: float) -> float:
    return 10 * math.log10(max(power, _TINY_POWER))


def frame_powers(samples: Array, rate_hz: int) -> Array:
    """The power of each whole frame of one channel."""
    length = round(rate_hz / FRAMES_PER_S)
    frames = samples[: len(samples) // length * length].reshape(-1, length)
    return np.asarray(np.mean(frames**2, axis=1) + _TINY_POWER)


def _read(sound: MonoSound, rate_hz: int, start_s: float, frames: int) -> tuple[Array, Array]:
    """Each frame's power, and the spectrum of them all."""
    source = Frames(sound.blocks(rate_hz, start_s=start_s, loop=True), 1)
    high_pass = speech_high_pass(rate_hz)
    frame_length = round(rate_hz / FRAMES_PER_S)
    window = signal.windows.tukey(_SPECTRUM_FRAMES * frame_length, 0.25).astype(np.float32)
    state = np.zeros((len(high_pass), 2))
    powers = []
    spectrum = np.zeros(len(window) // 2 + 1)
    for done in range(0, frames, 10 * FRAMES_PER_S):
        block = source.take(min(10 * FRAMES_PER_S, frames - done) * frame_length)[:, 0]
        block, state = signal.sosfilt(high_pass, block + _TINY_POWER, zi=state)  # no denormals in silence
        powers.append(frame_powers(block, rate_hz))
        pieces = np.pad(block.astype(np.float32), (0, -len(block) % len(window))).reshape(-1, len(window))
        spectrum += np.sum(np.abs(fft.rfft(pieces * window)) ** 2, axis=0)
    return np.concatenate(powers), spectrum / max(spectrum.sum(), _TINY_POWER)


def _without_long_quiet(quiet: Array) -> Array:
    kept = np.ones(len(quiet), bool)
    long_pauses: list[int] = []
    for start, stop in runs(quiet):
        seconds = (stop - start) / FRAMES_PER_S
        at_an_end = start == 0 or stop == len(quiet)
        if quiet[start] and seconds > (SHORT_EDGE_S if at_an_end else SHORT_PAUSE_S):
            kept[start:stop] = False
            if seconds <= LONGEST_PAUSE_S and not at_an_end:
                long_pauses += range(start, stop)
    kept[long_pauses[: int(LONG_PAUSES_SHARE * kept.sum())]] = True
    return kept


def sounding_frames(powers: Array) -> Array:
    """Which frames are no long silence.

    What is quiet depends on the level, and the level on what is left out. So the level starts at that of the loud
    frames, which no amount of silence changes, and comes down until the two agree.
    """
    level = np.average(powers, weights=powers)
    background = 4 * np.percentile(powers, 5)
    while True:
        threshold = np.clip(background, level * 10 ** (-QUIET_DB / 10), level * 10 ** (-BACKGROUND_DB / 10))
        kept = _without_long_quiet(powers < threshold)
        if powers[kept].mean() > 0.999 * level:
            return kept
        level = powers[kept].mean()


def without_long_silences(samples: Array, rate_hz: int) -> Array:
    kept = np.repeat(sounding_frames(frame_powers(samples, rate_hz)), round(rate_hz / FRAMES_PER_S))
    return np.asarray(samples[np.pad(kept, (0, len(samples) - len(kept)), "edge")])


def _fluctuates(powers: Array) -> Array:
    """Along the last axis: whether the frames rise and fall as syllables do."""
    soft, loud = np.percentile(powers, [20, 80], axis=-1)
    return np.asarray(loud > 4 * soft)


def _softer_speech_s(left_out: Array, level: float) -> int:
    """The seconds among the frames that were left out which are no silence, but speech at a far lower level."""
    seconds = left_out[: len(left_out) // FRAMES_PER_S * FRAMES_PER_S].reshape(-1, FRAMES_PER_S)
    audible = seconds.mean(axis=1) > level * 10 ** (-35 / 10)
    return int(np.sum(audible & _fluctuates(seconds))) if len(seconds) else 0


def _running_mean(powers: Array, seconds: float) -> Array:
    count = min(len(powers), round(seconds * FRAMES_PER_S))
    return np.convolve(powers, np.ones(count) / count, "valid")


def _loudest(powers: Array, seconds: float) -> tuple[float, float]:
    """The highest power over so many seconds, and when that part begins."""
    means = _running_mean(powers, seconds)
    return float(means.max()), float(means.argmax() / FRAMES_PER_S)


def _fault(powers: Array, kept: Array, speech: bool) -> str:
    """Why no gain would do for these frames, as the end of a sentence and a remedy. Empty if there is no fault."""
    level = float(powers[kept].mean())
    level_dbfs = decibels(level)
    elsewhere = "Choose another stretch or file."
    if level_dbfs < SOFTEST_DBFS:
        return (
            f"is silent, or too faint at {level_dbfs:.0f} dBFS for a safe gain. {elsewhere} If it is only recorded "
            f"softly, raise it above {SOFTEST_DBFS:.0f} dBFS in an editor."
        )
    loud = powers > level * 10 ** (-BACKGROUND_DB / 10)
    longest_sound = max(stop - start for start, stop in runs(loud) if loud[start])
    if speech and longest_sound < min(_SYLLABLE_FRAMES, len(powers)):
        return f"has a click {_loudest(powers, LEVEL_S)[1]:.1f} s into that, and no speech nearly as loud. {elsewhere}"
    even_out = "Even it out in an editor, or choose another stretch."
    for part_s, most_db in MOST_ABOVE_DB.items():
        loudest, at_s = _loudest(powers, part_s)
        if decibels(loudest / level) > most_db:
            return (
                f"is {decibels(loudest / level):.0f} dB louder {at_s:.1f} s into that than it is as a whole. {even_out}"
            )
    parts = _running_mean(powers[kept], 3.0)
    uneven = decibels(parts.max() / np.percentile(parts, 33)) > UNEVEN_DB
    if uneven or _softer_speech_s(powers[~kept], level) > max(4, kept.sum() / FRAMES_PER_S / 2):
        return f"is far louder {_loudest(powers, 1.0)[1]:.1f} s into that than in much of the rest. {even_out}"
    return ""


@lru_cache(maxsize=4096)
def _measure(
    version: FileVersion, sound: MonoSound, start_s: float, seconds: float, speech: bool
) -> tuple[SoundLevel, str]:
    file = AudioFile(version.path)
    frames_per_s = file.rate_hz / round(file.rate_hz / FRAMES_PER_S)
    file_frames = max(1, round(file.seconds * frames_per_s))
    played_frames = file_frames if math.isinf(seconds) else max(1, round(seconds * frames_per_s))
    powers, spectrum = _read(sound, file.rate_hz, start_s, min(played_frames, file_frames))
    powers = np.resize(powers, min(played_frames, _MOST_LOOPS * file_frames))  # a file that runs out starts again
    kept = sounding_frames(powers)
    level = SoundLevel(
        power=float(powers[kept].mean()),
        loudest_power=_loudest(powers, LEVEL_S)[0],
        typical_s=float(np.abs(_running_mean(powers, SAMPLE_S) - powers[kept].mean()).argmin() / frames_per_s),
        spectrum=spectrum,
        rate_hz=file.rate_hz,
        steady=not _fluctuates(powers[kept]),
    )
    return level, _fault(powers, kept, speech)


def unchecked_power(sound: MonoSound) -> float:
    """Of a whole file, which need not be fit to be played."""
    return _measure(version_of(sound.path), sound, 0.0, math.inf, True)[0].power


def measure_level(sound: MonoSound, start_s: float = 0.0, seconds: float = math.inf, speech: bool = True) -> SoundLevel:
    """Of a stretch, or of the whole file. It is refused if one gain cannot bring all of it safely to a level."""
    level, fault = _measure(version_of(sound.path), sound, start_s, seconds, speech)
    if not fault and speech and level.steady and decibels(unchecked_power(sound) / level.power) > BACKGROUND_DB:
        fault = "holds no speech, only the file's steady background. Choose another stretch or file."
    if fault:
        stretch = "its start to its end" if math.isinf(seconds) else f"{start_s:g} to {start_s + seconds:.1f} s"
        raise InputError(f"{sound.path}, from {stretch}, {fault}")
    return level
