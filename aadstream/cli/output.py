"""Printing. Results go to standard output; warnings, errors and progress to standard error."""

import json
import logging
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich.console import Console


def console(*, stderr: bool = False) -> Console:
    """A console on which text from a user's files is never taken for markup."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


def _printable(text: str, encoding: str | None) -> str:
    """Drop the control characters by which a label could drive the terminal."""
    text = "".join(char if char.isprintable() or char == "\n" else "?" for char in text)
    return text.encode(encoding or "utf-8", "replace").decode(encoding or "utf-8")


def say(text: str = "") -> None:
    print(_printable(text, sys.stdout.encoding), flush=True)


def note(text: str) -> None:
    print(_printable(text, sys.stderr.encoding), file=sys.stderr, flush=True)


def complain(text: str) -> None:
    note(f"Error: {text}")


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]], title: str = "") -> None:
    from rich.box import SIMPLE_HEAD
    from rich.table import Table

    table = Table(*headers, title=title or None, title_justify="left", box=SIMPLE_HEAD)
    for row in rows:
        table.add_row(*(_printable(str(cell), sys.stdout.encoding) for cell in row))
    console().print(table, soft_wrap=False)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())


def show_warnings() -> None:
    """Print what the package logs."""
    logger = logging.getLogger("aadstream")
    logger.handlers[:] = [_Notes()]
    logger.setLevel(logging.INFO)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """A `Progress` that draws a bar on a terminal, and elsewhere prints a line for each task."""
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    terminal = console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    shown = ""
    with Progress(
        *columns, TimeElapsedColumn(), console=terminal, transient=True, redirect_stdout=False,
        disable=not terminal.is_terminal,
    ) as bar:  # fmt: skip
        row = bar.add_task("Starting", total=1.0)

        def report(task: str, done: float) -> None:
            nonlocal shown
            if task != shown and not terminal.is_terminal:
                note(f"{task}...")
            shown = task
            bar.update(row, description=task, completed=done)

        yield report
