"""Each talker alone at the microphones, for the learned beams."""

import logging
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import soundfile

from aadstream.acoustics.scene import FIT_S
from aadstream.acoustics.talkers import Passage, dry_talkers
from aadstream.devices.sound_cards import find_device, find_pair, host_settings, portaudio
from aadstream.errors import InputError
from aadstream.processes import call_apart
from aadstream.session.sound import passages_for, prepare_sound
from aadstream.settings.groups import SoundSettings
from aadstream.shipped import DEMO_TALKERS
from aadstream.signals import SIDES, Array

FIT_FILES = "fit-left.wav", "fit-right.wav"
log = logging.getLogger(__name__)


def _record(
    input_name: str, loudspeakers: str | None, talkers: tuple[Path, Path], side: int, inputs: int
) -> tuple[Array, int]:
    sound = portaudio(input_name, loudspeakers)
    devices = (find_device(input_name, "input"),) if loudspeakers is None else find_pair(input_name, loudspeakers)
    microphones = devices[0]
    rate_hz = microphones.rate_hz
    channels = min(inputs, microphones.inputs)
    common = {"blocking": True, "extra_settings": host_settings(microphones)}
    try:
        if loudspeakers is None:
            return sound.rec(round(FIT_S * rate_hz), rate_hz, channels, device=microphones.index, **common), rate_hz
        voice = dry_talkers([Passage(talkers, stop_s=FIT_S)], rate_hz).take(round(FIT_S * rate_hz))
        voice[:, 1 - side] = 0
        return sound.playrec(voice, rate_hz, channels, device=tuple(one.index for one in devices), **common), rate_hz
    except sound.PortAudioError as error:
        raise InputError(f"Cannot record from {microphones}: {error}. `aadstream doctor` lists the devices.") from None


def record_each_alone(
    settings: SoundSettings, input_name: str | None, loudspeakers: str | None
) -> tuple[list[Array], int]:
    """Ten seconds from each place, for the learned beams: through real microphones, or else through the scene."""
    scene = prepare_sound(settings, passages_for(settings.scene, seconds=FIT_S)).scene
    if input_name is None:
        return list(scene.each_alone()), scene.rate_hz
    recordings = []
    rate_hz = 0
    for index, side in enumerate(SIDES):
        if loudspeakers is None:
            log.info("Only the %s talker should speak, from now until the next message.", side)
            time.sleep(1)
        arguments = input_name, loudspeakers, settings.scene.talkers or DEMO_TALKERS, index, scene.head.microphones
        recording, rate_hz = call_apart("Recording the microphones", FIT_S + 30, _record, *arguments)
        if not recording.std() > 1e-7:
            raise InputError(
                f"The microphones of {input_name} heard nothing from the {side}. Check their gain and cables."
            )
        recordings.append(recording)
    log.info("Both talkers are recorded.")
    return recordings, rate_hz


def write_each_alone(folder: Path, recordings: Sequence[Array], rate_hz: int) -> None:
    peak = max(float(np.abs(recording).max()) for recording in recordings)
    for name, recording in zip(FIT_FILES, recordings, strict=True):
        soundfile.write(folder / name, recording / max(1.0, 2 * peak), rate_hz, "FLOAT")
