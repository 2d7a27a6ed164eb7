"""Shows a live session, from a thread that may be slow without delaying the loop."""

import logging
import threading
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aadstream.adapting.adapting_loop import AdaptingLoop
from aadstream.control.metrics import Switching, measure_switching
from aadstream.decoding.decisions import Decision
from aadstream.live.recording.status import Display, Setup, Status
from aadstream.live.session import LiveSession
from aadstream.recordings.labels import sides_at
from aadstream.signals import NEUTRAL, Array

SHOW_S = 0.1
LOOK_S = 0.01
MEASURE_S = 2.0
LATE_MS, TRACES = 1000, 8
log = logging.getLogger(__name__)


def _blinded(status: Status) -> Status:
    """Without the condition, and without all that follows from it."""
    return replace(
        status,
        decisions=[one._replace(p_left=NEUTRAL, steer=NEUTRAL) for one in status.decisions],
        stage=status.stage and replace(status.stage, condition=""),
        benefit=None,
        attended_share=None,
        ignored_share=None,
        false_switches_per_min=None,
        output_db=None,
        delay_ms=None,
        depth_db=0.0,
        limiting=False,
    )


class Monitor:
    """`decided` is a sink, and `show` runs beside the loop."""

    def __init__(self, session: LiveSession, displays: Sequence[Display]) -> None:
        stage = session.controls.stage
        self._session = session
        self._displays = displays
        self._warnings = session.warnings
        self._card = session.models.side.card
        self._recent: deque[Decision] = deque(maxlen=1024)
        self._delay_ms: float | None = None
        self._staged = stage is not None
        self._shown_stage = stage
        self._blind = stage is not None and stage.blind
        self._traced = np.unique(np.linspace(0, len(self._card.channels) - 1, TRACES).astype(int))
        self._traces: deque[Array] = deque(maxlen=64)
        self._limited_frames = 0
        self._limited_s = -1.0
        self._fault = ""
        self._so_far = Switching(None, None, 0, 0)
        self._measured_s = 0.0

    def decided(self, decision: Decision) -> None:
        if decision.status == "ok":
            self._delay_ms = 1e3 * (self._session.clock.now_s() - decision.time_s)
        if self._staged:
            decision = decision._replace(steer=self._session.controls.last_row.applied)
        self._recent.append(decision)
        self._traces.append(self._session.decoder.latest[::2, self._traced])

    def show(self, done: threading.Event) -> None:
        setup = self._setup()
        for display in self._displays:
            display.begin(setup)
        finished = False
        while not finished:
            finished = self._wait(done)
            status = self._status()
            self._narrate(status)
            for display in self._displays:
                for command in display.update(status):
                    self._session.controls.obey(command)

    def _wait(self, done: threading.Event) -> bool:
        """Until the next update is due, or a protocol has something new to show. True if the session is done."""
        if not self._staged:
            return done.wait(SHOW_S)
        for _ in range(round(SHOW_S / LOOK_S)):
            if done.wait(LOOK_S) or self._session.controls.stage is not self._shown_stage:
                break
        self._shown_stage = self._session.controls.stage
        return done.is_set()

    def _title(self) -> str:
        models = self._session.models
        if self._staged:
            return str(self._session.facts["mode"])
        decoder = "adapting" if models.adaptation else models.side.name
        steering = f"{decoder}, {models.controller}" if models.trained else "steered from outside"
        return f"{steering}, {self._session.player.sound.beamformer}"

    def _setup(self) -> Setup:
        sound = self._session.player.sound
        counts = self._session.player.counts
        varies = len(self._session.player.sounds) > 1
        pattern_db = None if self._blind or varies else sound.pattern_db()
        return Setup(
            title=self._title(),
            stream=self._session.source.stream.name,
            channels=self._card.channels,
            positions=self._card.positions,
            angles_deg=sound.scene.angles_deg,
            pattern_db=None if pattern_db is None else pattern_db.round(1).tolist(),
            audio_delay_ms=1e3 * (sound.delay_s + counts.input_latency_s + counts.output_latency_s),
            warnings=tuple(self._warnings),
            traced=tuple(self._card.channels[index] for index in self._traced),
            level_unit="dB SPL" if sound.calibration else "dB FS, uncalibrated",
        )

    def _measure(self) -> Switching:
        recorder = self._session.recorder
        times_s = recorder.track["time_s"]  # the recorder may add rows meanwhile
        applied = recorder.track["applied"][: len(times_s)]
        depths_db = recorder.track["depth_db"][: len(times_s)]
        return measure_switching(times_s, applied, sides_at(recorder.trials, times_s), depths_db)

    def _status(self) -> Status:
        session = self._session
        recorder = session.recorder
        stage = session.controls.stage
        now_s = session.clock.now_s()
        if now_s > self._measured_s + MEASURE_S:
            self._measured_s = now_s
            self._so_far = self._measure()
        if self._limited_frames != session.player.counts.limited_frames:
            self._limited_frames = session.player.counts.limited_frames
            self._limited_s = now_s
        output_db = recorder.sound.levels.levels_db(-4)
        estimated_accuracy = None
        if isinstance(session.decoder, AdaptingLoop):
            estimated_accuracy = session.decoder.fitting.learned.quality.accuracy()
        status = Status(
            decisions=[self._recent.popleft() for _ in range(len(self._recent))],
            label=next((trial.side for trial in recorder.trials if trial.start_s <= now_s < trial.stop_s), ""),
            cue=stage.cue if stage else "",
            note=stage.note if stage else "",
            levels=session.decoder.front_end.levels.round(2).tolist(),
            bad=dict(session.decoder.front_end.bad.reasons),
            delay_ms=self._delay_ms,
            dropouts=session.player.counts.dropouts,
            eeg_gaps=session.source.gaps,
            depth_db=session.controls.depth_db,
            bypass=session.controls.bypass,
            score=recorder.track.scores[-1][1] if recorder.track.scores else None,
            benefit=self._so_far.benefit,
            attended_share=self._so_far.attended_share,
            ignored_share=self._so_far.ignored_share,
            false_switches_per_min=self._so_far.false_switches_per_min,
            stage=stage,
            traces=[row for _ in range(len(self._traces)) for row in self._traces.popleft().round(2).tolist()],
            output_db=output_db[0] if output_db else None,
            limiting=now_s < self._limited_s + 1,
            estimated_accuracy=estimated_accuracy,
        )
        return _blinded(status) if self._blind else status

    def _narrate(self, status: Status) -> None:
        """Say once what went wrong, and when it is over."""
        warnings = self._warnings
        names = self._card.channels
        for decision in status.decisions:
            if decision.status in ("stale", "gap", "artifact") and self._fault != decision.status:
                log.warning("At %.1f s steer goes to neutral: %s.", decision.time_s, decision.detail.rstrip("."))
                self._fault = decision.status
            elif decision.status == "stale":
                warnings.note(f"For a time steer was neutral: {decision.detail.rstrip('.')}.")
            elif decision.status == "ok" and self._fault:
                log.info("At %.1f s decoding has resumed.", decision.time_s)
                self._fault = ""
        if len(status.bad) <= len(names) // 8:
            for index, why in status.bad.items():
                warnings.add(f"Channel {names[index]} is {why}: it is repaired from its neighbours.")
        if (status.delay_ms or 0) > LATE_MS:
            warnings.add("By its stamps, the EEG arrives over a second late. Check the amplifier app's buffering.")
        warnings.add(*self._session.source.notes, *self._session.player.input_warnings())
