"""Keeps libraries from speaking to the user. Their words may be passed on, but never their tracebacks or paths."""

import logging
import os
import re
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

TRACEBACKS = "AADSTREAM_TRACEBACKS"
"""With this variable set, a fault that nobody expected shows its traceback."""
_FRAME = r'File "[^"\n]*", line \d+(, in [\w<>.]+)?'
_WHOLE_TRACEBACK = re.compile(
    rf"(Traceback \(most recent call last\):\s*)?{_FRAME}.*\b\w*(Error|Exception): ", re.DOTALL
)
_PIECE_OF_ONE = re.compile(rf"Traceback \(most recent call last\):\s*|{_FRAME}\s*")
_WORD_START = r"(?<![^\s\"'(])"
_LIBRARY_FOLDER = _WORD_START + r"[^\s\"'(]*[/\\](site-packages|dist-packages|python3\.\d+)[/\\]"
_PYTHON_FILE = re.compile(rf"{_LIBRARY_FOLDER}([^\s\"']*[/\\])?(?P<name>[\w.-]+\.(py|pyx|so|pyd|dll|dylib))\b(:\d+)?")
_PLACE_IN_C = re.compile(
    _WORD_START + r"[^\s\"'(]*\.(cc|cpp|cu|c|h|hpp):\d+:?\s*([\w :<>&*,]{0,200}::\w+\([^)]*\)( const)?\s*)?"
)
_FOR_DEVELOPERS = (DeprecationWarning, PendingDeprecationWarning, FutureWarning, ResourceWarning, ImportWarning)
log = logging.getLogger(__name__)


def without_traces(text: str) -> str:
    """A traceback gives way to its last words, and the path of a library's source to the file's name."""
    text = _WHOLE_TRACEBACK.sub("", text)
    text = _PIECE_OF_ONE.sub("", text)
    text = _PYTHON_FILE.sub(r"\g<name>", text)
    return _PLACE_IN_C.sub("", text)


def _first_words(text: object) -> str:
    return without_traces(str(text)).strip().partition("\n")[0][:300].rstrip(". ")


def unexpected(error: BaseException) -> str:
    """The one message for a fault that is no bad input."""
    return (
        f"Something failed that aadstream did not expect ({type(error).__name__}: {_first_words(error)}). "
        f"To see where, run it again with the environment variable {TRACEBACKS}=1."
    )


def _pass_on_warning(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
    if not issubclass(category, _FOR_DEVELOPERS):
        log.warning("A library says: %s.", _first_words(message))


class _PassOnRecords(logging.Handler):
    """For what a library logs, if it has no handler of its own."""

    def emit(self, record: logging.LogRecord) -> None:
        words = _first_words(record.getMessage())
        if record.name.startswith("aadstream"):  # in a child process, which has no terminal of its own
            print(f"Warning: {words}.", file=sys.stderr, flush=True)
        else:
            log.warning("A library says: %s.", words)


def _pass_on_fault(fault: threading.ExceptHookArgs) -> None:
    if fault.exc_value and not isinstance(fault.exc_value, SystemExit):
        log.warning("%s", unexpected(fault.exc_value))


@contextmanager
def in_our_words() -> Iterator[None]:
    """Within the block, warnings, logs and the faults of threads each become one line."""
    if os.environ.get(TRACEBACKS):
        yield
        return
    before = warnings.showwarning, logging.lastResort, threading.excepthook
    warnings.showwarning = _pass_on_warning
    logging.lastResort = _PassOnRecords(logging.WARNING)
    threading.excepthook = _pass_on_fault
    try:
        yield
    finally:
        warnings.showwarning, logging.lastResort, threading.excepthook = before
