"""Printing. Results go to standard output; warnings, errors and progress to standard error."""

import json
import logging
import os
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress

from rich.console import Console

from aadstream.cli.results_stream import results


def console() -> Console:
    """A console on which text from a user's files is never taken for markup."""
    width = None if results().isatty() else 160
    return Console(file=results(), markup=False, highlight=False, emoji=False, width=width)


def _printable(text: str, encoding: str | None) -> str:
    """Drop the control characters by which a label could drive the terminal."""
    text = "".join(char if char.isprintable() or char == "\n" else "?" for char in text)
    return text.encode(encoding or "utf-8", "replace").decode(encoding or "utf-8")


def say(text: str = "") -> None:
    print(_printable(text, results().encoding), file=results(), flush=True)


def fitted(text: str, width: int) -> str:
    """Cut between two words, and never between a number and the word on either side of it."""
    if len(text) <= width:
        return text
    cuts = re.finditer(r"  +|(?<=,) |(?<!\d) (?!\d)", text[: width + 2])
    return text[: max((cut.start() for cut in cuts if cut.start() <= width), default=0)]


def status_line(text: str) -> None:
    """On a terminal, a line that the next output replaces."""
    if sys.stderr.isatty():
        width = (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - 1
        line = fitted(_printable(text, sys.stderr.encoding), width)
        print(f"\r{line:{width}}\r", end="", file=sys.stderr, flush=True)
    elif text:
        note(text)


def note(text: str) -> None:
    status_line("")
    print(_printable(text, sys.stderr.encoding), file=sys.stderr, flush=True)


def complain(text: str) -> None:
    note(f"Error: {text}")


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2, allow_nan=False), file=results(), flush=True)


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]], title: str = "") -> None:
    from rich.box import SIMPLE_HEAD
    from rich.table import Table

    table = Table(*headers, title=title or None, title_justify="left", box=SIMPLE_HEAD)
    for row in rows:
        table.add_row(*(_printable(str(cell), results().encoding) for cell in row))
    console().print(table)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):  # a terminal that has gone must not end a session
            note(("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())


def show_warnings() -> None:
    """Print what the package logs."""
    logger = logging.getLogger("aadstream")
    logger.handlers[:] = [_Notes()]
    logger.setLevel(logging.INFO)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """A `Progress` that draws a bar on a terminal, and elsewhere prints a line for each task."""
    shown_task = ""
    due_s = 0.0
    started_s = time.monotonic()

    def report(task: str, done: float) -> None:
        nonlocal shown_task, due_s
        now_s = time.monotonic()
        terminal = sys.stderr.isatty()
        if task != shown_task or now_s > due_s:
            if task != shown_task and not terminal:
                status_line(f"{task}...")
            else:
                bar = f"[{'#' * round(24 * min(done, 1)):-<24}] " if terminal else ""
                status_line(f"{task} {bar}{done:.0%} after {now_s - started_s:.0f} s")
            shown_task = task
            due_s = now_s + (0.1 if terminal else 15)

    try:
        yield report
    finally:
        status_line("")
