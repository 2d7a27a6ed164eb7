"""What the experimenter's page and the participant's can tell a session."""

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


@dataclass(frozen=True)
class ArrowKey:
    side: Literal["left", "right"]


ProtocolCommand = Button | PagesOpen | SpaceBar | Answer | ArrowKey
Command = ProtocolCommand | SetDepth | SetBypass | SetLabel
