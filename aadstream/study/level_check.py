"""How loud each trial will be, found by passing it through the output stage before anyone listens."""

from dataclasses import dataclass, replace

import numpy as np

from aadstream.audio.aid import OutputStage
from aadstream.audio.level_meter import LevelMeter
from aadstream.audio.speech_level import decibels
from aadstream.devices.headphones import read_calibrations
from aadstream.devices.sound_cards import Output, find_output
from aadstream.errors import InputError, Warnings
from aadstream.progress import Progress
from aadstream.session.sound import Sound
from aadstream.session.sound_sources import RenderedTalkers
from aadstream.settings.groups import BeamSettings, DeviceSettings
from aadstream.settings.session_file import SessionSettings
from aadstream.study.protocol import Protocol
from aadstream.study.scenes import TrialScene, loudest_scene, prepare_sounds

_BLOCK = 16384


@dataclass(frozen=True)
class TrialLevel:
    """In dB SPL with a calibration, and otherwise in dB of full scale."""

    parts_db: tuple[float, ...]
    """The left talker, the right talker and any noise, with the gain but before any audiogram."""
    mean_db: float
    highest_db: float
    """These two are of all that is heard at the louder ear, with the steer at neutral."""
    ceiling_share: float
    limiter_share: float


def _at_the_ears(source: RenderedTalkers) -> RenderedTalkers:
    """At neutral, the listener hears only the two front microphones."""
    filters = {turn: [one[:, :, :2] for one in both] for turn, both in source.filters.items()}
    return replace(source, filters=filters, noise=None if source.noise is None else source.noise[:, :2])


def trial_level(sound: Sound, index: int, scene: TrialScene) -> TrialLevel:
    """Of one of the sound's passages. Its beams must not be the ideal ones, which have no microphones."""
    assert isinstance(sound.source, RenderedTalkers)
    source = _at_the_ears(sound.source.only(index, scene.part_factors))
    full_scale_db = sound.calibration.full_scale_db if sound.calibration else (0.0, 0.0)
    output = OutputStage(sound.aid, source.rate_hz, _BLOCK)
    meter = LevelMeter(source.rate_hz, full_scale_db)
    take = source.open(_BLOCK)
    frames = round(source.mixes[0].passage.stop_s * source.rate_hz)
    for start in range(0, frames, _BLOCK):
        ears = np.array(take()[0], np.float32).sum(axis=0)[: frames - start]
        meter.add(output.process(ears))
    mean_db, highest_db = meter.levels_db() or (-np.inf, -np.inf)
    offset_db = min(full_scale_db) + sound.aid.gain_db
    return TrialLevel(
        parts_db=tuple(decibels(power) + offset_db for power in source.mixes[0].powers if power > 0),
        mean_db=mean_db,
        highest_db=highest_db,
        ceiling_share=output.ceiling.limited_frames / frames if output.ceiling else 0.0,
        limiter_share=output.limiter.limited_frames / frames,
    )


def _planned_output(settings: DeviceSettings) -> Output:
    """The headphones, if they may be calibrated. They need not be plugged in for a check."""
    calibrations = read_calibrations()
    if not calibrations:
        return Output()
    try:
        return find_output(settings, None)
    except InputError:
        words = (settings.output_device or "").lower().replace(",", " ").split()
        names = [name for name in calibrations if words and all(word in name.lower() for word in words)]
        return Output(names[0]) if len(names) == 1 else Output()


def check_levels(
    protocol: Protocol, settings: SessionSettings, warnings: Warnings, progress: Progress
) -> tuple[str, list[TrialLevel]]:
    """The unit of the levels, and each trial's. It refuses all that a session would."""
    output = _planned_output(settings.devices)
    prepare_sounds(protocol, settings, output, warnings)
    plain_beams = {name: replace(condition, beams=BeamSettings()) for name, condition in protocol.conditions.items()}
    sounds, which = prepare_sounds(replace(protocol, conditions=plain_beams), settings, output, warnings)
    levels = []
    for index, trial in enumerate(protocol.trials):
        progress("Measuring each trial's level", index / len(protocol.trials))
        scene = loudest_scene(protocol, trial, settings.sound.scene)
        levels.append(trial_level(sounds[which[trial.number]], index, scene))
    return f"dB SPL on {output.device}" if sounds[0].calibration else "dB of full scale, with no calibration", levels
