"""Shows a live session, from a thread that may be slow without delaying the loop."""

import logging
import threading
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aadstream.adapting.loop import AdaptingLoop
from aadstream.audio.aid import HearingAid
from aadstream.control.metrics import Switching, measure_switching
from aadstream.decoding.decisions import Decision
from aadstream.live.recording.status import Display, Setup, Status
from aadstream.live.session import LiveSession
from aadstream.recordings.labels import sides_at
from aadstream.signals import NEUTRAL, Array

SHOW_S, MEASURE_S = 0.1, 2.0
LATE_MS, TRACES = 1000, 8
log = logging.getLogger(__name__)


def _blinded(status: Status) -> Status:
    """Without the condition, and without all that follows from it."""
    decisions = [one._replace(p_left=NEUTRAL, steer=NEUTRAL) for one in status.decisions]
    stage = status.stage and replace(status.stage, condition="")
    status = replace(status, benefit=None, attended_share=None, ignored_share=None, false_switches_per_min=None)
    status = replace(status, output_db=None, delay_ms=None)
    return replace(status, decisions=decisions, stage=stage, depth_db=0.0)


class Monitor:
    """`decided` is a sink, and `show` runs beside the loop."""

    def __init__(self, session: LiveSession, displays: Sequence[Display]) -> None:
        self._session, self._displays, self._warnings = session, displays, session.warnings
        self._card = session.models.side.card
        self._recent: deque[Decision] = deque(maxlen=1024)
        self._delay_ms: float | None = None
        self._staged, self._blind = bool(stage := session.controls.stage), bool(stage and stage.blind)
        self._traced = np.unique(np.linspace(0, len(self._card.channels) - 1, TRACES).astype(int))
        self._traces: deque[Array] = deque(maxlen=64)
        self._limited_frames, self._limited_s = 0, -1.0
        self._fault = ""
        self._so_far, self._measured_s = Switching(None, None, 0, 0), 0.0

    def decided(self, decision: Decision) -> None:
        if decision.status == "ok":
            self._delay_ms = 1e3 * (self._session.clock.now_s() - decision.time_s)
        self._recent.append(decision._replace(steer=self._session.controls.heard.applied) if self._staged else decision)
        self._traces.append(self._session.decoder.latest[::2, self._traced])

    def show(self, done: threading.Event) -> None:
        setup, finished = self._setup(), False
        for display in self._displays:
            display.begin(setup)
        while not finished:
            finished = done.wait(SHOW_S)
            self._narrate(status := self._status())
            for command in [command for display in self._displays for command in display.update(status)]:
                self._session.controls.obey(command)

    def _setup(self) -> Setup:
        session, models = self._session, self._session.models
        sound, counts = session.player.sound, session.player.counts
        pattern_db, chain_s = sound.pattern_db(), HearingAid(sound.beams, sound.aid).delay_frames / sound.beams.rate_hz
        decoder = "adapting" if models.adaptation else models.side.name
        steering = f"{decoder}, {models.controller}" if models.trained else "steered from outside"
        return Setup(
            session.facts["mode"] if self._staged else f"{steering}, {sound.beamformer}",
            session.source.stream.name,
            self._card.channels,
            self._card.positions,
            sound.scene.angles_deg,
            None if pattern_db is None or self._blind else pattern_db.round(1).tolist(),
            1e3 * (chain_s + counts.input_latency_s + counts.output_latency_s),
            tuple(self._warnings),
            tuple(self._card.channels[index] for index in self._traced),
            "dB SPL" if sound.calibration else "dB FS, uncalibrated",
        )

    def _status(self) -> Status:
        session, controls, recorder = self._session, self._session.controls, self._session.recorder
        front_end, now_s, scores = session.decoder.front_end, session.clock.now_s(), recorder.track.scores
        if now_s > self._measured_s + MEASURE_S:
            times_s, self._measured_s = recorder.track["time_s"], now_s
            heard = recorder.track["applied"][: len(times_s)]
            depths_db = recorder.track["depth_db"][: len(times_s)]
            self._so_far = measure_switching(times_s, heard, sides_at(recorder.trials, times_s), depths_db)
        if self._limited_frames != session.player.counts.limited_frames:
            self._limited_frames, self._limited_s = session.player.counts.limited_frames, now_s
        stage, output_db = controls.stage, recorder.levels.levels_db(-4)
        status = Status(
            [self._recent.popleft() for _ in range(len(self._recent))],
            next((trial.side for trial in recorder.trials if trial.start_s <= now_s < trial.stop_s), ""),
            stage.cue if stage else "",
            stage.note if stage else "",
            front_end.levels.round(2).tolist(),
            dict(front_end.bad.reasons),
            self._delay_ms,
            session.player.counts.dropouts,
            session.source.gaps,
            controls.depth_db,
            controls.bypass,
            scores[-1][1] if scores else None,
            self._so_far.benefit,
            self._so_far.attended_share,
            self._so_far.ignored_share,
            self._so_far.false_switches_per_min,
            stage,
            [row for _ in range(len(self._traces)) for row in self._traces.popleft().round(2).tolist()],
            output_db[0] if output_db else None,
            now_s < self._limited_s + 1,
            session.decoder.fitting.learned.quality.accuracy() if isinstance(session.decoder, AdaptingLoop) else None,
        )
        return _blinded(status) if self._blind else status

    def _narrate(self, status: Status) -> None:
        """Say once what went wrong, and when it is over."""
        warnings, names = self._warnings, self._card.channels
        for decision in status.decisions:
            if decision.status in ("stale", "gap", "artifact") and self._fault != decision.status:
                log.warning("At %.1f s steer goes to neutral: %s.", decision.time_s, decision.detail.rstrip("."))
                self._fault = decision.status
            elif decision.status == "stale":
                warnings.note(f"For a time steer was neutral: {decision.detail.rstrip('.')}.")
            elif decision.status == "ok" and self._fault:
                log.info("At %.1f s decoding has resumed.", decision.time_s)
                self._fault = ""
        for index, why in status.bad.items() if len(status.bad) <= len(names) // 8 else ():
            warnings.add(f"Channel {names[index]} is {why}: it is repaired from its neighbours.")
        if (status.delay_ms or 0) > LATE_MS:
            warnings.add("By its stamps, the EEG arrives over a second late. Check the amplifier app's buffering.")
        warnings.add(*self._session.source.notes, *self._session.player.input_warnings())
