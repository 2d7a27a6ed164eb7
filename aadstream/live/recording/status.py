"""What a live session shows of itself."""

from dataclasses import dataclass
from typing import Protocol

from aadstream.decoding.decisions import Decision
from aadstream.live.commands import Command
from aadstream.live.stage import Stage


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


class Display(Protocol):
    """Called from a thread that may be slow without delaying the loop."""

    def begin(self, setup: Setup) -> None: ...

    def update(self, status: Status) -> list[Command]: ...
