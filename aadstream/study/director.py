"""Runs a protocol's machine in a live session: it brings the events, and does what the machine asks."""

import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

from aadstream.live.controls import stay_neutral
from aadstream.live.session import LiveSession
from aadstream.signals import Array, Side
from aadstream.study import events
from aadstream.study.logbook import Logbook
from aadstream.study.machine import Phase, ProtocolMachine
from aadstream.study.protocol import CuedTrial, Protocol
from aadstream.study.rehearsal import Rehearsal
from aadstream.study.sham import Sham, Trace
from aadstream.study.trial_steering import TrialSteering

TICK_S = 0.005
SETTLED_S = 1.5
FADE_S = 0.1
"""A trial's sound may go on this long, while it fades out."""


@dataclass
class TrialUnderWay:
    trial: CuedTrial
    steering: TrialSteering
    row: dict[str, object]
    first_level: int = 0
    """Where its sound begins in the recorder's levels."""


class Director:
    """`sounds` says which of the player's sounds each condition has."""

    def __init__(
        self,
        session: LiveSession,
        protocol: Protocol,
        machine: ProtocolMachine,
        *,
        sounds: Mapping[str, int],
        logbook: Logbook,
        sham: Sham,
        rehearsal: Rehearsal | None,
    ) -> None:
        self._session = session
        self._protocol = protocol
        self._machine = machine
        self._sounds = sounds
        self._logbook = logbook
        self._sham = sham
        self._rehearsal = rehearsal
        self._controller = session.models.controller
        self._current: TrialUnderWay | None = None
        session.controls.steering = stay_neutral

    def run(self, stop: threading.Event) -> None:
        """From a thread beside the loop."""
        requests = self._session.controls.requests
        try:
            while self._machine.phase is not Phase.ENDED:
                while requests:
                    self._send(requests.popleft())
                self._send(events.Stop() if stop.is_set() else self._tick())
                time.sleep(TICK_S)
        except OSError as error:
            warning = f"The trials' results cannot be written ({error.strerror}). Make room, and resume."
            self._session.warnings.add(warning)
        finally:
            stop.set()

    def _tick(self) -> events.Tick:
        player = self._session.player
        decision = self._session.controls.last_row.decision
        eeg_flows = decision.time_s > SETTLED_S and decision.status not in ("stale", "gap")
        return events.Tick(
            time_s=time.monotonic(),
            healthy=eeg_flows and not player.fault,
            sound_ready=player.prepared,
            played_s=player.played_s,
            fault=player.fault or (self._current.steering.fault if self._current else ""),
        )

    def _send(self, event: events.Event) -> None:
        """The new view is shown last, so that nobody can answer before what leads to it is recorded."""
        for action in self._machine.handle(event):
            self._do(action)
        self._session.controls.stage = self._machine.stage

    def _do(self, action: events.Action) -> None:
        match action:
            case events.Mark(text):
                self._session.controls.mark(text)
            case events.Warn(text):
                self._session.warnings.add(text)
            case events.BeginTrial(trial):
                self._current = self._begin(trial)
            case events.StartSound() if self._current:
                self._start_sound(self._current)
            case events.Attend(side) if self._current:
                self._current.steering.side = side
                self._session.controls.mark(side)
                self._tell_rehearsal(self._current.trial, side)
            case events.StopSound() if self._current:
                self._stop_sound(self._current)
            case events.EndTrial():
                self._end(action)

    def _tell_rehearsal(self, trial: CuedTrial, side: Side | None) -> None:
        if self._rehearsal:
            self._rehearsal.attending(trial, side)

    def _first_columns(self, trial: CuedTrial) -> dict[str, object]:
        return {
            "trial": trial.number,
            "condition": trial.condition,
            "attend": trial.attend,
            "block": trial.block,
            "practice": trial.practice,
            "steering": self._protocol.conditions[trial.condition].steering,
        }

    def _sham_steer(self, trial: CuedTrial, controller: str) -> tuple[Array, str]:
        card = self._session.models.card
        expected = card.controllers[controller].expected if card else None
        false_per_min = (expected and expected.false_switches_per_min) or 0.0
        return self._sham.make(trial.number, trial.attend, controller, trial.seconds, false_per_min)

    def _begin(self, trial: CuedTrial) -> TrialUnderWay:
        session = self._session
        condition = self._protocol.conditions[trial.condition]
        if session.models.trained and condition.controller != self._controller:
            self._controller = condition.controller
            session.controls.between_hops(partial(session.decoder.use, condition.controller))
        row = self._first_columns(trial)
        sham = None
        if condition.steering == "sham":
            sham, row["sham_source"] = self._sham_steer(trial, condition.controller)
        self._logbook.began(row)

        steering = TrialSteering(condition, trial.side, sham, session.player, session.decoder.hop_s)
        session.player.prepare(self._sounds[trial.condition], trial.number - 1)
        session.player.set_depth(condition.beams.depth)
        session.controls.depth_db = condition.beams.depth
        session.controls.steering = steering.steer
        self._tell_rehearsal(trial, trial.side)
        return TrialUnderWay(trial, steering, row)

    def _start_sound(self, current: TrialUnderWay) -> None:
        self._session.player.play()
        current.row["start_s"] = self._session.clock.now_s()
        current.first_level = len(self._session.recorder.levels)
        current.steering.started = True
        current.steering.playing = True

    def _stop_sound(self, current: TrialUnderWay) -> None:
        session = self._session
        session.player.pause()
        current.steering.playing = False
        current.row["stop_s"] = session.controls.mark("stop")
        self._tell_rehearsal(current.trial, None)
        time.sleep(FADE_S)  # the sound fades out before anything else is prepared
        session.controls.steering = stay_neutral
        current.row |= current.steering.figures()
        levels_db = session.recorder.levels.levels_db(current.first_level)
        if session.player.sound.calibration and levels_db:
            current.row["level_db_spl"] = levels_db[0]

    def _end(self, end: events.EndTrial) -> None:
        current = self._current
        self._current = None
        self._session.controls.steering = stay_neutral
        row = current.row if current else self._first_columns(end.trial)
        self._logbook.ended(row | end.answers | {"completed": not end.reason, "reason": end.reason})
        if current and not end.reason:
            condition = self._protocol.conditions[end.trial.condition]
            self._sham.add(Trace(end.trial, condition.controller, current.steering.own_steer))
            if condition.steering == "sham" and not end.trial.practice:
                self._sham.count()
