"""One trial, from its cue to its last rating."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from aadstream.decoding.decisions import Decision
from aadstream.live.session import LiveSession
from aadstream.session.outcome import figures
from aadstream.session.track import Row, Track
from aadstream.signals import NEUTRAL, SIDES, Array, Side
from aadstream.study.protocol import SIGNS, Condition, CuedTrial, Protocol
from aadstream.study.screens import Interrupted, Screens

LOST_S = 1.0
"""A trial in which the EEG, the decoder or the sound fails for longer than this is interrupted."""
_STEERS = {"left": 1.0, "right": 0.0, None: NEUTRAL}


class TrialRun:
    """`results` holds what is known so far, even if it is interrupted. `attending` is told each side in turn."""

    def __init__(
        self,
        session: LiveSession,
        screens: Screens,
        protocol: Protocol,
        trial: CuedTrial,
        sham: Array | None,
        attending: Callable[[Side | None], None],
    ) -> None:
        self._session, self._screens, self._protocol, self._trial = session, screens, protocol, trial
        self._condition: Condition = protocol.conditions[trial.condition]
        self._sham, self._attending = sham, attending
        self._side: Side | None = next((side for side in SIDES if side == trial.attend), None)
        self._sides: list[int] = []
        self._rows: list[Row] = []
        self._playing, self._lost_s, self._fault = False, 0.0, ""
        self.results: dict[str, Any] = {}

    def _steering(self, decision: Decision) -> float:
        """Runs in the loop."""
        kind, side = self._condition.steering, self._side
        value = decision.steer if kind == "decoded" else _STEERS[side] if kind == "oracle" else NEUTRAL
        if self._sham is not None:
            hop = round(self._session.player.played_s / self._session.decoder.hop_s) * ("start_s" in self.results)
            value = float(self._sham[min(hop, len(self._sham) - 1)])
        if self._playing:
            self._rows.append(Row(decision, self._condition.beams.depth, value))
            self._sides.append(SIGNS[side])
            if decision.status in ("stale", "gap"):
                self._lost_s, self._fault = self._lost_s + self._session.decoder.hop_s, decision.detail
        return value

    def _attend(self, side: Side) -> None:
        self._side = side
        self._session.controls.mark(side)
        self._attending(side)

    def _listen(self, until_s: float) -> None:
        player = self._session.player

        def over() -> bool:
            if player.fault or self._lost_s > LOST_S:
                raise Interrupted(player.fault or self._fault)
            for side in self._screens.heard("report") if self._trial.attend == "free" else ():
                if side != self._side:
                    self._session.controls.mark(f"report={side}")
                    self._attend(side)
            return player.played_s >= until_s

        self._screens.until(over)

    def cue(self, sound: int) -> None:
        trial, texts, session = self._trial, self._screens.texts, self._session
        session.player.prepare(sound, trial.number - 1)
        session.player.set_depth(self._condition.beams.depth)
        session.controls.depth_db, session.controls.steering = self._condition.beams.depth, self._steering
        for text in (f"trial={trial.number}", f"condition={trial.condition}", f"cue {trial.attend}{trial.remark}"):
            session.controls.mark(text)
        self._screens.show(trial.attend, "text", getattr(texts, trial.attend), hint=texts.practice * trial.practice)
        self._attending(self._side)
        self._screens.hold(self._protocol.cue_s)
        self._screens.until(lambda: session.player.prepared)

    def play(self) -> None:
        trial, session, screens = self._trial, self._session, self._screens
        screens.show("fixate", "free" if trial.attend == "free" else "cross", "+")
        session.player.play()
        self._playing, first_level = True, len(session.recorder.levels)
        self.results["start_s"] = session.clock.now_s()
        try:
            if self._side:
                self._attend(self._side)
            if trial.switch_s is not None:
                self._listen(trial.switch_s)
                other = SIDES[self._side == "left"]
                session.controls.mark(f"cue {other}")
                screens.show(other, "text", getattr(screens.texts, other))
                self._attend(other)
                self._listen(min(trial.seconds, trial.switch_s + self._protocol.cue_s))
                screens.show("fixate", "cross", "+")
            self._listen(trial.seconds)
        finally:
            session.player.pause()
            self._playing, stop_s = False, session.controls.mark("stop")
            self._attending(None)
            screens.show("rest", "cross", "+")
            time.sleep(0.1)  # the sound fades out before anything else is prepared
            session.controls.steering = lambda decision: NEUTRAL
            levels_db = session.player.sound.calibration and session.recorder.levels.levels_db(first_level)
            self.results |= self._figures() | {"stop_s": stop_s, "level_db_spl": levels_db[0] if levels_db else None}

    def _figures(self) -> dict[str, Any]:
        track = Track()
        track.extend(self._rows)
        found = figures(track, np.array(self._sides, np.int8))
        names = "accuracy", "benefit", "attended_share", "ignored_share", "false_switches_per_min"
        return {name: found[name] for name in names}

    @property
    def own_steer(self) -> Array:
        """What the listener's EEG asked for, whatever was heard."""
        return np.array([row.decision.steer for row in self._rows])

    def ask(self) -> None:
        trial, mark, hint = self._trial, self._session.controls.mark, self._screens.texts.answer
        if trial.question:
            mark(f"question={trial.question}")
            index, took_s = self._screens.ask(
                trial.question, tuple(f"{n}|{one}" for n, one in enumerate(trial.answers, 1)), hint
            )
            answer = trial.answers[index]
            mark(f"answer={answer}")
            self.results |= {
                "answer": answer,
                "answer_rt_s": took_s,
                "correct": answer == trial.correct if trial.correct else None,
            }
        for rating in self._protocol.ratings:
            values, ends = (
                range(rating.scale[0], rating.scale[1] + 1),
                dict(zip(rating.scale, (rating.low, rating.high), strict=True)),
            )
            index, took_s = self._screens.ask(
                rating.text, tuple(f"{value}|{ends.get(value, '')}" for value in values), hint
            )
            mark(f"rating {rating.name}={values[index]}")
            self.results |= {rating.name: values[index], f"{rating.name}_rt_s": took_s}
