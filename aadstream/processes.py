"""Child processes that start alike on every system, and never outlive their parent."""

import contextlib
import importlib
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar, cast

from aadstream.errors import InputError
from aadstream.libraries import TRACEBACKS, in_our_words, unexpected

T = TypeVar("T")

LOOP_PRIORITY = 2
"""The loop stays below the 5 that JACK gives its clients by default."""
AUDIO_PRIORITY = 70
CONTEXT = multiprocessing.get_context("spawn")


def die_with_parent() -> None:
    """Call first in a child. Ctrl-C is left to the parent, which ends its children in good order."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        parent = multiprocessing.parent_process()
        if parent:
            parent.join()
            os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


def _child(module: str, function: str, name: str, arguments: tuple[Any, ...]) -> None:
    die_with_parent()
    with contextlib.suppress(OSError), open("/proc/self/comm", "w") as title:  # noqa: PTH123
        title.write(name)  # for `ps` and `top`, on Linux
    try:
        with in_our_words():
            getattr(importlib.import_module(module), function)(*arguments)
    except Exception as error:
        if os.environ.get(TRACEBACKS):
            raise
        print(f"Warning: In the process {name}: {unexpected(error)}", file=sys.stderr, flush=True)
        os._exit(1)
    os._exit(0)  # PortAudio's exit handler hangs if its sound server has gone


@contextlib.contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """The child inherits the mask, so Ctrl-C cannot hit it while it is still importing."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # its first start would lift the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def spawn(name: str, target: Callable[..., None], *arguments: Any) -> BaseProcess:
    child = (target.__module__, target.__name__, name, arguments)
    process = CONTEXT.Process(target=_child, args=child, name=name, daemon=True)
    with _interrupts_deferred():
        process.start()
    return process


def end(process: BaseProcess | None, grace_s: float = 0.0) -> None:
    if process is not None:
        process.join(grace_s)
        process.kill()
        process.join(5)


@contextlib.contextmanager
def in_background(work: Callable[[threading.Event], None], stop: threading.Event) -> Iterator[None]:
    """Run `work` in a thread, which is to end once the event is set. It is set at the end of the block."""
    thread = threading.Thread(target=work, args=(stop,), daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(5)


def raise_priority(level: int) -> bool:
    """Real-time scheduling for the calling thread alone, where the system grants it."""
    try:
        if os.sched_getscheduler(0) & ~os.SCHED_RESET_ON_FORK == os.SCHED_OTHER:
            os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(level))
    except (AttributeError, OSError):
        return False
    return True


@contextlib.contextmanager
def loop_priority() -> Iterator[bool]:
    """For the loop's thread and the decoder's: real-time priority and, if that is granted, one core for both.

    They take turns, and handing over on one core is far quicker than waking another. A thread that is started
    within the block would inherit the one core.
    """
    if not raise_priority(LOOP_PRIORITY):
        yield False
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield True
    finally:
        os.sched_setaffinity(0, cores)
        os.sched_setscheduler(0, os.SCHED_OTHER | os.SCHED_RESET_ON_FORK, os.sched_param(0))


@contextlib.contextmanager
def stop_on_interrupt(stop: threading.Event) -> Iterator[None]:
    """Within the block, Ctrl-C or a request to terminate sets `stop` instead of raising anywhere."""
    numbers = []
    if threading.current_thread() is threading.main_thread():
        names = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
        numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]

    def handle(*_: object) -> None:  # the interrupted code may hold the event's lock
        threading.Thread(target=stop.set).start()

    before = {}
    for number in numbers:
        under_nohup = number.name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN
        if not under_nohup:
            before[number] = signal.signal(number, handle)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _answer(pipe: Connection, function: Callable[..., Any], *arguments: Any) -> None:
    try:
        pipe.send((True, function(*arguments)))
    except InputError as error:
        pipe.send((False, error))


def call_apart(what: str, timeout_s: float, function: Callable[..., T], *arguments: Any) -> T:
    """Call `function` in a process of its own, so that a driver which hangs or crashes takes only that."""
    ours, theirs = CONTEXT.Pipe(duplex=False)
    process = spawn("aad-call", _answer, theirs, function, *arguments)
    theirs.close()
    try:
        if not ours.poll(timeout_s):
            raise EOFError
        succeeded, result = ours.recv()
    except EOFError:
        raise InputError(f"{what} hung or crashed. Reconnect the device, or restart the sound server.") from None
    finally:
        ours.close()
        end(process, 0.5)
    if not succeeded:
        raise result
    return cast(T, result)
