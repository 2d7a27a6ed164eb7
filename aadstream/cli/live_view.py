"""A live session in the terminal, and the live page beside it."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress

from aadstream.cli.output import note, status_line
from aadstream.live.commands import Command
from aadstream.live.recording.status import Display, Setup, Status
from aadstream.live.stage import Activity
from aadstream.settings.groups import PageSettings

_WIDTH = 21
_CUES: dict[str, str] = {
    Activity.LEFT: "LISTEN LEFT",
    Activity.RIGHT: "LISTEN RIGHT",
    Activity.FREE: "LISTEN FREELY",
    Activity.FIXATE: "+",
    Activity.REST: "rest",
    Activity.WAITING: "waiting for Start",
    Activity.QUESTION: "answering",
    Activity.REPEATING: "tick the words",
}


class Terminal:
    """One line that is redrawn; if the output goes to a log, a line every ten seconds."""

    def __init__(self, has_page: bool) -> None:
        self._cue = ""
        self._has_page = has_page
        self._due_s = 0.0

    def begin(self, setup: Setup) -> None:
        note(f"Running on {setup.stream!r} ({len(setup.channels)} channels; {setup.title}). Ctrl-C stops and saves.")

    def update(self, status: Status) -> list[Command]:
        with suppress(OSError):  # a terminal that has gone must not end the session
            if status.cue != self._cue and status.cue in (Activity.LEFT, Activity.RIGHT, Activity.FREE):
                note(f"{status.note.capitalize()}: {_CUES[status.cue]}")
            if status.cue != self._cue and status.cue == Activity.WAITING and self._has_page:
                note("Waiting for Start on the live page, or for the space bar in the participant's view.")
            self._cue = status.cue
            if status.decisions and (sys.stderr.isatty() or time.monotonic() > self._due_s):
                self._due_s = time.monotonic() + 10
                status_line(_line(status))
        return []


def _line(status: Status) -> str:
    last = status.decisions[-1]
    place = round((1 - last.steer) * (_WIDTH - 1))
    marks = ["-"] * _WIDTH
    marks[_WIDTH // 2] = "|"
    marks[place] = "O"
    bar = "".join(marks)
    middle = _CUES.get(status.cue, "").center(_WIDTH + 4) if status.cue else f"L {bar} R"
    delay = "" if status.delay_ms is None else f"delay {status.delay_ms:.0f} ms  "
    score = "" if status.score is None else f" score {status.score:.0f}"
    estimate = "" if status.estimated_accuracy is None else f"  estimate {status.estimated_accuracy:.0%}"
    return (
        f"{last.time_s:6.1f} s  {middle}  p {last.p_left:.2f}{score}{estimate}  {delay}"
        f"dropouts {status.dropouts}  {last.status} {last.detail}"
    )


@contextmanager
def displays(settings: PageSettings) -> Iterator[list[Display]]:
    with ExitStack() as stack:
        shown: list[Display] = [Terminal(settings.dashboard)]
        if settings.dashboard:
            from aadstream.page.dashboard import Dashboard

            page = stack.enter_context(closing(Dashboard(settings.port)))
            note(f"The live page is {page.url} and the participant's view is {page.url}cue")
            shown.append(page)
        elif settings.port:
            note("Warning: --port has no effect without --dashboard.")
        stack.callback(status_line, "")
        yield shown
