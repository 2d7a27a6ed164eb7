"""Sound pressure: a session's sound on calibrated headphones, and the sounds that calibrate them."""

import logging
from dataclasses import replace

import numpy as np
from scipy import signal

from aadstream.audio.aid import HearingAid
from aadstream.devices.headphones import read_calibrations
from aadstream.devices.sound_cards import Output, find_device, host_settings, portaudio
from aadstream.errors import InputError
from aadstream.processes import call_apart
from aadstream.session.sound import Sound
from aadstream.session.sound_sources import RenderedTalkers, talker_power
from aadstream.settings.groups import LevelSettings
from aadstream.signals import NEUTRAL, Array

BURST_S, FADE_S = 4.0, 0.25
log = logging.getLogger(__name__)


def at_level(sound: Sound, output: Output, settings: LevelSettings) -> Sound:
    """With a calibration of this device, the talkers are set in dB SPL and the ceiling holds."""
    calibration = read_calibrations().get(output.device) if output.device else None
    if calibration is None:
        if output.device and settings != LevelSettings():
            raise InputError(f"--level and --ceiling need a calibration of {output.device}. Run `aadstream levels`.")
        if output.device and (most_db := sound.aid.most_gain_db) > 0:
            log.warning("These settings amplify by up to %.0f dB. Start with the volume low.", most_db)
        return sound
    left_db, right_db = calibration.full_scale_db
    full_db, gain_db = min(left_db, right_db), sound.aid.gain_db
    if isinstance(sound.source, RenderedTalkers):  # real microphones have whatever level their preamplifiers give
        gain_db += settings.level - full_db - 10 * np.log10(talker_power(sound.scene, sound.source.passages[0]))
    trims_db = full_db - left_db, full_db - right_db
    aid = replace(sound.aid, gain_db=float(gain_db), ceiling_dbfs=settings.ceiling - full_db, trims_db=trims_db)
    return replace(sound, aid=aid, calibration=calibration)


def _faded(sound: Array, rate_hz: int) -> Array:
    edge = np.minimum(np.arange(len(sound)), np.arange(len(sound))[::-1]) / (FADE_S * rate_hz)
    return np.asarray(sound * np.minimum(edge, 1)[:, None], np.float32)


def calibration_noise(rate_hz: int, ear: int, level_dbfs: float) -> Array:
    """An octave around 1 kHz, where a meter reads the same with A, C or no weighting."""
    band = signal.butter(4, [707, 1414], "bandpass", fs=rate_hz, output="sos")
    noise = signal.sosfilt(band, np.random.default_rng(0).standard_normal(round(BURST_S * rate_hz)))
    return _faded(np.outer(noise / noise.std() * 10 ** (level_dbfs / 20), np.eye(2)[ear]), rate_hz)


def as_in_a_session(sound: Sound) -> Array:
    """A few seconds of both talkers, with the steer at neutral."""
    assert sound.source is not None
    parts = sound.source.open(round(BURST_S * sound.beams.rate_hz))()[0]
    return _faded(
        HearingAid(sound.beams, sound.aid, 4096).process(sum(parts[1:], parts[0]), NEUTRAL), sound.beams.rate_hz
    )


def _play(device_name: str, ears: Array, rate_hz: int) -> None:
    sound, device = portaudio(device_name), find_device(device_name, "output")
    try:
        sound.play(ears, rate_hz, device=device.index, blocking=True, extra_settings=host_settings(device))
    except sound.PortAudioError as error:
        raise InputError(f"Cannot play on {device}: {error}. `aadstream doctor` lists the devices.") from None


def play(output: Output, ears: Array) -> None:
    call_apart("Playing the sound", BURST_S + 60, _play, output.device, ears, output.rate_hz)
