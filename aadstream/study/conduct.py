"""Runs a protocol in a live session: a study, or a calibration."""

from collections.abc import Callable, Sequence
from typing import Any

from aadstream.devices.amplifier import Amplifier
from aadstream.devices.resolver import find_amplifier
from aadstream.devices.sound_cards import Output
from aadstream.errors import Warnings
from aadstream.live.recording.status import Display
from aadstream.live.run import finish, steer
from aadstream.live.session import open_session
from aadstream.processes import in_background
from aadstream.session.models import Models
from aadstream.session.outcome import Run, write_start
from aadstream.session.track import read_track
from aadstream.settings.session_file import SessionSettings
from aadstream.study import logbook
from aadstream.study.balance import participant_number
from aadstream.study.director import Director
from aadstream.study.machine import ProtocolMachine
from aadstream.study.place import Place
from aadstream.study.protocol import Protocol
from aadstream.study.rehearsal import Rehearsal, rehearsing
from aadstream.study.scenes import prepare_sounds
from aadstream.study.sham import Sham, Trace


def _sham(place: Place, protocol: Protocol) -> Sham:
    """With the listener's steering, and the shams that they heard, from the sessions before this one."""
    rows = []
    if place.part.path != place.folder:  # in a first session, any rows are those of a run that is being replaced
        rows = [row for row in logbook.read_rows(place.folder) if row["completed"] == "true"]
    tracks = {name: read_track((place.folder / name).parent)[0] for name in {row["recording"] for row in rows}}
    sham = Sham(participant_number(place.plan["participant"]))
    for row in rows:
        track = tracks[row["recording"]]
        during = (track["time_s"] >= float(row["start_s"])) & (track["time_s"] < float(row["stop_s"]))
        trial = protocol.trials[int(row["trial"]) - 1]
        sham.add(Trace(trial, protocol.conditions[trial.condition].controller, track["steer"][during]))
        if row["steering"] == "sham":
            sham.count(trial, track["applied"][during])
    return sham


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
        rehearsing(settings, rehearsal, warnings) as settings,
        find_amplifier(settings.source, settings.lsl) as found,
        open_session(settings, found, models(found.amplifier), sounds, output, place.part, warnings, stage) as session,
    ):
        session.facts.update(facts)
        write_start(place.part.path, session.facts)
        if place.setup:
            place.setup.store(place.folder, place.part.path)
        book = logbook.Logbook(place.folder, place.part.path, place.plan, place.setup.changes if place.setup else ())
        director = Director(
            session,
            protocol,
            machine,
            scene=settings.sound.scene,
            sounds=which,
            logbook=book,
            sham=sham,
            rehearsal=rehearsal,
        )
        with in_background(director.run, session.stop):
            steer(session, displays)
    return finish(session)
