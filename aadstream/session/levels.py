"""Sound pressure: a session's sound on calibrated headphones, and the sounds that calibrate them."""

import logging
from dataclasses import replace

import numpy as np
from scipy import signal

from aadstream.audio.aid import HearingAid
from aadstream.audio.speech_level import SAMPLE_S, decibels
from aadstream.devices.headphones import calibrations_file, find_calibration, read_calibrations
from aadstream.devices.sound_cards import Output, find_device, host_settings, portaudio
from aadstream.errors import InputError, Warnings
from aadstream.processes import call_apart
from aadstream.session.sound import Sound
from aadstream.session.sound_sources import RenderedTalkers
from aadstream.settings.groups import LevelSettings
from aadstream.signals import NEUTRAL, Array

BURST_S = SAMPLE_S
FADE_S = 0.25
log = logging.getLogger(__name__)


def _without_calibration(sound: Sound, output: Output, settings: LevelSettings, warnings: Warnings) -> None:
    others = "; ".join(read_calibrations())
    known = f" The calibrations in {calibrations_file()} are of: {others}." if others else ""
    if settings.stated:
        raise InputError(
            f"{settings.stated[0]} needs calibrated headphones, and {output.device or 'playing on no device'} has no "
            f"calibration.{known} Run `aadstream levels`, or leave out level and ceiling."
        )
    if output.device and others:
        warnings.add(f"{output.device} is NOT calibrated, so no level or ceiling holds.{known}")
    if output.device and sound.aid.most_gain_db > 0:
        log.warning("These settings amplify by up to %.0f dB. Start with the volume low.", sound.aid.most_gain_db)


def at_level(sound: Sound, output: Output, settings: LevelSettings, warnings: Warnings) -> Sound:
    """With a calibration of this device, each talker is set in dB SPL and the ceiling holds."""
    calibration = find_calibration(output)
    if calibration is None:
        _without_calibration(sound, output, settings, warnings)
        return sound
    left_db, right_db = calibration.full_scale_db
    full_db = min(left_db, right_db)
    aid = replace(
        sound.aid, ceiling_dbfs=settings.ceiling_db_spl - full_db, trims_db=(full_db - left_db, full_db - right_db)
    )
    source = sound.source
    if isinstance(source, RenderedTalkers):  # real microphones have whatever level their preamplifiers give
        power = source.talker_power  # it stays as it is up to the gain, because the compressor's knee depends on it
        source = source.at_power(power)
        gain_db = aid.gain_db + settings.level_db_spl - full_db - decibels(power)
        aid = replace(aid, gain_db=gain_db, loudest_input_dbfs=source.loudest_dbfs)
    elif settings.level is not None:
        raise InputError("--level sets recorded talkers, and real microphones would ignore it. Leave it out.")
    return replace(sound, source=source, aid=aid, calibration=calibration)


def _faded(sound: Array, rate_hz: int) -> Array:
    edge = np.minimum(np.arange(len(sound)), np.arange(len(sound))[::-1]) / (FADE_S * rate_hz)
    return np.asarray(sound * np.minimum(edge, 1)[:, None], np.float32)


def calibration_noise(rate_hz: int, ear: int, level_dbfs: float) -> Array:
    """An octave around 1 kHz, where a meter reads the same with A, C or no weighting."""
    band = signal.butter(4, [707, 1414], "bandpass", fs=rate_hz, output="sos")
    noise = signal.sosfilt(band, np.random.default_rng(0).standard_normal(round(BURST_S * rate_hz)))
    noise = noise / noise.std() * 10 ** (level_dbfs / 20)
    ear_gains = np.eye(2)[ear]
    return _faded(np.outer(noise, ear_gains), rate_hz)


def as_in_a_session(sound: Sound) -> Array:
    """A few seconds of both talkers, with the steer at neutral. Each is taken from where they speak."""
    assert isinstance(sound.source, RenderedTalkers)
    rate_hz = sound.beams.rate_hz
    frames = round(BURST_S * rate_hz)
    take = sound.source.open(frames)
    parts, _ = take()
    for side, voice in enumerate(sound.source.mixes[0].passage.voices):
        take = sound.source.open(frames, start_s=voice.level.typical_s)
        while_speaking, _ = take()
        parts[side] = while_speaking[side]
    ears = HearingAid(sound.beams, sound.aid, 4096).process(np.sum(parts, axis=0), NEUTRAL)
    return _faded(ears, rate_hz)


def _play(device_name: str, ears: Array, rate_hz: int) -> None:
    sound = portaudio(device_name)
    device = find_device(device_name, "output")
    try:
        sound.play(ears, rate_hz, device=device.index, blocking=True, extra_settings=host_settings(device))
    except sound.PortAudioError as error:
        raise InputError(f"Cannot play on {device}: {error}. `aadstream doctor` lists the devices.") from None


def play(output: Output, ears: Array) -> None:
    call_apart("Playing the sound", BURST_S + 60, _play, output.device, ears, output.rate_hz)
