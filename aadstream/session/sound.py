"""From a session's settings to what is heard, and the beams that process it."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aadstream.acoustics.heads import load_head
from aadstream.acoustics.room import Room
from aadstream.acoustics.scene import Passage, Renderer, Scene, dry_talkers, talker_gain
from aadstream.acoustics.sofa import unit_vectors
from aadstream.audio.aid import AidSettings
from aadstream.audio.beams import BEAMFORMERS, Beams
from aadstream.audio.measures import beam_pattern_db
from aadstream.errors import InputError
from aadstream.files.audiofiles import AudioFile, Frames
from aadstream.files.audiogram import read_audiogram
from aadstream.recordings.recording import Recording
from aadstream.settings.groups import SceneSettings, SoundSettings, TalkerSettings
from aadstream.shipped import DEMO_TALKERS
from aadstream.signals import Array

MAX_FIT_S = 60.0
PATTERN_AZIMUTHS_DEG = np.arange(-180, 181, 5)

Take = Callable[[], tuple[list[Array], Array | None]]
"""Gives the next block: parts that add up to the microphones, and the dry talkers if they are known."""


@dataclass(frozen=True)
class RenderedTalkers:
    passages: tuple[Passage, ...]
    filters: list[Array]
    rate_hz: int

    def open(self, block_frames: int, start_s: float = 0.0) -> Take:
        talkers, renderer = dry_talkers(self.passages, self.rate_hz, start_s), Renderer(self.filters, block_frames)

        def take() -> tuple[list[Array], Array | None]:
            dry = talkers.take(block_frames)
            return renderer.process(dry), dry

        return take


@dataclass(frozen=True)
class RecordedMicrophones:
    path: Path
    rate_hz: int

    def open(self, block_frames: int, start_s: float = 0.0) -> Take:
        file = AudioFile(self.path)
        frames = Frames(file.blocks(self.rate_hz, start_s=start_s, loop=True), file.channels)
        return lambda: ([frames.take(block_frames)], None)


@dataclass(frozen=True)
class Sound:
    source: RenderedTalkers | RecordedMicrophones | None
    """None for a live input device."""
    beams: Beams
    aid: AidSettings
    scene: Scene
    beamformer: str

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

    available = recorded.channels if recorded else device_inputs
    head = load_head(place.head or ("ears" if available and available < 6 else "bte6"), place.angles)
    expected = head.microphones if rendered else recorded.channels if recorded else None
    fit = _read_fit(settings.beams.fit, rate_hz, expected, rendered) if settings.beams.fit else None
    needed = fit[0].shape[1] if fit and not rendered else head.microphones
    if available is not None and (available < max(2, needed) or (recorded and available != needed) or needed < 2):
        raise InputError(
            f"{place.audio or 'The input device'} has {available} channels, but the beams need {max(2, needed)} "
            "microphones. --head takes ears (2), bte6 (6) or a SOFA file; --fit serves any other array."
        )
    scene = Scene(head, place.angles, Room(place.rt60), rate_hz, fit)
    source: RenderedTalkers | RecordedMicrophones | None = None
    if recorded:
        source = RecordedMicrophones(recorded.path, rate_hz)
    elif rendered:
        source = RenderedTalkers(tuple(passages), scene.talker_filters(name == "ideal"), rate_hz)
    audiogram = read_audiogram(fitting.audiogram) if fitting.audiogram else None
    aid = AidSettings(settings.beams.depth, fitting.gain, audiogram, fitting.compression)
    return Sound(source, BEAMFORMERS[name](scene), aid, scene, name)


def warn_if_short(settings: SceneSettings, seconds: float) -> None:
    for path in [settings.audio] if settings.audio else settings.talkers or []:
        if (length_s := AudioFile(path).seconds) < seconds - 1:
            logging.getLogger(__name__).warning(
                "%s lasts %.1f s of %.1f s, so it repeats.", path.name, length_s, seconds
            )
