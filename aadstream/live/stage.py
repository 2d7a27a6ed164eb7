"""Where a protocol is: what the participant sees, and what the experimenter is told."""

from dataclasses import dataclass, field
from enum import StrEnum


class ViewKind(StrEnum):
    """`page/static/cue.js` takes the keys that belong to each, and `style.css` may draw each in its own way."""

    CROSS = "cross"
    TEXT = "text"
    WAIT = "wait"
    """A text, until the space bar is pressed."""
    CHOICE = "choice"
    FREE = "free"
    """A cross, during which the arrow keys report a side."""


class Activity(StrEnum):
    """What the participant is doing. `page/static/index.js` and `cli/live_view.py` put it into words."""

    LEFT = "left"
    RIGHT = "right"
    FREE = "free"
    FIXATE = "fixate"
    QUESTION = "question"
    REPEATING = "repeating"
    REST = "rest"
    WAITING = "waiting"
    DONE = "done"


@dataclass(frozen=True)
class View:
    """All that the participant's page is told."""

    kind: ViewKind = ViewKind.CROSS
    text: str = "+"
    options: tuple[str, ...] = ()
    """Each is the number to type, a bar, and its words."""
    hint: str = ""
    language: str = ""
    number: int = 0
    """Counts the views, so that an answer is never taken for that of a later question."""


@dataclass(frozen=True)
class Stage:
    cue: Activity = Activity.REST
    note: str = ""
    done: int = 0
    trials: int = 0
    condition: str = ""
    blind: bool = False
    view: View = field(default_factory=View)
    words: tuple[str, ...] = ()
    """Those that the experimenter is to tick, while the participant repeats them."""
