"""A live session: connects the amplifier, the decoder, the audio and the files, and runs until told to stop."""

import contextlib
import gc
import itertools
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from aadstream.audio.aid import MAX_DEPTH_DB, HearingAid
from aadstream.common import ENVELOPE_CHANNELS, Array
from aadstream.decoding.loop import Decision
from aadstream.decoding.model import Model
from aadstream.errors import InputError
from aadstream.io import lsl
from aadstream.io.devices import Output
from aadstream.processes import loop_priority
from aadstream.session.live.amplifier import Amplifier, Chunk
from aadstream.session.live.player import LiveEnvelopes, Player
from aadstream.session.live.recorder import DECISIONS, OWN_MARKERS, Recorder, decision_values
from aadstream.session.live.remote import RemoteNetwork
from aadstream.session.live.scout import Scout
from aadstream.session.live.status import Command, Setup, Status
from aadstream.session.live.steering import SILENT_S, LiveScores, Steerer
from aadstream.session.run import Warnings
from aadstream.session.settings import SessionSettings
from aadstream.session.sound import Sound

PULL_S = 0.09
"""A little over a hop: the loop wakes when a hop's samples are there, or when they are overdue."""
FIRST_SAMPLE_S = 10.0


class LiveSession:
    """`open`, `begin`, `run` and `close`, in that order. Other threads may call `status`, `obey` and `mark`."""

    def __init__(
        self,
        settings: SessionSettings,
        scout: Scout,
        model: Model | None,
        score_model: Model | None,
        warnings: Warnings,
    ) -> None:
        self.settings, self.warnings = settings, warnings
        self._scout, self._model = scout, model
        self._labels = settings.load_labels()
        self._resources = contextlib.ExitStack()
        self._envelope = model.card.envelope if model else "gammatone"
        self._recent: deque[Decision] = deque(maxlen=1024)
        self._depth_db, self._bypass = settings.depth, False
        self._delay_ms: float | None = None
        self._problem = ""
        self._new_link = True
        self.zero_s = 0.0
        self.samples = 0
        self.on_steer: Callable[[Decision], None] | None = None
        self.realtime = False
        self.cue = self.note = ""
        self.start_of_eeg: list[Array] = []
        try:
            self.network = RemoteNetwork(model, model.card.controller(settings.controller).window_s) if model else None
            self._scores = LiveScores(score_model, lambda *row: self.recorder.score(*row)) if score_model else None
            self._networks = [one for one in (self.network, self._scores.network if self._scores else None) if one]
            for network in self._networks:
                self._resources.callback(network.close)
            self.steerer = Steerer(scout.first, model, settings.controller, self.network, self._emit)
            self._connect(scout.first)
        except BaseException:
            self.close()
            raise

    def _connect(self, amplifier: Amplifier) -> None:
        """A stream that carries the envelopes itself is believed: they are aligned by construction."""
        labels = amplifier.layout.labels
        self._adds_envelopes = bool(self._envelope) and not set(ENVELOPE_CHANNELS) <= set(labels)
        labels += ENVELOPE_CHANNELS if self._adds_envelopes else ()
        self.steerer.connect(amplifier, labels)
        if self._scores:
            self._scores.connect(amplifier, labels)

    def open(self, sound: Sound, output: Output) -> None:
        """Start the processes, and then listen to the stream."""
        self._sound = sound
        self.player = Player(sound, output, self.settings.block)
        self._resources.callback(self.player.close)
        self.player.start()
        self._envelopes = LiveEnvelopes(self.player, self._envelope or "gammatone")
        source_id = f"aadstream-{uuid.uuid4().hex[:12]}"
        self._outlet: Any = lsl.open_outlet(replace(DECISIONS, source_id=f"{source_id}-decisions"))
        self._events: Any = lsl.open_outlet(replace(OWN_MARKERS, source_id=f"{source_id}-events"))
        self.player.wait_ready()
        for network in self._networks:
            network.wait_ready()
        self._scout.start()

    def begin(self, make_folder: Callable[[], Path]) -> Path:
        """Wait for the first sample. The folder is touched only once that is there."""
        amplifier, first = self._scout.first, None
        deadline_s = time.monotonic() + max(FIRST_SAMPLE_S, self.settings.wait)
        with contextlib.suppress(lsl.Lost):
            while first is None and time.monotonic() < deadline_s:
                first = amplifier.pull(0.2, 1)
        if first is None:
            raise InputError(f"No samples come from {amplifier.name}. Start the acquisition in the amplifier's app.")
        self.player.begin()
        self._first = first
        self.zero_s = float(first.stamps_s[0])
        self._audio_zero_s = self.zero_s + time.perf_counter() - lsl.local_clock()
        folder = make_folder()
        self.recorder = Recorder(folder, self.player, self._labels, self._scores is not None)
        self._resources.callback(self.recorder.close, self.warnings)
        self._resources.callback(self.player.close)  # first, so that the file gets the last of the sound
        self._record(amplifier)
        self.recorder.start(self.zero_s, self._audio_zero_s)
        return folder

    def _record(self, amplifier: Amplifier) -> None:
        envelopes = self._envelope if self._adds_envelopes else None
        self.recorder.connected(amplifier, envelopes, unfit=bool(self._problem), cued=not self._model)

    def now_s(self) -> float:
        return lsl.local_clock() - self.zero_s

    def run(self, stop: threading.Event) -> None:
        """Raises `InputError` if the first stream's real rate is far from its declared one."""
        seconds = self.settings.seconds or float("inf")
        gc.freeze()
        try:
            with threadpool_limits(1), loop_priority() as self.realtime:
                self._take(self._scout.first, self._first)
                while not stop.is_set() and self.steerer.last_s < seconds:
                    self._step()
                self._drain()
        finally:
            gc.unfreeze()

    def _drain(self) -> None:
        """Record what was sent before the stop, and still waits in the inlet."""
        until_s, amplifier = self.now_s(), self._scout.amplifier
        with contextlib.suppress(lsl.Lost):
            while amplifier and self.steerer.last_s < until_s - amplifier.usual_delay_s - SILENT_S:
                chunk = amplifier.pull(2 * PULL_S, 1)
                if not chunk or self._problem:
                    break
                self._take(amplifier, chunk)
        self._take_markers()

    def _take_markers(self) -> None:
        for header, stamp_s, values in self._scout.markers():
            stamp_s = (self._scout.amplifier or self._scout.first).on_our_clock(stamp_s)
            self.recorder.marker(header, stamp_s, values, labels=self._model is not None)

    def _step(self) -> None:
        scout = self._scout
        if scout.found:
            self._reconnect(scout.found.popleft())
        chunk = None
        try:
            if scout.amplifier:
                chunk = scout.amplifier.pull(PULL_S, self.steerer.wanted)
            else:
                time.sleep(PULL_S / 2)
        except lsl.Lost:
            scout.amplifier = None
            self._problem = "the EEG stream is gone"
        if chunk and scout.amplifier:
            self._take(scout.amplifier, chunk)
        scout.searching = not chunk and (not scout.amplifier or self.steerer.silent_s > 2 * SILENT_S)
        self.steerer.wait(scout.problem or self._problem or "no EEG is arriving")
        self._take_markers()

    def _reconnect(self, amplifier: Amplifier) -> None:
        if self._scout.amplifier:
            self._scout.amplifier.close()
        if amplifier.header.source_id != self._scout.first.header.source_id:
            self.warnings.note(f"The stream came back as {amplifier.header}. Check that it is the same amplifier.")
        self._scout.amplifier, self._problem, self._new_link = amplifier, "", True
        try:
            self._connect(amplifier)
        except InputError as error:  # it is still recorded
            self._problem = str(error)
        self._record(amplifier)

    def _take(self, amplifier: Amplifier, chunk: Chunk) -> None:
        values, stamps_s = chunk.values, chunk.stamps_s
        due_s = self.now_s() - amplifier.usual_delay_s
        fault = self.player.fault or self.recorder.fault or str(amplifier.rate_error or "")
        starts = [0, *chunk.breaks] if self._new_link else chunk.breaks
        for start, stop in itertools.pairwise(sorted({0, *starts, len(stamps_s)})):
            times_s = amplifier.even_times(stamps_s[start:stop], start in starts) - self.zero_s
            if start in starts and self.samples + start and not self._problem:
                self.steerer.gap(float(times_s[0]))
                if self._scores:
                    self._scores.restart()
            block = values[start:stop]
            if self._adds_envelopes:
                envelopes = self._envelopes.at(times_s + self._audio_zero_s).astype(np.float32)
                block = np.hstack([block, envelopes])
            self.steerer.process(block, times_s, due_s, fault)
            # The steer is out: the rest is in no hurry.
            self.recorder.eeg(stamps_s[start:stop], block.copy())
            if self._scores and not self._problem:
                self._scores.process(block, times_s)
        self._new_link = False
        if amplifier is self._scout.first and self.samples < 2 * amplifier.rate_hz:
            self.start_of_eeg.append((values * amplifier.layout.gains)[:, amplifier.layout.eeg])
        self.samples += len(stamps_s)
        amplifier.check_rate(chunk)
        if amplifier.rate_error and amplifier.rate_checks == 1 and amplifier is self._scout.first:
            raise amplifier.rate_error

    def _emit(self, decision: Decision) -> None:
        self.player.steer(decision.steer)
        if self.on_steer:
            self.on_steer(decision)
        if decision.status == "ok":
            self._delay_ms = 1e3 * (self.now_s() - decision.time_s)
        row = decision, self.player.controls.depth_db
        self._outlet.push_sample(decision_values(row), self.zero_s + decision.time_s)
        self.recorder.row(row)
        self._recent.append(decision)

    def mark(self, text: str) -> None:
        now_s = lsl.local_clock()
        self._events.push_sample([text], now_s)
        self.recorder.marker(OWN_MARKERS, now_s, [text])

    def obey(self, command: Command) -> None:
        name, value = command
        if name == "mark" and not self._model:  # in a calibration only the cues are labels
            return
        if name == "depth":
            self._depth_db = min(max(float(value), 0.0), MAX_DEPTH_DB)
        elif name == "bypass":
            self._bypass = bool(value)
        self.player.controls.depth_db = 0.0 if self._bypass else self._depth_db
        self.mark(str(value) if name == "mark" else f"{name}={float(value):g}")

    def setup(self, title: str) -> Setup:
        controls, sound = self.player.controls, self._sound
        pattern_db = sound.pattern_db()
        chain_s = HearingAid(sound.beams, sound.aid).delay_frames / self.player.rate_hz
        return Setup(
            title,
            self._scout.first.header.name,
            self.steerer.channels,
            self.steerer.positions,
            self.settings.angles,
            None if pattern_db is None else pattern_db.round(1).tolist(),
            1e3 * (chain_s + controls.input_latency_s + controls.output_latency_s),
            tuple(self.warnings),
        )

    def status(self) -> Status:
        front_end, now_s = self.steerer.loop.front_end, self.now_s()
        label = next((trial.side for trial in self.recorder.trials if trial.start_s <= now_s < trial.stop_s), "")
        return Status(
            [self._recent.popleft() for _ in range(len(self._recent))],
            label,
            self.cue,
            self.note,
            front_end.levels.round(2).tolist(),
            dict(front_end.bad.reasons),
            self._delay_ms,
            self.player.controls.dropouts,
            self.steerer.gaps,
            self._depth_db,
            self._bypass,
            self._scores.latest if self._scores else None,
        )

    def close(self) -> None:
        self._resources.close()
        self._outlet = self._events = None
