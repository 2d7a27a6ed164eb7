"""From a session's settings to what is heard, and the beams that process it."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aadstream.acoustics.heads import HEADS, Head, load_head
from aadstream.acoustics.measured_room import load_room
from aadstream.acoustics.room import Room
from aadstream.acoustics.scene import Passage, Scene, talker_gain
from aadstream.acoustics.sofa import unit_vectors
from aadstream.acoustics.turns import Turns, read_turns
from aadstream.audio.aid import AidSettings
from aadstream.audio.beams import BEAMFORMERS, AnyBeams
from aadstream.audio.measures import beam_pattern_db
from aadstream.devices.headphones import Calibration
from aadstream.errors import InputError
from aadstream.files.audiofiles import AudioFile
from aadstream.files.audiogram import read_audiogram
from aadstream.recordings.recording import Recording
from aadstream.session.sound_sources import RecordedMicrophones, RenderedTalkers, render_talkers
from aadstream.settings.groups import SceneSettings, SoundSettings, TalkerSettings
from aadstream.shipped import DEMO_TALKERS
from aadstream.signals import Array

MAX_FIT_S = 60.0
PATTERN_AZIMUTHS_DEG = np.arange(-180, 181, 5)


@dataclass(frozen=True)
class Sound:
    source: RenderedTalkers | RecordedMicrophones | None
    """None for a live input device."""
    beams: AnyBeams
    aid: AidSettings
    scene: Scene
    beamformer: str
    calibration: Calibration | None = None

    @property
    def cautions(self) -> list[str]:
        if self.beamformer not in ("das", "mvdr"):
            return []
        return [
            f"{self.beamformer} moves the other talker onto the attended one's place. In a room, that makes speech "
            "harder to follow than no processing at all. das-mask and adaptive keep both talkers' places."
        ]

    def pattern_db(self) -> Array | None:
        """Each beam's gain towards `PATTERN_AZIMUTHS_DEG`, where the head that it works on is known."""
        if self.beamformer == "ideal" or self.beams.inputs != self.scene.head.microphones:
            return None
        responses = self.scene.head.responses(unit_vectors(PATTERN_AZIMUTHS_DEG), self.beams.rate_hz)
        return beam_pattern_db(self.beams, responses)


def passages_for(settings: TalkerSettings, recording: Recording | None = None) -> tuple[Passage, ...]:
    """The user's talkers, or else the recording's own stimuli, or else the demo's."""
    segments = recording.segments if recording and not settings.talkers else ()
    own = tuple(Passage(s.talkers, s.start_s, s.stop_s) for s in segments if s.talkers)
    return own or (Passage(settings.talkers or DEMO_TALKERS),)


def _read_fit(paths: Sequence[Path], rate_hz: int, microphones: int | None, rendered: bool) -> tuple[Array, Array]:
    files = [AudioFile(path) for path in paths]
    for file in files:
        if file.channels != (microphones or files[0].channels) and not (rendered and file.channels == 1):
            raise InputError(
                f"{file.path} has {file.channels} channels, but there are {microphones or files[0].channels} "
                "microphones. --fit takes each talker alone, recorded through the same microphones."
            )
        if file.seconds < 1:
            raise InputError(f"{file.path} lasts {file.seconds:.2f} s. Record about 10 s of each talker alone.")
    left, right = (file.head(rate_hz, MAX_FIT_S) for file in files)
    return left, right


def _serves_any_array(beamformer: str, place: SceneSettings) -> bool:
    return beamformer in ("learned", "ideal") or (beamformer == "adaptive" and not place.head)


def _microphones(
    settings: SoundSettings, given: int | None, device_inputs: int | None, rate_hz: int, rendered: bool
) -> tuple[Head, int, tuple[Array, Array] | None]:
    """The head, the number of microphones, and what `--fit` names. `given` is the number that a file or flag fixes."""
    place, beams = settings.scene, settings.beams
    six = given == 6 if given else (device_inputs or 6) >= 6
    head = load_head(place.head or ("bte6" if six else "ears"), place.angles)
    if rendered and not place.room:
        given = head.microphones
    fit = _read_fit(beams.fit, rate_hz, given, rendered) if beams.fit else None
    any_array = _serves_any_array(beams.beamformer.lower(), place)
    needed = max(2, (given or (fit[0].shape[1] if fit else head.microphones)) if any_array else head.microphones)
    if (
        needed != (given or needed)
        or needed > (device_inputs or needed)
        or (fit and not rendered and fit[0].shape[1] < 2)
    ):
        source = place.audio or (place.room[0] if place.room else "The input device")
        raise InputError(
            f"{source} has {min(filter(None, (given, device_inputs)))} channels, but the beams need {needed} "
            "microphones. --head takes ears (2), bte6 (6) or a SOFA file; --beamformer adaptive serves any array."
        )
    return head, needed, fit


def prepare_sound(
    settings: SoundSettings, passages: Sequence[Passage], rate_hz: int | None = None, device_inputs: int | None = None
) -> Sound:
    """`rate_hz` is a sound device's; without one, the audio's own rate is kept."""
    name, place, fitting = settings.beams.beamformer.lower(), settings.scene, settings.fitting
    recorded = AudioFile(place.audio) if place.audio else None
    rendered = not recorded and device_inputs is None
    talkers = (
        [AudioFile(path) for path in dict.fromkeys(p for one in passages for p in one.talkers)] if rendered else []
    )
    for talker in talkers[:2]:
        talker_gain(talker)
    rate_hz = rate_hz or (recorded.rate_hz if recorded else min(48_000, max(file.rate_hz for file in talkers)))
    if not rendered and name == "ideal":
        raise InputError("The ideal beamformer needs the separate talkers. Give --talkers, or choose another.")
    if not rendered and name == "learned" and not settings.beams.fit:
        raise InputError(
            "The learned beamformer needs each talker alone on these microphones: --fit LEFT.wav RIGHT.wav."
        )
    if settings.beams.fit and name != "learned":
        raise InputError(f"--fit is for --beamformer learned, and {name} would ignore it. Add that, or leave it out.")

    if not rendered and (unused := place.simulated):
        raise InputError(f"--{unused[0]} is for talkers in a room, and real microphones would ignore it. Leave it out.")

    turns = read_turns(place.head_turns) if place.head_turns else Turns()
    measured = load_room(place.room, place.angles, turns.directions_deg) if place.room else None
    given = recorded.channels if recorded else measured.measured.microphones if measured else place.microphones
    head, needed, fit = _microphones(settings, given, device_inputs, rate_hz, rendered)
    scene = Scene(head, place.angles, measured or Room(place.rt60), rate_hz, fit, max(0, needed - head.microphones))
    source: RenderedTalkers | RecordedMicrophones | None = None
    if recorded:
        source = RecordedMicrophones(recorded.path, rate_hz)
    elif rendered:
        source = render_talkers(place, scene, passages, turns, name == "ideal")
    audiogram = read_audiogram(fitting.audiogram) if fitting.audiogram else None
    aid = AidSettings(settings.beams.depth, fitting.gain, audiogram, fitting.compression)
    return Sound(source, BEAMFORMERS[name](scene), aid, scene, name)


def assumed_microphones(settings: SceneSettings, sound: Sound) -> list[str]:
    """What was guessed about an input device, whose spare inputs look like microphones."""
    if sound.source or settings.head:
        return []
    taken = f"Inputs 1 to {sound.beams.inputs} of the input device are taken as"
    if _serves_any_array(sound.beamformer, settings):
        guessed = not settings.microphones and sound.beamformer != "learned"
        return [f"{taken} microphones. If that is wrong, give --microphones or --head."] if guessed else []
    name = next(name for name, head in HEADS.items() if head is sound.scene.head)
    return [f"{taken} the head {name}, left and right in turn. If that is wrong, give --head or --microphones."]


def warn_if_short(settings: SceneSettings, seconds: float) -> None:
    for path in [settings.audio] if settings.audio else settings.talkers or []:
        if (length_s := AudioFile(path).seconds) < seconds - 1:
            logging.getLogger(__name__).warning(
                "%s lasts %.1f s of %.1f s, so it repeats.", path.name, length_s, seconds
            )
