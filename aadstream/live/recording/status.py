"""What a live session shows of itself, and what it can be told while it runs."""

from dataclasses import dataclass, field
from typing import Protocol

from aadstream.decoding.decisions import Decision


@dataclass(frozen=True)
class View:
    """All that the participant's page is told."""

    kind: str = "cross"
    """`cross`, `text`, or one that takes keys: `wait` for the space bar, `choice`, or `free` for the arrows."""
    text: str = "+"
    options: tuple[str, ...] = ()
    hint: str = ""
    language: str = ""
    number: int = 0
    """Counts the views, so that an answer is never taken for that of a later question."""


@dataclass(frozen=True)
class Stage:
    """Where a protocol is."""

    cue: str = "rest"
    """`left`, `right`, `free`, `fixate`, `question`, `rest`, `waiting` or `done`."""
    note: str = ""
    done: int = 0
    trials: int = 0
    condition: str = ""
    blind: bool = False
    view: View = field(default_factory=View)


@dataclass(frozen=True)
class Status:
    """The state now, and the decisions since the last one."""

    decisions: list[Decision]
    label: str
    cue: str
    """This and `note` are those of `stage`, or empty."""
    note: str
    levels: list[float]
    """Each channel's RMS as a multiple of the usual."""
    bad: dict[int, str]
    delay_ms: float | None
    """From the stamp of the newest sample used to the new steer."""
    dropouts: int
    eeg_gaps: int
    depth_db: float
    bypass: bool
    score: float | None
    benefit: float | None
    """This and the next three are of all the labelled time so far."""
    attended_share: float | None
    ignored_share: float | None
    false_switches_per_min: float | None
    stage: Stage | None
    traces: list[list[float]]
    """Some channels' newest EEG, at half the model's rate."""
    output_db: float | None
    limiting: bool
    estimated_accuracy: float | None
    """While the decoder adapts: how often it thinks that it is right about 10 s."""


@dataclass(frozen=True)
class Setup:
    """What stays the same throughout."""

    title: str
    stream: str
    channels: tuple[str, ...]
    positions: tuple[tuple[float, float, float] | None, ...]
    angles_deg: tuple[float, float]
    pattern_db: list[list[float]] | None
    audio_delay_ms: float
    """An estimate: the chain's delay plus the latency that the device reports."""
    warnings: tuple[str, ...]
    traced: tuple[str, ...]
    level_unit: str


Command = tuple[str, float | str]
"""`("bypass", 0 or 1)`, `("depth", dB)` or `("mark", "left", "right" or "stop")`; the server lists a protocol's."""


class Display(Protocol):
    """Called from a thread that may be slow without delaying the loop."""

    def begin(self, setup: Setup) -> None: ...

    def update(self, status: Status) -> list[Command]: ...
