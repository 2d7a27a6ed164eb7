"""What steers the sound in one trial, and the figures of what was heard."""

from collections.abc import Callable
from typing import Any

import numpy as np

from aadstream.decoding.decisions import Decision
from aadstream.session.outcome import figures
from aadstream.session.track import Row, Track
from aadstream.signals import NEUTRAL, Array, Side
from aadstream.study.protocol import SIGNS

LOST_S = 1.0
"""A trial in which the EEG, the decoder or the sound fails for longer than this is interrupted."""
_ORACLE_STEERS = {"left": 1.0, "right": 0.0, None: NEUTRAL}


class TrialSteering:
    """The loop calls `steer` at each hop. The director sets `side`, `started` and `playing`."""

    def __init__(
        self,
        steering: str,
        side: Side | None,
        *,
        depth_db: float,
        sham: Array | None,
        spoken_s: Callable[[], float],
        hop_s: float,
    ) -> None:
        """`spoken_s` tells for how long the talkers have played, which is below 0 while the noise leads in."""
        self.side = side
        self.started = False
        self.playing = False
        self._steering = steering
        self._depth_db = depth_db
        self._sham = sham
        self._spoken_s = spoken_s
        self._hop_s = hop_s
        self._rows: list[Row] = []
        self._sides: list[int] = []
        self._lost_s = 0.0
        self._last_fault = ""

    def _wanted(self, decision: Decision) -> float:
        if self._sham is not None:
            hop = round(max(0.0, self._spoken_s()) / self._hop_s) if self.started else 0
            return float(self._sham[min(hop, len(self._sham) - 1)])
        if self._steering == "decoded":
            return decision.steer
        if self._steering == "oracle":
            return _ORACLE_STEERS[self.side]
        return NEUTRAL

    def steer(self, decision: Decision) -> float:
        steer = self._wanted(decision)
        if self.playing and self._spoken_s() >= 0:
            self._sides.append(SIGNS[self.side])
            self._rows.append(Row(decision, self._depth_db, steer))
            if decision.status in ("stale", "gap"):
                self._last_fault = decision.detail
                self._lost_s += self._hop_s
        return steer

    @property
    def fault(self) -> str:
        """What has spoilt the trial, if anything has."""
        return self._last_fault if self._lost_s > LOST_S else ""

    @property
    def own_steer(self) -> Array:
        """What the listener's EEG asked for, whatever was heard."""
        return np.array([row.decision.steer for row in self._rows])

    def figures(self) -> dict[str, Any]:
        track = Track()
        track.extend(self._rows)
        found = figures(track, np.array(self._sides[: len(track)], np.int8))
        names = "accuracy", "benefit", "attended_share", "ignored_share", "false_switches_per_min"
        return {name: found[name] for name in names} | {"switch_latency_s": found["switch_s"]}
