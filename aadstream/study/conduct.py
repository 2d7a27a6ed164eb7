"""Runs a protocol in a live session: a study, or a calibration."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from aadstream.acoustics.talkers import Passage
from aadstream.devices.amplifier import Amplifier
from aadstream.devices.resolver import find_amplifier
from aadstream.devices.sound_cards import Output
from aadstream.errors import InputError, Warnings
from aadstream.files.audiofiles import AudioFile
from aadstream.files.names import file_of
from aadstream.live.recording.status import Display
from aadstream.live.run import finish, steer
from aadstream.live.session import open_session
from aadstream.processes import in_background
from aadstream.session.levels import at_level
from aadstream.session.models import Models
from aadstream.session.outcome import Run, write_start
from aadstream.session.sound import Sound, prepare_sound
from aadstream.session.track import read_track
from aadstream.settings.session_file import SessionSettings
from aadstream.study import logbook
from aadstream.study.balance import participant_number
from aadstream.study.director import FADE_S, Director
from aadstream.study.machine import ProtocolMachine
from aadstream.study.place import Place
from aadstream.study.protocol import CuedTrial, Protocol
from aadstream.study.rehearsal import Rehearsal, rehearsing
from aadstream.study.sham import Sham, Trace


def passage_of(trial: CuedTrial) -> Passage:
    """Measured already, so that a refusal names the trial."""
    left_s = min(AudioFile(file_of(path)).seconds for path in trial.talkers) - trial.offset_s
    passage = Passage(trial.talkers, 0.0, max(trial.seconds, min(trial.seconds + FADE_S, left_s)), trial.offset_s)
    try:
        passage.voices  # noqa: B018
    except InputError as error:
        raise InputError(f"Trial {trial.number}: {error}") from None
    return passage


def prepare_sounds(
    protocol: Protocol, settings: SessionSettings, output: Output, warnings: Warnings
) -> tuple[list[Sound], dict[str, int]]:
    """One sound for each beamformer, and which of them each condition has."""
    passages = [passage_of(trial) for trial in protocol.trials]
    sounds = []
    known = []
    which = {}
    for name, condition in protocol.conditions.items():
        key = condition.beams.beamformer.lower(), condition.beams.fit
        if key not in known:
            sound = prepare_sound(replace(settings.sound, beams=condition.beams), passages, output.rate_hz)
            warnings.add(*sound.cautions)
            sounds.append(at_level(sound, output, settings.levels, warnings))
            known.append(key)
        which[name] = known.index(key)
    return sounds, which


def _sham(place: Place, protocol: Protocol) -> Sham:
    """With the listener's steering from the sessions before this one."""
    rows = []
    if place.part.path != place.folder:  # in a first session, any rows are those of a run that is being replaced
        rows = [row for row in logbook.read_rows(place.folder) if row["completed"] == "true"]
    tracks = {name: read_track((place.folder / name).parent)[0] for name in {row["recording"] for row in rows}}
    traces = []
    for row in rows:
        track = tracks[row["recording"]]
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
    sounds, which = prepare_sounds(protocol, settings, output, warnings)
    sham = _sham(place, protocol)
    if rehearsal:
        rehearsal.prepare(place.waiting)
    machine = ProtocolMachine(protocol, place.waiting, has_page=settings.page.dashboard)
    stage = machine.stage
    with (
        rehearsing(settings, rehearsal) as settings,
        find_amplifier(settings.source, settings.lsl) as found,
        open_session(settings, found, models(found.amplifier), sounds, output, place.part, warnings, stage) as session,
    ):
        session.facts.update(facts)
        write_start(place.part.path, session.facts)
        if place.setup:
            place.setup.store(place.folder, place.part.path)
        book = logbook.Logbook(place.folder, place.part.path, place.plan, place.setup.changes if place.setup else ())
        director = Director(session, protocol, machine, sounds=which, logbook=book, sham=sham, rehearsal=rehearsal)
        with in_background(director.run, session.stop):
            steer(session, displays)
    return finish(session)
