"""A network in a process of its own: if it hangs or dies, the EEG is still recorded and the sound goes on."""

import contextlib
import ctypes
import os
from functools import cache
from multiprocessing.sharedctypes import RawArray, RawValue
from typing import Any

import numpy as np

from aadstream.decoding.network import Network
from aadstream.processes import CONTEXT, loop_priority


class Mailbox:
    """One window out, of up to `shape`, and one number back."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.shape = (1, *shape)
        self.memory: Any = RawArray(ctypes.c_float, shape[0] * shape[1] + 1)
        self.samples: Any = RawValue(ctypes.c_int64, shape[0])
        self.asked = CONTEXT.Semaphore(0)
        self.answered = CONTEXT.Semaphore(0)

    def window(self) -> Any:
        return np.frombuffer(self.memory, np.float32)[1:].reshape(self.shape)


def serve(content: bytes, mailbox: Mailbox, urgent: bool) -> None:
    network = Network(content)
    window = mailbox.window()
    result = np.frombuffer(mailbox.memory, np.float32)[:1]
    call_for = cache(lambda samples: network.bound(window[:, :samples], result))
    call_for(window.shape[1])()
    if not urgent and hasattr(os, "nice"):
        os.nice(10)
    with loop_priority() if urgent else contextlib.nullcontext():
        mailbox.answered.release()
        while mailbox.asked.acquire():
            call_for(mailbox.samples.value)()
            mailbox.answered.release()
