"""The loop's handle on a network's process, which it restarts when that stops answering."""

import contextlib
import threading
import time
from collections.abc import Callable
from multiprocessing.process import BaseProcess

import numpy as np

from aadstream.decoding.decisions import Decision, Unavailable
from aadstream.decoding.model import Model
from aadstream.errors import InputError
from aadstream.live.decoder.network_process import Mailbox, serve
from aadstream.processes import end, spawn
from aadstream.signals import Array

ANSWER_S = 0.3
START_S = 60.0


class RemoteNetwork:
    """An `urgent` one is waited for on each hop; the other kind runs at low priority, and is polled."""

    def __init__(self, model: Model, window_s: float, urgent: bool = True) -> None:
        self._content = model.content
        self._urgent = urgent
        self._shape = model.card.input_samples(window_s), model.columns
        self._patience_s = 3.0 if urgent else 30.0
        self._process: BaseProcess | None = None
        self._mailbox = Mailbox(self._shape)
        self._window = self._mailbox.window()
        self._asked_s: float | None = None
        self._closing = threading.Event()
        self.restarts = 0
        self._starter = threading.Thread(target=self._start, daemon=True)
        self._starter.start()

    def _start(self) -> None:
        while not self._closing.is_set():
            end(self._process)
            self._mailbox = Mailbox(self._shape)
            self._window = self._mailbox.window()
            name = "aad-decoder" if self._urgent else "aad-score"
            self._process = spawn(name, serve, self._content, self._mailbox, self._urgent)
            deadline_s = time.monotonic() + START_S
            while self._process.is_alive() and time.monotonic() < deadline_s and not self._closing.is_set():
                if self._mailbox.answered.acquire(timeout=0.1):
                    self._asked_s = None
                    return
            self._closing.wait(1.0)

    def wait_ready(self) -> None:
        self._starter.join(START_S)
        if self._starter.is_alive():
            raise InputError("The decoder's process does not start. Check the memory that is free, and try again.")

    def ask(self, window: Array) -> None:
        """Raises `Unavailable` while an earlier window is still unanswered."""
        if self._asked_s is not None:
            self.answer(0)
        if self._starter.is_alive():
            raise Unavailable("the decoder is restarting")
        if self._asked_s is not None:
            raise Unavailable("the decoder is not answering")
        self._mailbox.samples.value = window.shape[1]
        self._window[:, : window.shape[1]] = window
        self._asked_s = time.monotonic()
        self._mailbox.asked.release()

    def answer(self, timeout_s: float) -> float | None:
        if self._asked_s is None or self._starter.is_alive():
            return None
        if self._mailbox.answered.acquire(timeout=timeout_s):
            self._asked_s = None
            return float(self._mailbox.memory[0])
        if not (self._process and self._process.is_alive()) or time.monotonic() - self._asked_s > self._patience_s:
            self.restarts += 1
            self._starter = threading.Thread(target=self._start, daemon=True)
            self._starter.start()
        return None

    def __call__(self, window: Array) -> Array:
        self.ask(window)
        value = self.answer(ANSWER_S)
        if value is None:
            raise Unavailable("the decoder is not answering")
        return np.array([value])

    def close(self) -> None:
        self._closing.set()
        self._starter.join()
        end(self._process)


class RemoteScores:
    """A score model in its own process. A window that comes while it is busy is passed over."""

    def __init__(self, model: Model) -> None:
        self.network = RemoteNetwork(model, model.card.min_window_s, urgent=False)
        self._asked_s = 0.0

    def ask(self, time_s: float, window: Array) -> None:
        with contextlib.suppress(Unavailable):
            self.network.ask(window)
            self._asked_s = time_s

    def collect(self, keep: Callable[[float, float], None], _: Decision) -> None:
        """Given `keep`, this is a sink: it looks for an answer at every hop."""
        if (score := self.network.answer(0)) is not None:
            keep(self._asked_s, score)
