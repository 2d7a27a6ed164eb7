"""The decisions of a live session: one row a hop, whatever the EEG does."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator

import numpy as np

from aadstream.common import NEUTRAL, Array
from aadstream.decoding.loop import Decision, DecodingLoop, Unavailable
from aadstream.decoding.model import Model
from aadstream.eeg.frontend import HOPS_PER_S, WARMUP, FrontEnd, FrontEndSettings
from aadstream.io.caps import positions
from aadstream.io.channels import pick
from aadstream.session.feeding import Scorer, missing_hops, model_columns
from aadstream.session.live.amplifier import BEHIND_S, Amplifier
from aadstream.session.live.remote import RemoteNetwork

SILENT_S = 0.4
"""With no EEG for this long, it is stale."""


class Monitor:
    """Stands in for the decoding loop where there is no model yet: it watches the channels, and stays neutral."""

    hop_s = 1 / HOPS_PER_S

    def __init__(self, amplifier: Amplifier) -> None:
        layout = amplifier.layout
        self.channels = layout.names(layout.eeg)
        self.positions = positions(self.channels, layout.cap or amplifier.header.notes.get("cap", ""))
        self._scale = FrontEndSettings().new_scale()
        self.restart(amplifier.rate_hz)

    def restart(self, rate_hz: float) -> None:
        self.front_end = FrontEnd(FrontEndSettings(), rate_hz, self.positions, scale=self._scale)
        self._fault = ""

    def idle(self, time_s: float, status: str, detail: str = "") -> Decision:
        return Decision(time_s, NEUTRAL, NEUTRAL, status, detail)

    def hops(self, block: Array, times_s: Array) -> Iterator[tuple[float, Array | None]]:
        for hop in self.front_end.process(block):
            self._fault = hop.fault
            yield float(times_s[hop.newest]), None

    def decide(self, time_s: float, window: Array | None) -> Decision:
        if self._fault in ("", WARMUP):
            return self.idle(time_s, "warmup", "there is no model yet")
        return self.idle(time_s, "artifact", self._fault)


class Steerer:
    """Feeds the EEG to the decoding loop, and hands each decision to `emit` in rising order of time."""

    def __init__(
        self,
        amplifier: Amplifier,
        model: Model | None,
        controller: str,
        network: RemoteNetwork | None,
        emit: Callable[[Decision], None],
    ) -> None:
        self._model, self._emit = model, emit
        self.loop: DecodingLoop | Monitor
        if model:
            self.loop = DecodingLoop(model, amplifier.rate_hz, controller, network=network)
            self.channels, self.positions = model.card.channels, model.card.positions
        else:
            self.loop = Monitor(amplifier)
            self.channels, self.positions = self.loop.channels, self.loop.positions
        self.last_s = 0.0
        self.gaps = 0
        self.skipped_hops = 0
        self._silent_rows = 0
        self._arrived_s = time.monotonic()
        self._columns: Array | slice | None = None
        self._rate_hz = amplifier.rate_hz

    def connect(self, amplifier: Amplifier, labels: tuple[str, ...]) -> None:
        """Raises `InputError` if the stream lacks a channel, and then takes no EEG until the next one."""
        self._columns = None
        if self._model:
            columns = model_columns(self._model, labels, amplifier.name)
        else:
            columns = pick(self.channels, labels, amplifier.name, "this session")
        self.loop.restart(amplifier.rate_hz)
        gains = np.array([*amplifier.layout.gains, 1.0, 1.0])[columns]
        self._gains = gains if (gains != 1).any() else None
        in_order = columns == list(range(columns[0], columns[-1] + 1))  # then nothing need be copied
        self._columns = slice(columns[0], columns[-1] + 1) if in_order else np.array(columns)
        self._rate_hz = amplifier.rate_hz
        self._behind = False

    @property
    def wanted(self) -> int:
        """Samples until the next decision."""
        return self.loop.front_end.resampler.wanted if self._columns is not None else 2**20

    @property
    def silent_s(self) -> float:
        return time.monotonic() - self._arrived_s

    def _send(self, decision: Decision) -> None:
        self.last_s = decision.time_s
        self._emit(decision)

    def gap(self, until_s: float) -> None:
        self.gaps += 1
        for time_s in missing_hops(self.last_s, until_s, self.loop.hop_s):
            self._send(self.loop.idle(time_s, "gap", "EEG samples are missing"))
        self.loop.restart(self._rate_hz)

    def process(self, values: Array, times_s: Array, due_s: float, fault: str) -> None:
        """`due_s` is the time of the newest sample that could be here by now; `fault` is any reason not to steer.

        A backlog is filtered, but only its newest window is decided on.
        """
        if self._columns is None:
            return
        self._arrived_s, self._silent_rows = time.monotonic(), 0
        loop = self.loop
        block = values[:, self._columns] if self._gains is None else values[:, self._columns] * self._gains
        for time_s, window in loop.hops(block, times_s):
            self._behind = due_s - time_s > (1.5 * loop.hop_s if self._behind else BEHIND_S)
            if time_s < self.last_s + 1e-3:  # its row was written while the EEG was late
                continue
            self.skipped_hops += self._behind
            if fault or self._behind:
                self._send(loop.idle(time_s, "stale", fault or "working off a backlog"))
            else:
                self._send(loop.decide(time_s, window))

    def wait(self, reason: str) -> None:
        """Call while no EEG comes. The rows go on from the last one, and so run `SILENT_S` behind the clock."""
        due = math.floor((self.silent_s - SILENT_S) / self.loop.hop_s) + 1
        while self._silent_rows < due:
            self._silent_rows += 1
            self._send(self.loop.idle(self.last_s + self.loop.hop_s, "stale", reason))


class LiveScores:
    """A score model beside the side decoder. A window that comes while it is busy is passed over."""

    def __init__(self, model: Model, emit: Callable[[float, float], None]) -> None:
        self._model, self._emit = model, emit
        self.network = RemoteNetwork(model, model.card.min_window_s, urgent=False)
        self._scorer: Scorer | None = None
        self._asked_s = 0.0
        self.latest: float | None = None

    def connect(self, amplifier: Amplifier, labels: tuple[str, ...]) -> None:
        self._scorer = None
        self._columns = model_columns(self._model, labels, amplifier.name)
        self._scorer = Scorer(self._model, amplifier.rate_hz, self._ask)

    def restart(self) -> None:
        if self._scorer:
            self._scorer.restart()

    def _ask(self, time_s: float, window: Array) -> None:
        with contextlib.suppress(Unavailable):
            self.network.ask(window)
            self._asked_s = time_s

    def process(self, values: Array, times_s: Array) -> None:
        if (score := self.network.answer(0)) is not None:
            self.latest = score
            self._emit(self._asked_s, score)
        if self._scorer:
            self._scorer.process(values[:, self._columns], times_s)
