"""From a session's settings to what is heard, and the beams that process it."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aadstream.acoustics.measured_room import load_room
from aadstream.acoustics.room import Room
from aadstream.acoustics.scene import Scene
from aadstream.acoustics.sofa import unit_vectors
from aadstream.acoustics.talkers import Passage
from aadstream.acoustics.turns import Turns, read_turns
from aadstream.audio.aid import AidSettings, HearingAid
from aadstream.audio.beams import BEAMFORMERS, AnyBeams
from aadstream.audio.measures import beam_pattern_db
from aadstream.devices.headphones import Calibration
from aadstream.errors import InputError
from aadstream.files.audiofiles import AudioFile
from aadstream.files.audiogram import stated_audiogram
from aadstream.files.names import file_of
from aadstream.recordings.recording import Recording
from aadstream.session.microphones import Microphones, device_microphones, recorded_microphones, simulated_microphones
from aadstream.session.sound_sources import RecordedMicrophones, RenderedTalkers, render_talkers
from aadstream.settings.groups import SceneSettings, SoundSettings, TalkerSettings
from aadstream.shipped import DEMO_TALKERS
from aadstream.signals import Array

PATTERN_AZIMUTHS_DEG = np.arange(-180, 181, 5)
OVERRUN_S = 1.0
"""The talkers go on for this long after a run's end, since the EEG's clock and the sound's are not the same."""


@dataclass(frozen=True)
class Sound:
    source: RenderedTalkers | RecordedMicrophones | None
    """None for a live input device."""
    microphones: Microphones
    beams: AnyBeams
    aid: AidSettings
    scene: Scene
    beamformer: str
    calibration: Calibration | None = None

    @property
    def cautions(self) -> list[str]:
        cautions = list(self.microphones.cautions)
        if isinstance(self.source, RenderedTalkers):
            cautions += self.source.cautions
        if self.beamformer in ("das", "mvdr"):
            cautions.append(
                f"{self.beamformer} moves the other talker onto the attended one's place. In a room, that makes "
                "speech harder to follow than no processing at all. das-mask and adaptive keep both talkers' places."
            )
        return cautions

    @cached_property
    def delay_s(self) -> float:
        """From the microphones to the sound device."""
        return HearingAid(self.beams, self.aid, fitted_apart=True).delay_frames / self.beams.rate_hz

    def pattern_db(self) -> Array | None:
        """Each beam's gain towards `PATTERN_AZIMUTHS_DEG`, where the head that it works on is known."""
        if self.beamformer == "ideal" or self.beams.inputs != self.scene.head.microphones:
            return None
        responses = self.scene.head.responses(unit_vectors(PATTERN_AZIMUTHS_DEG), self.beams.rate_hz)
        return beam_pattern_db(self.beams, responses)


def passages_for(
    settings: TalkerSettings, recording: Recording | None = None, seconds: float | None = None
) -> tuple[Passage, ...]:
    """The user's talkers, or else the recording's own stimuli, or else the demo's, for a run of `seconds`."""
    if recording and not settings.talkers:
        stimuli = []
        for segment in recording.segments:
            if segment.talkers:
                stimuli.append(Passage(segment.talkers, segment.start_s, segment.stop_s))
        if stimuli:
            return tuple(stimuli)
    stop_s = seconds + OVERRUN_S if seconds else math.inf
    return (Passage(settings.talkers or DEMO_TALKERS, stop_s=stop_s, even=not settings.talkers),)


def _check_beamformer(settings: SoundSettings, rendered: bool) -> None:
    name = settings.beams.beamformer.lower()
    if not rendered and name == "ideal":
        raise InputError("The ideal beamformer needs the separate talkers. Give --talkers, or choose another.")
    if not rendered and name == "learned" and not settings.beams.fit:
        raise InputError(
            "The learned beamformer needs each talker alone on these microphones: --fit LEFT.wav RIGHT.wav."
        )
    if settings.beams.fit and name != "learned":
        raise InputError(f"--fit is for --beamformer learned, and {name} would ignore it. Add that, or leave it out.")
    unused = settings.scene.simulated
    if unused and not rendered:
        raise InputError(f"--{unused[0]} is for talkers in a room, and real microphones would ignore it. Leave it out.")
    if settings.scene.rt60 != SceneSettings.rt60 and not rendered:
        logging.getLogger(__name__).warning("--rt60 is for the simulated room, and has no effect on real microphones.")


def prepare_sound(
    settings: SoundSettings, passages: Sequence[Passage], rate_hz: int | None = None, device_inputs: int | None = None
) -> Sound:
    """`rate_hz` is a sound device's; without one, the audio's own rate is kept."""
    place = settings.scene
    beamformer = settings.beams.beamformer.lower()
    _check_beamformer(settings, rendered=not place.audio and device_inputs is None)
    turns = read_turns(place.head_turns) if place.head_turns else Turns()
    room = load_room(place.room, place.angles, turns.directions_deg) if place.room else None

    if place.audio:
        file = AudioFile(place.audio)
        rate_hz = rate_hz or file.rate_hz
        microphones = recorded_microphones(settings, rate_hz, file)
    elif device_inputs is not None:
        assert rate_hz is not None
        microphones = device_microphones(settings, rate_hz, device_inputs)
    else:
        highest_hz = max(voice.level.rate_hz for passage in passages for voice in passage.voices)
        rate_hz = rate_hz or min(48_000, highest_hz)
        microphones = simulated_microphones(settings, rate_hz, room.measured.microphones if room else None)
    extra_microphones = max(0, len(microphones.columns) - microphones.head.microphones)
    scene = Scene(
        head=microphones.head,
        angles_deg=place.angles,
        room=room or Room(place.rt60),
        rate_hz=rate_hz,
        fit=microphones.fit,
        extra_microphones=extra_microphones,
    )

    source: RenderedTalkers | RecordedMicrophones | None = None
    if place.audio:
        source = RecordedMicrophones(place.audio, rate_hz, microphones.columns)
    elif device_inputs is None:
        source = render_talkers(place, scene, passages, turns, separate=beamformer == "ideal")
    fitting = settings.fitting
    aid = AidSettings(
        depth_db=settings.beams.depth,
        gain_db=fitting.gain,
        audiogram=stated_audiogram(fitting.audiogram, fitting.audiogram_of),
        compression=fitting.compression,
        loudest_input_dbfs=source.loudest_dbfs if isinstance(source, RenderedTalkers) else None,
    )
    beams = BEAMFORMERS[beamformer](scene)
    return Sound(source=source, microphones=microphones, beams=beams, aid=aid, scene=scene, beamformer=beamformer)


def warn_if_short(settings: SceneSettings, seconds: float) -> None:
    paths = [settings.audio] if settings.audio else list(settings.talkers or ())
    for path in paths:
        length_s = AudioFile(file_of(path)).seconds
        if length_s < seconds - 1:
            logging.getLogger(__name__).warning(
                "%s lasts %.1f s of %.1f s, so it repeats.", path.name, length_s, seconds
            )
