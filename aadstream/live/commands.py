"""What the experimenter's page and the participant's can tell a session.

Each `page_s` is when it happened on the page, on the clock of `time.time`. It is None if the page did not say.
"""

from dataclasses import dataclass
from enum import StrEnum
from typing import Literal


class Button(StrEnum):
    """The experimenter's, while a protocol runs."""

    START = "start"
    PAUSE = "pause"
    REPEAT = "repeat"
    SKIP = "skip"


@dataclass(frozen=True)
class SetDepth:
    depth_db: float


@dataclass(frozen=True)
class SetBypass:
    bypass: bool


@dataclass(frozen=True)
class SetLabel:
    label: Literal["left", "right", "stop"]


@dataclass(frozen=True)
class PagesOpen:
    count: int
    participants: int = 0
    """How many of them are the participant's."""


@dataclass(frozen=True)
class Shown:
    view_number: int
    page_s: float | None = None


@dataclass(frozen=True)
class WordsTicked:
    view_number: int
    places: frozenset[int]
    """Of the words that were repeated, counted from 0."""


@dataclass(frozen=True)
class SpaceBar:
    view_number: int
    """Of the view on which it was pressed."""


@dataclass(frozen=True)
class Answer:
    view_number: int
    option: int
    """Counted from 0."""
    took_s: float
    """Since the page showed the question."""
    page_s: float | None = None


@dataclass(frozen=True)
class ArrowKey:
    side: Literal["left", "right"]
    page_s: float | None = None


ProtocolCommand = Button | PagesOpen | Shown | WordsTicked | SpaceBar | Answer | ArrowKey
Command = ProtocolCommand | SetDepth | SetBypass | SetLabel
