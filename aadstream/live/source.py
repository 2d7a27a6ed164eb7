"""A live session's source: the amplifier's samples and what becomes of them, with the clock keeping time."""

import contextlib
import math
import threading
import time

import numpy as np

from aadstream.adapting.adapting_loop import AdaptingLoop
from aadstream.decoding.decisions import Decision, DecodingLoop
from aadstream.devices import lsl
from aadstream.devices.amplifier import Amplifier, Chunk
from aadstream.devices.resolver import StreamResolver
from aadstream.errors import InputError, Warnings
from aadstream.live.recording.recorder import Recorder
from aadstream.live.sound.heard_envelopes import LiveEnvelopes
from aadstream.live.sound.player import Player
from aadstream.recordings.channels import unit_warning
from aadstream.session.loop import BACKLOG, Gap, Samples, Silence, Source
from aadstream.session.models import Models
from aadstream.signals import ENVELOPE_CHANNELS, Array

PULL_S = 0.09
"""A little over a hop: the loop wakes when a hop's samples are there, or when they are overdue."""
SILENT_S = 0.4
"""With no EEG for this long, it is stale."""


class Connection:
    """One connection to the amplifier, and where the models' inputs are in it."""

    def __init__(self, amplifier: Amplifier, models: Models) -> None:
        self.amplifier = amplifier
        labels = amplifier.layout.labels
        # A stream that carries the envelopes itself is believed: they are aligned by construction.
        self.added_envelope = None if set(ENVELOPE_CHANNELS) <= set(labels) else models.envelope
        self.problem = ""
        """Why it cannot be decoded, if it cannot. It is still recorded."""
        self.new = True
        try:
            columns = models.columns(labels + (ENVELOPE_CHANNELS if self.added_envelope else ()), amplifier.name)
        except InputError as error:
            self.problem = str(error)
            columns = [0]
        gains = np.array([*amplifier.layout.gains, 1.0, 1.0])[columns]
        self._gains = gains if (gains != 1).any() else None
        in_order = columns == list(range(columns[0], columns[-1] + 1))  # then nothing need be copied
        self._columns = slice(columns[0], columns[-1] + 1) if in_order else np.array(columns)

    def inputs(self, values: Array) -> Array:
        return values[:, self._columns] if self._gains is None else values[:, self._columns] * self._gains


class LiveSource:
    """All that arrives also goes to the recorder. `decided` must be among the loop's sinks."""

    def __init__(
        self,
        resolver: StreamResolver,
        first: Connection,
        models: Models,
        clock: lsl.RunClock,
        player: Player,
        recorder: Recorder,
        cued: bool,
    ) -> None:
        self._cued = cued
        self._resolver = resolver
        self._models = models
        self._clock = clock
        self._player = player
        self._recorder = recorder
        self._first = self._connection = first
        self._envelopes = LiveEnvelopes(player, models.envelope or "gammatone")
        self._arrived_s = time.monotonic()
        self._silent_hops = 0
        self._start_of_eeg: list[Array] = []
        self.stream = first.amplifier.header
        self.last_s = 0.0
        self.samples = self.gaps = self.backlog_hops = 0
        self.notes = Warnings()
        """What the user should hear of. The display's thread says it, so that the loop never waits for a terminal."""
        self._record(first)

    @property
    def silent_s(self) -> float:
        return time.monotonic() - self._arrived_s

    def decided(self, decision: Decision) -> None:
        self.last_s = decision.time_s
        if decision.detail == BACKLOG:
            self.backlog_hops += 1

    def stretches(self, start: Chunk, decoder: DecodingLoop, seconds: float | None, stop: threading.Event) -> Source:
        """Raises `InputError` if the first stream's real rate is far from its declared one."""
        resolver = self._resolver
        yield from self._take(start)
        while not stop.is_set() and self.last_s < (seconds or math.inf):
            if not resolver.amplifier:
                yield from self._take_rest()
            if resolver.found:
                yield from self._take_rest()
                self._reconnect(resolver.found.popleft(), decoder)
            chunk = self._pull(PULL_S, 2**20 if self._connection.problem else decoder.wanted)
            if chunk:
                yield from self._take(chunk)
            resolver.searching = not chunk and (not resolver.amplifier or self.silent_s > 2 * SILENT_S)
            while self._silent_hops * decoder.hop_s <= self.silent_s - SILENT_S:  # so rows run behind the clock
                self._silent_hops += 1
                problem = self._connection.problem if resolver.amplifier else "the EEG stream is gone"
                yield Silence(resolver.problem or problem or "no EEG is arriving")
            self._take_markers()
        until_s = self._clock.now_s() - self._connection.amplifier.usual_delay_s - SILENT_S
        while self.last_s < until_s and not self._connection.problem and (chunk := self._pull(2 * PULL_S, 1)):
            yield from self._take(chunk)  # what was sent before the stop, and still waits in the inlet
        yield from self._take_rest()
        self._take_markers()

    def _pull(self, timeout_s: float, at_least: int) -> Chunk | None:
        if not self._resolver.amplifier:
            time.sleep(PULL_S / 2)
            return None
        with contextlib.suppress(lsl.Lost):
            return self._resolver.amplifier.pull(timeout_s, at_least)
        self._resolver.amplifier = None
        return None

    def _take_rest(self) -> Source:
        chunk = self._connection.amplifier.rest()
        if chunk:
            yield from self._take(chunk)

    def _take(self, chunk: Chunk) -> Source:
        connection = self._connection
        amplifier = self._connection.amplifier
        stamps_s = chunk.stamps_s
        due_s = self._clock.now_s() - amplifier.usual_delay_s
        fault = self._player.fault or self._recorder.fault or str(amplifier.rate_error or "")
        first = connection.new
        connection.new = False
        for even_s, start, stop, new_segment in amplifier.pieces(chunk, first):
            block = chunk.values[start:stop]
            times_s = even_s - self._clock.zero_s
            if connection.added_envelope:
                block = np.hstack([block, self._envelopes.at(times_s + self._clock.perf_zero_s).astype(np.float32)])
            if not connection.problem:
                if new_segment and self.samples + start:
                    self.gaps += 1
                    yield Gap(float(times_s[0]), amplifier.rate_hz, "EEG samples are missing")
                self._arrived_s = time.monotonic()
                self._silent_hops = 0
                yield Samples(connection.inputs(block), times_s, due_s, fault)
            # The steer is out: the rest is in no hurry. The file notes the lag, so its stamps keep it too.
            self._recorder.eeg(stamps_s[start:stop] + amplifier.header.lag_s, block.copy())
        self._check(amplifier, chunk)
        self.samples += len(stamps_s)

    def _check(self, amplifier: Amplifier, chunk: Chunk) -> None:
        first = amplifier is self._first.amplifier
        enough = 2 * amplifier.rate_hz
        if first and self.samples < enough:
            self._start_of_eeg.append(amplifier.layout.eeg_uv(chunk.values))
            if amplifier.samples >= enough and (text := unit_warning(np.vstack(self._start_of_eeg), amplifier.name)):
                self.notes.note(text)
        if amplifier.clock_steps:
            self.notes.note("The amplifier's clock stepped. Its later stamps were moved to this machine's clock.")
        amplifier.check_rate(chunk)
        if first and amplifier.rate_error and amplifier.rate_checks == 1:
            raise amplifier.rate_error

    def _take_markers(self) -> None:
        for header, stamp_s, values in self._resolver.markers():
            stamp_s = self._connection.amplifier.on_our_clock(stamp_s)
            self._recorder.marker(header, stamp_s, values)

    def _reconnect(self, amplifier: Amplifier, decoder: DecodingLoop) -> None:
        if self._resolver.amplifier:
            self._resolver.amplifier.close()
        if amplifier.header.source_id != self.stream.source_id:
            self.notes.note(f"The stream came back as {amplifier.header}. Check that it is the same amplifier.")
        self._resolver.amplifier = amplifier
        connection = Connection(amplifier, self._models)
        if connection.added_envelope != self._connection.added_envelope:
            origin = "the sound" if connection.added_envelope else "the stream"
            self.notes.note(f"The stream came back with other channels: the envelopes are now taken from {origin}.")
            if isinstance(decoder, AdaptingLoop):
                decoder.new_envelopes()
        self._connection = connection
        self._record(connection)

    def _record(self, connection: Connection) -> None:
        notes = {"unfit": bool(connection.problem), "cued": self._cued}
        self._recorder.connected(connection.amplifier, connection.added_envelope, **notes)
