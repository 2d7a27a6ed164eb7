"""Steer that another program sends over LSL. A thread receives it, and finds the stream again if it goes."""

import contextlib
import math
import threading
import time
from collections import deque

from aadstream.devices import lsl
from aadstream.errors import InputError
from aadstream.recordings.streaminfo import StreamHeader, only_match
from aadstream.signals import Array

PATIENCE_S = 1.5
"""A steer holds this long."""
PATIENCE_SAMPLES = 2.5
"""Or for so many samples, if its stream declares a slower rate."""


def _column(header: StreamHeader) -> int:
    labels = [label.strip().lower() for label in header.labels]
    if header.format == "string":
        raise InputError(f"The stream {header.name!r} sends text. Send steer as float32, from 0 (right) to 1 (left).")
    if header.channel_count > 1 and "steer" not in labels:
        raise InputError(
            f"The stream {header.name!r} has {header.channel_count} channels. Send one, or label one of them steer."
        )
    return labels.index("steer") if header.channel_count > 1 else 0


class SteerInlet:
    def __init__(self, name: str, wait_s: float) -> None:
        self._name = name
        self._closing = threading.Event()
        self._latest = math.nan
        self._due_s = 0.0
        self._why = f"no steer is arriving from {name!r}"
        self.received: deque[tuple[StreamHeader, Array, Array]] = deque()
        """All that came, with its stamps on this machine's clock, for the recorder to take."""
        deadline_s = time.monotonic() + wait_s
        while True:
            visible = lsl.search()
            connection = self._connect(visible)
            if connection:
                break
            if time.monotonic() > deadline_s:
                raise lsl.not_found(f"the steer {name!r}", visible)
        self._thread = threading.Thread(target=self._run, args=(connection,), daemon=True)
        self._thread.start()

    def _connect(self, visible: list[lsl.Visible]) -> tuple[lsl.Inlet, int, float] | None:
        named = [one for one in visible if one.header.answers_to(self._name)]
        if not named:
            return None
        if len(named) > 1:
            only_match([one.header for one in named], repr(self._name), "--steer-from")
        with contextlib.suppress(lsl.Lost):
            inlet = lsl.Inlet(named[0])
            column = _column(inlet.header)
            offset_s = inlet.clock_offset_s()
            inlet.open()
            return inlet, column, offset_s
        return None

    def _receive(self, inlet: lsl.Inlet, column: int, offset_s: float) -> None:
        header = inlet.header
        patience_s = max(PATIENCE_S, PATIENCE_SAMPLES / header.rate_hz if header.rate_hz > 0 else 0)
        while not self._closing.is_set():
            values, stamps_s = inlet.pull(0.1)
            if len(stamps_s):
                self._latest = float(values[-1, column])
                self._due_s = time.monotonic() + patience_s
                self.received.append((header, stamps_s + offset_s, values.copy()))

    def _run(self, connection: tuple[lsl.Inlet, int, float] | None) -> None:
        why_when_silent = self._why
        while not self._closing.is_set():
            if connection:
                inlet, column, offset_s = connection
                self._why = why_when_silent
                with contextlib.suppress(lsl.Lost), contextlib.closing(inlet):
                    self._receive(inlet, column, offset_s)
                self._due_s = 0.0
            try:
                connection = None if self._closing.is_set() else self._connect(lsl.search())
            except InputError as error:
                connection = None
                self._why = str(error)

    def latest(self) -> tuple[float | None, str]:
        """The steer, or None and the reason."""
        value = self._latest
        if time.monotonic() > self._due_s:
            return None, self._why
        if 0 <= value <= 1:
            return value, ""
        return None, f"the steer from {self._name!r} is no number from 0 to 1"

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
