"""Standard output is for results alone. Whatever else is printed while a command runs goes to standard error."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from typing import TextIO

_STDOUT = 1
_STDERR = 2
_kept_apart: list[TextIO] = []


def results() -> TextIO:
    return _kept_apart[-1] if _kept_apart else sys.stdout


def _flush_everything() -> None:
    """Compiled libraries have buffers of their own, which must be emptied before the way out changes."""
    for stream in (sys.stdout, sys.__stdout__):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()  # type: ignore[union-attr]
    with suppress(AttributeError, OSError):
        c_library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
        c_library.fflush(None)


def _is_the_real_one(stream: TextIO) -> bool:
    """A program that calls a command may have put its own stream in its place."""
    try:
        return stream.fileno() == _STDOUT
    except (AttributeError, OSError, ValueError):
        return False


def end_results() -> None:
    """For the rest of the process, since a library may still print as Python shuts down."""
    _flush_everything()
    with suppress(OSError):
        os.dup2(_STDERR, _STDOUT)


@contextmanager
def results_apart() -> Iterator[None]:
    """It works on the file descriptor, so it holds for compiled libraries and for child processes too."""
    stream = sys.stdout
    _flush_everything()
    original = os.dup(_STDOUT)
    if _is_the_real_one(stream):
        stream = os.fdopen(original, "w", buffering=1, encoding=stream.encoding, closefd=False)
    os.dup2(_STDERR, _STDOUT)
    _kept_apart.append(stream)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        _kept_apart.pop()
        _flush_everything()
        os.dup2(original, _STDOUT)
        os.close(original)
