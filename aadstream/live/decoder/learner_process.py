"""Adapts the decoder in a process of its own. If that is late or dies, the loop goes on with the last filters."""

import contextlib
import os
import threading
from collections import deque
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path

from threadpoolctl import threadpool_limits

from aadstream.adapting.adapting_loop import Adaptation, FittingNow
from aadstream.processes import CONTEXT, end, spawn
from aadstream.signals import Array

WAITING_BLOCKS = 6
ANSWER_S = 120.0
"""A process that takes longer than this over one block has hung."""
LAST_BLOCK_S = 3.0


def learn(start: Adaptation, pipe: Connection) -> None:
    threadpool_limits(1)
    if hasattr(os, "nice"):
        os.nice(10)
    with contextlib.suppress(EOFError, OSError):
        fitting = FittingNow(start, pipe.recv())
        while True:
            fitting.submit(pipe.recv())
            pipe.send(fitting.learned)


class FittingApart:
    """`submit` only queues, and a thread does the waiting. Give it the run's folder with `begin`."""

    def __init__(self, start: Adaptation) -> None:
        self.learned = start.learned
        self.restarts = 0
        self._start = start
        self._blocks: deque[Array] = deque(maxlen=WAITING_BLOCKS)
        self._closing = threading.Event()
        self._thread: threading.Thread | None = None
        self._spawn()

    def _spawn(self) -> None:
        self._pipe, theirs = CONTEXT.Pipe()
        self._process = spawn("aad-learner", learn, replace(self._start, learned=self.learned), theirs)
        theirs.close()

    def begin(self, folder: Path) -> None:
        FittingNow(self._start, folder)  # so that even a run of a second leaves a model
        self._thread = threading.Thread(target=self._run, args=(folder,), daemon=True)
        self._thread.start()

    def submit(self, block: Array) -> None:
        self._blocks.append(block)

    def _serve(self, folder: Path) -> None:
        """Until it is closed, or the process fails."""
        self._pipe.send(folder)
        while self._blocks or not self._closing.wait(0.1):
            if self._blocks:
                self._pipe.send(self._blocks.popleft())
                if not self._pipe.poll(ANSWER_S):
                    return
                self.learned = self._pipe.recv()
            elif not self._process.is_alive():
                return

    def _run(self, folder: Path) -> None:
        while True:
            with contextlib.suppress(EOFError, OSError):
                self._serve(folder)
            end(self._process)
            self._pipe.close()
            if self._closing.wait(1.0):
                return
            self.restarts += 1
            self._spawn()

    def close(self) -> None:
        self._closing.set()
        if self._thread:
            self._thread.join(LAST_BLOCK_S)
        end(self._process)
