"""What happens to a protocol, and what it asks to have done. The pages' commands are events too."""

from dataclasses import dataclass, field

from aadstream.live.commands import ProtocolCommand
from aadstream.signals import Side
from aadstream.study.protocol import CuedTrial


@dataclass(frozen=True)
class Tick:
    """The time, and the state of the session. One comes every few milliseconds."""

    time_s: float
    healthy: bool = True
    """The EEG is arriving and the sound device works."""
    sound_ready: bool = True
    played_s: float = 0.0
    """Of the trial's sound."""
    fault: str = ""
    """What has spoilt the trial that is playing."""


@dataclass(frozen=True)
class Stop:
    """The session is ending."""


Event = Tick | Stop | ProtocolCommand


@dataclass(frozen=True)
class Mark:
    """Put this into the recording and on the LSL stream of events."""

    text: str


@dataclass(frozen=True)
class Warn:
    text: str


@dataclass(frozen=True)
class BeginTrial:
    """Note it in the logbook, set its condition, and have its sound made."""

    trial: CuedTrial


@dataclass(frozen=True)
class StartSound:
    pass


@dataclass(frozen=True)
class Attend:
    """From now on, this side is the label."""

    side: Side


@dataclass(frozen=True)
class StopSound:
    pass


@dataclass(frozen=True)
class EndTrial:
    """Add its row to the logbook. A trial that is skipped may never have begun."""

    trial: CuedTrial
    reason: str = ""
    """Why it was not completed. Empty if it was."""
    answers: dict[str, object] = field(default_factory=dict)


Action = Mark | Warn | BeginTrial | StartSound | Attend | StopSound | EndTrial
