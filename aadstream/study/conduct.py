"""Runs a protocol in a live session: a study, or a calibration."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from aadstream.acoustics.scene import Passage
from aadstream.devices.amplifier import Amplifier
from aadstream.devices.scout import find_amplifier
from aadstream.devices.sound_cards import Output
from aadstream.errors import InputError, Warnings
from aadstream.files.audiofiles import AudioFile
from aadstream.session.folder import RunFolder
from aadstream.session.levels import at_level
from aadstream.session.live.run import beside, finish, steer
from aadstream.session.live.session import open_session
from aadstream.session.live.status import Display, Stage, View
from aadstream.session.models import Models
from aadstream.session.outcome import Run, write_start
from aadstream.session.sound import Sound, prepare_sound
from aadstream.session.track import read_track
from aadstream.settings.session_file import SessionSettings
from aadstream.study import logbook
from aadstream.study.balance import participant_number
from aadstream.study.director import Director
from aadstream.study.protocol import CuedTrial, Protocol
from aadstream.study.rehearsal import Rehearsal, rehearsing
from aadstream.study.sham import Sham, Trace

_FADE_S = 0.1
"""A trial's sound may go on this long, while it fades out."""


def _passage(trial: CuedTrial) -> Passage:
    left_s = min(AudioFile(path).seconds for path in trial.talkers) - trial.offset_s
    return Passage(trial.talkers, 0.0, max(trial.seconds, min(trial.seconds + _FADE_S, left_s)), trial.offset_s)


def prepare_sounds(protocol: Protocol, settings: SessionSettings, output: Output) -> tuple[list[Sound], dict[str, int]]:
    """One sound for each beamformer, and which of them each condition has."""
    passages, sounds, known, which = [_passage(trial) for trial in protocol.trials], [], [], {}
    for name, condition in protocol.conditions.items():
        if (key := (condition.beams.beamformer.lower(), condition.beams.fit)) not in known:
            sound = prepare_sound(replace(settings.sound, beams=condition.beams), passages, output.rate_hz)
            sounds.append(at_level(sound, output, settings.levels))
            known.append(key)
        which[name] = known.index(key)
    return sounds, which


@dataclass(frozen=True)
class Place:
    """A participant's folder, the part of it that this session writes, and the trials that are still to do."""

    folder: Path
    part: RunFolder
    plan: dict[str, Any]
    waiting: list[CuedTrial]


def new_place(protocol: Protocol, participant: str, settings: SessionSettings, also: Sequence[str] = ()) -> Place:
    folder = settings.needs("out")
    if len(logbook.parts(folder)) > 1 or ((folder / logbook.PLAN).exists() and participant and not settings.run.force):
        raise InputError(f"{folder} already holds a study. Go on with it by --resume, or choose another --out.")
    out = RunFolder(settings.run, settings.inputs(), also)
    if (folder / logbook.TRIALS).exists() and not (folder / logbook.PLAN).exists():
        raise InputError(f"{folder} has a {logbook.TRIALS} that aadstream did not write. Choose another --out.")
    return Place(folder, out, logbook.describe(protocol, participant), list(protocol.trials))


def resumed_place(protocol: Protocol, participant: str, settings: SessionSettings) -> Place:
    folder, plan = settings.needs("out"), logbook.describe(protocol, participant)
    earlier = logbook.read_plan(folder)
    if changed := [key for key in ("participant", "trials", "conditions", "ratings") if earlier[key] != plan[key]]:
        other = "another participant" if changed[0] == "participant" else f"other {changed[0]}"
        raise InputError(f"{folder} was begun with {other}. Resume it as it was, or choose another --out.")
    done = logbook.finished(folder)
    if not (waiting := [trial for trial in protocol.trials if trial.number not in done]):
        raise InputError(f"Every trial in {folder} is finished, so there is nothing to resume.")
    last = logbook.parts(folder)[-1]
    part = folder / f"part-{2 if last == folder else int(last.name[5:]) + 1}"
    return Place(folder, RunFolder(replace(settings.run, out=part, force=False), ()), plan, waiting)


def _sham(place: Place, protocol: Protocol) -> Sham:
    """With the listener's steering from the sessions before this one."""
    rows = [row for row in logbook.read_rows(place.folder) if row["completed"] == "true"]
    rows, traces = rows * (place.part.path != place.folder), []
    for recording in dict.fromkeys(row["recording"] for row in rows):
        track = read_track((place.folder / recording).parent)[0]
        for row in (row for row in rows if row["recording"] == recording):
            during = (track["time_s"] >= float(row["start_s"])) & (track["time_s"] < float(row["stop_s"]))
            trial = protocol.trials[int(row["trial"]) - 1]
            traces.append(Trace(trial, protocol.conditions[trial.condition].controller, track["steer"][during]))
    used = sum(row["steering"] == "sham" and row["practice"] != "true" for row in rows)
    return Sham(participant_number(place.plan["participant"]), traces, used)


def conduct(
    protocol: Protocol,
    settings: SessionSettings,
    place: Place,
    models: Callable[[Amplifier], Models],
    output: Output,
    rehearsal: Rehearsal | None,
    displays: Sequence[Display],
    warnings: Warnings,
    **facts: Any,
) -> Run:
    """`facts` go into the summary."""
    (sounds, which), sham = prepare_sounds(protocol, settings, output), _sham(place, protocol)
    warnings.add(*(text for sound in sounds for text in sound.cautions))
    view = View("text", protocol.texts.wait, language=protocol.texts.language)
    stage = Stage(trials=len(protocol.trials), blind=protocol.blind, view=view)
    with (
        rehearsing(settings, rehearsal) as settings,
        find_amplifier(settings.source, settings.lsl) as found,
        open_session(settings, found, models(found.amplifier), sounds, output, place.part, warnings, stage) as session,
    ):
        session.facts.update(facts)
        write_start(place.part.path, session.facts)
        book = logbook.Logbook(place.folder, place.part.path, place.plan)
        attending = rehearsal.attending if rehearsal else lambda trial, side: None
        director = Director(session, protocol, place.waiting, which, book, sham, attending, settings.page.dashboard)
        with beside(director.run, session.stop):
            steer(session, displays)
    return finish(session)
