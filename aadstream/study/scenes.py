"""The scene of each trial, and the sounds that a session needs to play them all."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from aadstream.acoustics.talkers import Passage
from aadstream.audio.speech_level import decibels
from aadstream.devices.sound_cards import Output
from aadstream.errors import InputError, Warnings
from aadstream.files.audiofiles import AudioFile
from aadstream.files.names import file_of
from aadstream.session.levels import at_level
from aadstream.session.sound import Sound, prepare_sound
from aadstream.session.sound_sources import RenderedTalkers
from aadstream.settings.groups import DEFAULT_SNR_DB, BeamSettings, SceneSettings
from aadstream.settings.session_file import SessionSettings
from aadstream.study.protocol import SIGNS, CuedTrial, Protocol
from aadstream.study.staircase import RANGES_DB

FADE_S = 0.1
"""A trial's sound may go on this long, while it fades out."""
MOST_SOUNDS = 24
"""Each has its own filters and noise in memory."""


@dataclass(frozen=True)
class TrialScene:
    """Its fields are columns of `trials.csv`."""

    snr: float | None
    """None if there is no noise."""
    balance: float
    angles: tuple[float, float]
    depth: float
    lowered_db: float = 0.0

    @property
    def parts_db(self) -> tuple[float, float, float]:
        """The left talker, the right talker and the noise, each against the level that was stated for a talker."""
        noise_db = -math.inf if self.snr is None else -self.snr
        return self.balance / 2 - self.lowered_db, -self.balance / 2 - self.lowered_db, noise_db - self.lowered_db

    @property
    def part_factors(self) -> list[float]:
        return [10 ** (part_db / 10) for part_db in self.parts_db]


def scene_of(protocol: Protocol, trial: CuedTrial, study: SceneSettings, level_db: float | None = None) -> TrialScene:
    """`level_db` is where its staircase stands, if that is not at its start.

    A staircase makes a trial harder only by turning things down: no part is ever above the stated level.
    """
    condition = protocol.conditions[trial.condition]
    snr = DEFAULT_SNR_DB if study.noise and study.snr is None else study.snr
    scene = TrialScene(snr, study.balance, study.angles, condition.beams.depth)
    adaptive = protocol.adaptive
    if adaptive:
        level_db = adaptive.start if level_db is None else level_db
        if adaptive.variable == "snr":
            scene = replace(scene, snr=level_db)
        else:
            scene = replace(scene, balance=level_db * SIGNS[trial.side])
    scene = replace(scene, **(condition.scene.stated | trial.scene.stated))
    if adaptive:
        scene = replace(scene, lowered_db=max(scene.parts_db))
    return scene


def loudest_scene(protocol: Protocol, trial: CuedTrial, study: SceneSettings) -> TrialScene:
    """Of all that its staircase could give."""
    if protocol.adaptive is None or trial.practice:
        return scene_of(protocol, trial, study)
    lowest_db, highest_db = RANGES_DB[protocol.adaptive.variable]
    levels_db = range(round(lowest_db), round(highest_db) + 1)
    scenes = [scene_of(protocol, trial, study, level_db) for level_db in levels_db]
    return max(scenes, key=lambda scene: sum(scene.part_factors))


def passage_of(trial: CuedTrial, lead_in_s: float) -> Passage:
    """Measured already, so that a refusal names the trial."""
    left_s = min(AudioFile(file_of(path)).seconds for path in trial.talkers) - trial.offset_s
    played_s = max(trial.seconds, min(trial.seconds + FADE_S, left_s))
    passage = Passage(trial.talkers, lead_in_s, lead_in_s + played_s, trial.offset_s)
    try:
        passage.voices  # noqa: B018
    except InputError as error:
        raise InputError(f"Trial {trial.number}: {error}") from None
    return passage


class _Layout(NamedTuple):
    """What cannot change without other filters."""

    beams: BeamSettings
    angles: tuple[float, float]


def _layout(protocol: Protocol, trial: CuedTrial, scene: TrialScene) -> _Layout:
    beams = protocol.conditions[trial.condition].beams
    return _Layout(BeamSettings(beams.beamformer.lower(), beams.fit), scene.angles)


def _check_layouts(layouts: list[_Layout], study: SceneSettings) -> None:
    if len(layouts) > MOST_SOUNDS:
        raise InputError(
            f"The trials have {len(layouts)} combinations of beams and angles, and a study may have {MOST_SOUNDS}. "
            "Use fewer angles, or divide the study."
        )
    if study.room and len(study.room) == 2 and len({layout.angles for layout in layouts}) > 1:
        raise InputError("Two measured responses fix the talkers' places. To vary the angles, give room a SOFA file.")


def _guarded(sound: Sound, scenes: dict[int, TrialScene]) -> Sound:
    """With its guard set for the loudest of these scenes, which are given by the index of their passage."""
    assert isinstance(sound.source, RenderedTalkers)
    mixes = [sound.source.mixes[index].scaled(scene.part_factors) for index, scene in scenes.items()]
    loudest_dbfs = decibels(max(sum(mix.loudest_powers) for mix in mixes))
    return replace(sound, aid=replace(sound.aid, loudest_input_dbfs=loudest_dbfs))


def prepare_sounds(
    protocol: Protocol, settings: SessionSettings, output: Output, warnings: Warnings
) -> tuple[list[Sound], dict[int, int]]:
    """One sound for each beamformer and pair of angles, and by each trial's number which of them it has.

    In these, both talkers and any noise are equally loud. A trial's `part_factors` then set them apart.
    """
    study = settings.sound.scene
    passages = [passage_of(trial, protocol.lead_in_s) for trial in protocol.trials]
    scenes = [loudest_scene(protocol, trial, study) for trial in protocol.trials]
    has_noise = any(scene.snr is not None for scene in scenes)
    if protocol.lead_in_s and not has_noise:
        raise InputError("lead_in_seconds lets the noise begin before the speech, but there is no noise. Give an snr.")
    layout_of = [_layout(protocol, trial, scene) for trial, scene in zip(protocol.trials, scenes, strict=True)]
    layouts = list(dict.fromkeys(layout_of))
    _check_layouts(layouts, study)

    sounds = []
    for layout in layouts:
        even = replace(study, snr=0.0 if has_noise else None, balance=0.0, angles=layout.angles)
        sound = prepare_sound(replace(settings.sound, scene=even, beams=layout.beams), passages, output.rate_hz)
        warnings.add(*sound.cautions)
        own_scenes = {index: scene for index, scene in enumerate(scenes) if layout_of[index] == layout}
        sounds.append(_guarded(at_level(sound, output, settings.levels, warnings), own_scenes))
    which = {trial.number: layouts.index(layout) for trial, layout in zip(protocol.trials, layout_of, strict=True)}
    return sounds, which
