"""What a live session shows of itself, and what it can be told while it runs."""

from dataclasses import dataclass
from typing import Protocol

from aadstream.decoding.decisions import Decision


@dataclass(frozen=True)
class Status:
    """The state now, and the decisions since the last one."""

    decisions: list[Decision]
    label: str
    cue: str
    """What the participant sees: `left`, `right`, `fixate`, `rest`, `done`, or nothing."""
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
    attended_share: float | None
    """This and the next are of all the labelled time so far."""
    false_switches_per_min: float | None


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


Command = tuple[str, float | str]
"""`("bypass", 0 or 1)`, `("depth", dB)` or `("mark", "left", "right" or "stop")`."""


class Display(Protocol):
    """Called from a thread that may be slow without delaying the loop."""

    def begin(self, setup: Setup) -> None: ...

    def update(self, status: Status) -> list[Command]: ...
