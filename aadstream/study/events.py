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
    """Of the trial's talkers. It is below 0 while the noise leads in."""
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
    page_s: float | None = None
    """When the page took the key that it stands for."""


@dataclass(frozen=True)
class MarkView:
    """As `Mark`, but at the moment at which the page shows the new view."""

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
    """From now on, this side is the label. It is timed by what caused it: the speech, a new cue, or a key."""

    side: Side
    page_s: float | None = None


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


Action = Mark | MarkView | Warn | BeginTrial | StartSound | Attend | StopSound | EndTrial
