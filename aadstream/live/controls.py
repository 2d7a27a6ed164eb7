"""What the experimenter or a protocol can do in a live session, and the outlets that tell other programs of it."""

import uuid
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from aadstream.decoding.decisions import Decision
from aadstream.devices import lsl
from aadstream.live.commands import Command, ProtocolCommand, SetBypass, SetDepth, SetLabel
from aadstream.live.recording.recorder import DECISIONS, OWN_MARKERS, Recorder, decision_values
from aadstream.live.sound.player import Player
from aadstream.live.stage import Stage
from aadstream.session.track import as_heard
from aadstream.settings.groups import MAX_DEPTH_DB
from aadstream.signals import NEUTRAL


class Outlets:
    def __init__(self) -> None:
        source_id = f"aadstream-{uuid.uuid4().hex[:12]}"
        self.decisions = lsl.open_outlet(replace(DECISIONS, source_id=f"{source_id}-decisions"))
        self.events = lsl.open_outlet(replace(OWN_MARKERS, source_id=f"{source_id}-events"))

    def close(self) -> None:
        self.decisions = self.events = None  # pylsl closes an outlet when nothing refers to it


def follow_the_decoder(decision: Decision) -> float:
    return decision.steer


def stay_neutral(decision: Decision) -> float:
    return NEUTRAL


class SessionControls:
    """Any thread may use it. Each use is recorded as a marker. `steer`, `publish` and `apply_changes` are sinks.

    Under a protocol, the page's commands go to `requests`, and the protocol sets `steering` and `stage`.
    """

    def __init__(
        self, outlets: Outlets, clock: lsl.RunClock, player: Player, recorder: Recorder, stage: Stage | None
    ) -> None:
        self._outlets = outlets
        self._clock = clock
        self._player = player
        self._recorder = recorder
        self._changes: deque[Callable[[], None]] = deque()
        self.depth_db = player.sound.aid.depth_db
        self.bypass = False
        self.stage = stage
        self.requests: deque[ProtocolCommand] = deque()
        self.steering: Callable[[Decision], float] = follow_the_decoder
        self.last_row = as_heard(Decision(0.0, NEUTRAL, NEUTRAL, "warmup"), self.depth_db)
        """The last decision, and what was made of it."""

    def steer(self, decision: Decision) -> None:
        steer = self.steering(decision)
        depth_db = self._player.counts.depth_db
        self._player.steer(steer)
        self.last_row = as_heard(decision, depth_db, steer)

    def publish(self, decision: Decision) -> None:
        self._outlets.decisions.push_sample(decision_values(decision), self._clock.zero_s + decision.time_s)
        self._recorder.row(self.last_row)

    def between_hops(self, change: Callable[[], None]) -> None:
        """Have the loop make this change itself, when it is not using the decoder."""
        self._changes.append(change)

    def apply_changes(self, _: Decision) -> None:
        while self._changes:
            self._changes.popleft()()

    def mark(self, text: str, time_s: float) -> None:
        """At this time in the run."""
        stamp_s = self._clock.zero_s + time_s
        self._outlets.events.push_sample([text], stamp_s)
        self._recorder.marker(OWN_MARKERS, stamp_s, [text])

    def obey(self, command: Command) -> None:
        if self.stage:
            if isinstance(command, ProtocolCommand):
                self.requests.append(command)
            return
        match command:
            case SetDepth(depth_db):
                self.depth_db = min(max(depth_db, 0.0), MAX_DEPTH_DB)
                marker = f"depth={depth_db:g}"
            case SetBypass(bypass):
                self.bypass = bypass
                marker = f"bypass={int(bypass)}"
            case SetLabel(label):
                marker = label
            case _:
                return
        self._player.set_depth(0.0 if self.bypass else self.depth_db)
        self.mark(marker, self._clock.now_s())
