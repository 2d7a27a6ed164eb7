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

PATIENCE_S, PATIENCE_SAMPLES = 1.5, 2.5
"""A steer holds this long, or for so many samples of a stream that declares a slower rate."""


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
        self._name, self._closing = name, threading.Event()
        self._latest, self._due_s, self._why = math.nan, 0.0, f"no steer is arriving from {name!r}"
        self.received: deque[tuple[StreamHeader, Array, Array]] = deque()
        """All that came, with its stamps on this machine's clock, for the recorder to take."""
        deadline_s = time.monotonic() + wait_s
        while not (inlet := self._connect(visible := lsl.search())):
            if time.monotonic() > deadline_s:
                raise lsl.not_found(f"the steer {name!r}", visible)
        self._thread = threading.Thread(target=self._run, args=(inlet,), daemon=True)
        self._thread.start()

    def _connect(self, visible: list[lsl.Visible]) -> tuple[lsl.Inlet, int, float] | None:
        if not (named := [one for one in visible if one.header.answers_to(self._name)]):
            return None
        if named[1:]:
            only_match([one.header for one in named], repr(self._name), "--steer-from")
        with contextlib.suppress(lsl.Lost):
            inlet = lsl.Inlet(named[0])
            column, offset_s = _column(inlet.header), inlet.clock_offset_s()
            inlet.open()
            return inlet, column, offset_s
        return None

    def _receive(self, inlet: lsl.Inlet, column: int, offset_s: float) -> None:
        header = inlet.header
        patience_s = max(PATIENCE_S, PATIENCE_SAMPLES / header.rate_hz if header.rate_hz > 0 else 0)
        while not self._closing.is_set():
            values, stamps_s = inlet.pull(0.1)
            if len(stamps_s):
                self._latest, self._due_s = float(values[-1, column]), time.monotonic() + patience_s
                self.received.append((header, stamps_s + offset_s, values.copy()))

    def _run(self, found: tuple[lsl.Inlet, int, float] | None) -> None:
        silent = self._why
        while not self._closing.is_set():
            if found:
                self._why = silent
                with contextlib.suppress(lsl.Lost), contextlib.closing(found[0]):
                    self._receive(*found)
                self._due_s = 0.0
            try:
                found = None if self._closing.is_set() else self._connect(lsl.search())
            except InputError as error:
                found, self._why = None, str(error)

    def latest(self) -> tuple[float | None, str]:
        """The steer, or None and the reason."""
        value = self._latest
        if time.monotonic() > self._due_s:
            return None, self._why
        return (value, "") if 0 <= value <= 1 else (None, f"the steer from {self._name!r} is no number from 0 to 1")

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
