"""The EEG half of the loop as one plain object: samples in, decisions out."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from aadstream.decoding.model import Model
from aadstream.eeg.frontend import WARMUP, FrontEnd
from aadstream.errors import InputError
from aadstream.ring import RingBuffer
from aadstream.signals import NEUTRAL, Array

STATUSES = ("ok", "warmup", "gap", "stale", "artifact")


class Decision(NamedTuple):
    """One hop's result. Unless `status` is `ok`, `p_left` is 0.5 and steer is on its way to neutral."""

    time_s: float
    p_left: float
    steer: float
    status: str
    detail: str = ""


class Unavailable(Exception):
    """Raised by a network that runs elsewhere and cannot answer now. The text says why."""

    status = "stale"


class Windows:
    """A model's front end and the sliding window behind it."""

    def __init__(self, model: Model, rate_hz: float, window_s: float, longest_s: float = 0.0) -> None:
        self.samples = model.card.input_samples(window_s)
        """Of each window. It may be changed to any length up to `longest_s`."""
        self._card = model.card
        self._columns = model.columns
        self._ring = RingBuffer(model.card.input_samples(max(window_s, longest_s)), model.columns, np.float32)
        self.latest = np.zeros((0, model.columns))
        self._scale = model.card.front_end.new_scale()
        self.restart(rate_hz)

    def restart(self, rate_hz: float) -> None:
        """Begin a new segment: no window spans a gap."""
        card = self._card
        envelopes = self._columns - len(card.channels)
        self.front_end = FrontEnd(card.front_end, rate_hz, card.positions, extra=envelopes, scale=self._scale)
        self._ring.clear()
        self.fault = WARMUP
        """Why there is no window, while there is none."""

    def process(self, block: Array) -> Iterator[tuple[int, Array | None]]:
        """For each hop: the index of its newest sample, and `(1, samples, columns)` if all of it is clean."""
        ring = self._ring
        for hop in self.front_end.process(block):
            if hop.fault:
                self.fault = hop.fault
                ring.clear()
            else:
                ring.write(hop.samples)
            self.latest = hop.samples
            window = ring.latest(self.samples)[None] if len(ring) >= self.samples else None
            yield hop.newest, window


class DecodingLoop:
    """Front end, sliding window, network and controller.

    `rate_hz` is the EEG's declared rate. `network` stands in for the model's own, to run it elsewhere.
    """

    def __init__(
        self,
        model: Model,
        rate_hz: float,
        controller: str = "markov",
        *,
        network: Callable[[Array], Array] | None = None,
    ) -> None:
        settings = model.card.controller(controller)
        self.hop_s = model.card.front_end.hop_s
        self._model = model
        self._rate_hz = rate_hz
        self._windows = Windows(model, rate_hz, settings.window_s, model.card.longest_window_s)
        self._network = network or model.network
        self._controller = settings.build(self.hop_s)
        self._count = 0

    @property
    def front_end(self) -> FrontEnd:
        return self._windows.front_end

    @property
    def wanted(self) -> int:
        """Samples until the next decision."""
        return self.front_end.resampler.wanted

    @property
    def latest(self) -> Array:
        """The last hop of filtered EEG, as multiples of its usual size."""
        return self._windows.latest

    def use(self, controller: str) -> None:
        """Go on with another of the model's controllers, from neutral."""
        settings = self._model.card.controller(controller)
        self._windows.samples = self._model.card.input_samples(settings.window_s)
        self._controller = settings.build(self.hop_s)

    def restart(self, rate_hz: float | None = None) -> None:
        """Call after a gap in the EEG: the filters and the window start afresh."""
        self._rate_hz = rate_hz or self._rate_hz
        self._windows.restart(self._rate_hz)

    def idle(self, time_s: float, status: str, detail: str = "") -> Decision:
        """Let one hop pass with no evidence."""
        return Decision(time_s, NEUTRAL, self._controller.process(None), status, detail)

    def process(self, block: Array, times_s: Array | None = None) -> list[Decision]:
        """Decide on each hop that `block` completes.

        `block` is `(samples, channels)` in the order of `model.card.channels`, in any unit, followed by
        the left and right envelope if the model takes them. Without `times_s`, samples are counted.
        """
        return [self.decide(time_s, window) for time_s, window in self.hops(block, times_s)]

    def hops(self, block: Array, times_s: Array | None = None) -> Iterator[tuple[float, Array | None]]:
        """The first half of `process`, for a caller that may skip late hops: times and windows."""
        block = np.asarray(block)
        if block.ndim != 2 or block.shape[1] != self._model.columns:
            raise InputError(f"The model takes blocks of (samples, {self._model.columns}), not {block.shape}.")
        first = self._count
        self._count += len(block)
        for newest, window in self._windows.process(block):
            time_s = (first + newest) / self._rate_hz if times_s is None else float(times_s[newest])
            yield time_s, window

    def decide(self, time_s: float, window: Array | None) -> Decision:
        """The second half of `process`."""
        if window is None:
            fault = self._windows.fault
            if fault == WARMUP:
                return self.idle(time_s, "warmup")
            return self.idle(time_s, "artifact", fault)
        try:
            p_left = float(self._network(window)[0])
        except Unavailable as reason:
            return self.idle(time_s, reason.status, str(reason))
        if math.isnan(p_left) or not 0 <= p_left <= 1:
            return self.idle(time_s, "artifact", "the decoder gave no probability")
        return Decision(time_s, p_left, self._controller.process(p_left), "ok", self._repairs())

    def _repairs(self) -> str:
        reasons = self.front_end.bad.reasons
        if not reasons:
            return ""
        names = self._model.card.channels
        return "repaired: " + ", ".join(f"{names[index]} ({reasons[index]})" for index in sorted(reasons))
