"""What the experimenter or a protocol can do in a live session, and the outlets that tell other programs of it."""

import uuid
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from operator import attrgetter

from aadstream.decoding.decisions import Decision
from aadstream.devices import lsl
from aadstream.live.recording.recorder import DECISIONS, OWN_MARKERS, Recorder, decision_values
from aadstream.live.recording.status import Command, Stage
from aadstream.live.sound.player import Player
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


class SessionControls:
    """Any thread may use it. Each use is recorded as a marker.

    Under a protocol, the page's commands go to `requests`, and the protocol sets `steering` and `stage`.
    """

    def __init__(
        self, outlets: Outlets, clock: lsl.RunClock, player: Player, recorder: Recorder, stage: Stage | None
    ) -> None:
        self._outlets, self._clock, self._player, self._recorder = outlets, clock, player, recorder
        self.depth_db, self.bypass = player.sound.aid.depth_db, False
        self.stage, self.requests = stage, deque[Command]()
        self.steering: Callable[[Decision], float] = attrgetter("steer")
        self.heard = as_heard(Decision(0.0, NEUTRAL, NEUTRAL, "warmup"), self.depth_db)
        """The last decision, and what was made of it."""

    def steer(self, decision: Decision) -> None:
        value, depth_db = self.steering(decision), self._player.counts.depth_db
        self._player.steer(value)
        self.heard = as_heard(decision, depth_db, value)

    def publish(self, decision: Decision) -> None:
        self._outlets.decisions.push_sample(decision_values(decision), self._clock.zero_s + decision.time_s)
        self._recorder.row(self.heard)

    def mark(self, text: str) -> float:
        """Returns its time in the run."""
        now_s = lsl.local_clock()
        self._outlets.events.push_sample([text], now_s)
        self._recorder.marker(OWN_MARKERS, now_s, [text])
        return now_s - self._clock.zero_s

    def obey(self, command: Command) -> None:
        name, value = command
        if self.stage:
            self.requests.append(command)
        if self.stage or name not in ("mark", "depth", "bypass"):
            return
        if name == "depth":
            self.depth_db = min(max(float(value), 0.0), MAX_DEPTH_DB)
        elif name == "bypass":
            self.bypass = bool(value)
        self._player.set_depth(0.0 if self.bypass else self.depth_db)
        self.mark(str(value) if name == "mark" else f"{name}={float(value):g}")
