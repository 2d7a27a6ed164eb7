"""Runs a protocol's machine in a live session: it brings the events, and does what the machine asks."""

import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from aadstream.acoustics.heads import ONSET_S
from aadstream.files.outputs import csv_text
from aadstream.live.commands import PagesOpen, Shown
from aadstream.live.controls import stay_neutral
from aadstream.live.session import LiveSession
from aadstream.settings.groups import SceneSettings
from aadstream.signals import Array, Side
from aadstream.study import events
from aadstream.study.logbook import Logbook
from aadstream.study.machine import Phase, ProtocolMachine
from aadstream.study.protocol import CuedTrial, Protocol
from aadstream.study.rehearsal import Rehearsal
from aadstream.study.scenes import FADE_S, TrialScene, scene_of
from aadstream.study.sham import Sham, Trace
from aadstream.study.staircase import next_level_db, steps_of
from aadstream.study.trial_markers import TrialMarkers
from aadstream.study.trial_steering import TrialSteering

TICK_S = 0.005
SETTLED_S = 1.5


@dataclass
class TrialUnderWay:
    trial: CuedTrial
    steering: TrialSteering
    row: dict[str, Any]
    sham: Array | None
    labelled: bool = False
    first_level: int = 0
    """Where its sound begins in the recorder's levels."""

    @property
    def fault(self) -> str:
        if self.steering.playing and "start_s" not in self.row:
            return "the sound did not start"
        return self.steering.fault


class Director:
    """`scene` is that of the whole study. `sounds` says, by its number, which of the player's sounds a trial has."""

    def __init__(
        self,
        session: LiveSession,
        protocol: Protocol,
        machine: ProtocolMachine,
        *,
        scene: SceneSettings,
        sounds: Mapping[int, int],
        logbook: Logbook,
        sham: Sham,
        rehearsal: Rehearsal | None,
    ) -> None:
        self._session = session
        self._protocol = protocol
        self._machine = machine
        self._scene = scene
        self._sounds = sounds
        self._logbook = logbook
        self._sham = sham
        self._rehearsal = rehearsal
        self._markers = TrialMarkers(session.controls, session.clock)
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
                self._markers.give_up()
                time.sleep(TICK_S)
        except OSError as error:
            warning = f"The trials' results cannot be written ({error.strerror}). Make room, and resume."
            self._session.warnings.add(warning)
        finally:
            self._markers.give_up(after_s=0)
            stop.set()

    def _spoken_s(self) -> float:
        return self._session.player.played_s - self._protocol.lead_in_s

    def _tick(self) -> events.Tick:
        player = self._session.player
        decision = self._session.controls.last_row.decision
        eeg_flows = decision.time_s > SETTLED_S and decision.status not in ("stale", "gap")
        return events.Tick(
            time_s=time.monotonic(),
            healthy=eeg_flows and not player.fault,
            sound_ready=player.prepared,
            played_s=self._spoken_s(),
            fault=player.fault or (self._current.fault if self._current else ""),
        )

    def _send(self, event: events.Event) -> None:
        """The new view is shown last, so that nobody can answer before what leads to it is recorded."""
        if isinstance(event, Shown):
            self._markers.shown(event)
        if isinstance(event, PagesOpen):
            self._markers.has_view = event.participants > 0
        for action in self._machine.handle(event):
            self._do(action)
        self._session.controls.stage = self._machine.stage

    def _do(self, action: events.Action) -> None:
        match action:
            case events.Mark(text, page_s):
                self._markers.mark(text, self._markers.time_of(page_s))
            case events.MarkView(text):
                self._markers.mark_when_shown(text, self._machine.stage.view.number)
            case events.Warn(text):
                self._session.warnings.add(text)
            case events.BeginTrial(trial):
                self._current = self._begin(trial)
            case events.StartSound() if self._current:
                self._start_sound(self._current)
            case events.Attend() if self._current:
                self._attend(self._current, action)
            case events.StopSound() if self._current:
                self._stop_sound(self._current)
            case events.EndTrial():
                self._end(action)

    def _tell_rehearsal(self, trial: CuedTrial, side: Side | None) -> None:
        if self._rehearsal:
            self._rehearsal.attending(trial, side)

    def _planned_columns(self, trial: CuedTrial) -> dict[str, Any]:
        left, right = trial.talkers
        return {
            "trial": trial.number,
            "position": self._protocol.position(trial),
            "condition": trial.condition,
            "attend": trial.attend,
            "block": trial.block,
            "practice": trial.practice,
            "steering": self._protocol.conditions[trial.condition].steering,
            "heard_before": self._logbook.was_heard(trial.number),
            "left_file": left.name,
            "right_file": right.name,
            "offset_s": trial.offset_s,
            "seconds": trial.seconds,
            "switch_s": trial.switch_s,
            "words": trial.words,
            **trial.copied,
        }

    def _scene_columns(self, scene: TrialScene, staircase_db: float | None) -> dict[str, Any]:
        return {
            "snr": scene.snr,
            "balance": scene.balance,
            "angles": "{:g},{:g}".format(*scene.angles),
            "depth": scene.depth,
            "staircase_db": staircase_db,
            "lowered_db": scene.lowered_db if self._protocol.adaptive else None,
            "output_delay_ms": self._session.player.output_delay_ms,
        }

    def _staircase_db(self, trial: CuedTrial) -> float | None:
        if self._protocol.adaptive is None or trial.practice:
            return None
        rows = [row for row in self._logbook.rows() if row["condition"] == csv_text(trial.condition)]
        return next_level_db(self._protocol.adaptive, steps_of(self._logbook.plan, rows))

    def _sham_steer(self, trial: CuedTrial, controller: str) -> tuple[Array, str]:
        card = self._session.models.card
        expected = card.controllers[controller].expected if card else None
        false_per_min = (expected and expected.false_switches_per_min) or 0.0
        return self._sham.make(trial, controller, false_per_min)

    def _begin(self, trial: CuedTrial) -> TrialUnderWay:
        session = self._session
        condition = self._protocol.conditions[trial.condition]
        if session.models.trained and condition.controller != self._controller:
            self._controller = condition.controller
            session.controls.between_hops(partial(session.decoder.use, condition.controller))
        staircase_db = self._staircase_db(trial)
        scene = scene_of(self._protocol, trial, self._scene, staircase_db)
        row = self._planned_columns(trial) | self._scene_columns(scene, staircase_db)
        sham = None
        if condition.steering == "sham":
            sham, row["sham_source"] = self._sham_steer(trial, condition.controller)
        self._logbook.began(row)

        steering = TrialSteering(
            condition.steering,
            trial.side,
            depth_db=scene.depth,
            sham=sham,
            spoken_s=self._spoken_s,
            hop_s=session.decoder.hop_s,
        )
        session.player.prepare(self._sounds[trial.number], trial.number - 1, scene.part_factors)
        session.player.set_depth(scene.depth)
        session.controls.depth_db = scene.depth
        session.controls.steering = steering.steer
        self._tell_rehearsal(trial, trial.side)
        return TrialUnderWay(trial, steering, row, sham)

    def _start_sound(self, current: TrialUnderWay) -> None:
        session = self._session
        recorded = session.recorder.sound
        current.first_level = len(recorded.levels)
        first_frame = session.player.play()
        current.steering.started = True
        current.steering.playing = True
        if first_frame is None:  # the next tick brings that as a fault
            return
        sound = session.player.sounds[self._sounds[current.trial.number]]
        onset_s = recorded.time_of(first_frame) + ONSET_S + sound.delay_s
        if self._protocol.lead_in_s:
            self._markers.mark("noise", onset_s)
        current.row["start_s"] = onset_s + self._protocol.lead_in_s
        if current.trial.side is None:
            self._markers.mark("free", current.row["start_s"])

    def _attend(self, current: TrialUnderWay, attend: events.Attend) -> None:
        current.steering.side = attend.side
        self._tell_rehearsal(current.trial, attend.side)
        if current.trial.side is None:
            self._markers.mark(attend.side, self._markers.time_of(attend.page_s))
        elif current.labelled:
            self._markers.mark_when_shown(attend.side, self._machine.stage.view.number)
        else:
            self._markers.mark(attend.side, current.row.get("start_s"))
        current.labelled = True

    def _stop_sound(self, current: TrialUnderWay) -> None:
        session = self._session
        session.player.pause()
        current.steering.playing = False
        self._markers.give_up(after_s=0)
        spoken_s = self._spoken_s()
        if "start_s" in current.row and spoken_s > 0:
            last_sample_s = current.row["start_s"] + spoken_s
            current.row["stop_s"] = self._markers.mark("stop", max(last_sample_s, session.clock.now_s()))
        else:  # the talkers never began
            current.row.pop("start_s", None)
            self._markers.mark("stop")
        self._tell_rehearsal(current.trial, None)
        time.sleep(FADE_S)  # the sound fades out before anything else is prepared
        session.controls.steering = stay_neutral
        current.row |= current.steering.figures()
        levels_db = session.recorder.sound.levels.levels_db(current.first_level)
        if session.player.sound.calibration and levels_db:
            current.row["level_db_spl"] = levels_db[0]

    def _end(self, end: events.EndTrial) -> None:
        current = self._current
        self._current = None
        self._session.controls.steering = stay_neutral
        row = current.row if current else self._planned_columns(end.trial)
        for rating in self._protocol.ratings:  # it goes before a later column of the same name
            row.pop(rating.name, None)
        self._logbook.ended(row | end.answers | {"completed": not end.reason, "reason": end.reason})
        if current and not end.reason:
            condition = self._protocol.conditions[end.trial.condition]
            self._sham.add(Trace(end.trial, condition.controller, current.steering.own_steer))
            if current.sham is not None:
                self._sham.count(end.trial, current.sham)
