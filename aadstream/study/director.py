"""Takes a listener through a protocol's trials, from a thread beside the loop."""

import threading
from collections import Counter, deque
from collections.abc import Callable, Mapping, Sequence

from aadstream.live.recording.status import Stage
from aadstream.live.session import LiveSession
from aadstream.signals import NEUTRAL, Side
from aadstream.study.logbook import SKIPPED, Logbook
from aadstream.study.protocol import CuedTrial, Protocol
from aadstream.study.screens import Interrupted, Screens, Stopped
from aadstream.study.sham import Sham, Trace
from aadstream.study.trial import TrialRun

ALONE_S = 60.0
"""With the page served but never opened, a protocol that asks nothing starts by itself after this long."""
MOST_TRIES = 3
"""With nobody to decide, a trial that faults keep interrupting is left unfinished after so many."""


class Director:
    """`sounds` says which of the player's sounds each condition has. `attending` is told of each trial and side."""

    def __init__(
        self,
        session: LiveSession,
        protocol: Protocol,
        waiting: Sequence[CuedTrial],
        sounds: Mapping[str, int],
        logbook: Logbook,
        sham: Sham,
        attending: Callable[[CuedTrial, Side | None], None],
        has_page: bool,
    ) -> None:
        self._session, self._protocol, self._waiting, self._sounds = session, protocol, deque(waiting), sounds
        self._logbook, self._sham, self._attending = logbook, sham, attending
        self._screens = Screens(session, protocol.texts, session.controls.stage or Stage())
        self._alone_s = None if protocol.asks else ALONE_S * has_page
        self._controller, self._tries = session.models.controller, Counter[int]()
        self._last: CuedTrial | None = None
        self._under_way = False
        session.controls.steering = lambda decision: NEUTRAL

    def run(self, stop: threading.Event) -> None:
        try:
            self._run()
        except Stopped:
            pass
        except OSError as error:
            self._session.warnings.add(
                f"The trials' results cannot be written ({error.strerror}). Make room, and resume."
            )
        finally:
            stop.set()

    def _run(self) -> None:
        screens, texts = self._screens, self._protocol.texts
        halt: tuple[str, bool, float | None] | None = texts.instructions, True, self._alone_s
        while self._waiting:
            trial, total = self._waiting[0], len(self._protocol.trials)
            screens.tell(done=total - len(self._waiting), condition=trial.condition)
            try:
                if halt:
                    screens.proceed(*halt)
                halt = None
                screens.tell(note=f"trial {trial.number} of {total}")
                self._await_health()
                self._run_trial(trial)
                self._last = self._waiting.popleft()
                screens.tell(done=total - len(self._waiting))
                screens.show("rest", "text", texts.rest)
                screens.hold(self._protocol.rest_s if self._waiting else 0)
                if self._waiting and (self._waiting[0].block, self._waiting[0].practice) != (
                    trial.block,
                    trial.practice,
                ):
                    halt = texts.pause, True, None if self._protocol.asks else 0.0
            except Interrupted as why:
                halt = self._after(str(why), trial) or halt
        screens.show("done", "text", texts.done)
        self._session.stop.wait(0.5)

    def _after(self, why: str, trial: CuedTrial) -> tuple[str, bool, float | None] | None:
        """Rearranges the trials, and gives the screen at which to wait, if there is one."""
        screens, under_way, self._under_way = self._screens, self._under_way, False
        self._session.controls.mark(f"interrupted={why}")
        if why == "repeat" and not under_way and self._last and self._last not in self._waiting:
            self._waiting.appendleft(self._last)
        elif why == "skip" and self._waiting:
            skipped = self._waiting.popleft()
            if not under_way:
                self._logbook.ended(self._about(skipped) | {"completed": False, "reason": SKIPPED})
        elif why == "pause":
            screens.tell(note="paused")
            return screens.texts.wait, False, None
        elif why != "repeat":
            self._session.warnings.add(f"Trial {trial.number} was interrupted: {why.rstrip('.')}.")
            screens.tell(note=f"trial {trial.number} was interrupted: start it again, or skip it")
            self._tries[trial.number] += 1
            if not screens.pages and self._tries[trial.number] >= MOST_TRIES:
                self._waiting.popleft()
            return screens.texts.wait, False, None if self._protocol.asks else 0.0
        return None

    def _await_health(self) -> None:
        controls, player = self._session.controls, self._session.player

        def healthy() -> bool:
            settled = controls.heard.decision.time_s > 1.5
            return settled and not player.fault and controls.heard.decision.status not in ("stale", "gap")

        if not healthy():
            self._screens.show("rest", "text", self._screens.texts.wait)
            self._screens.until(healthy)

    def _about(self, trial: CuedTrial) -> dict[str, object]:
        facts = {"trial": trial.number, "condition": trial.condition, "attend": trial.attend, "block": trial.block}
        return facts | {"practice": trial.practice, "steering": self._protocol.conditions[trial.condition].steering}

    def _run_trial(self, trial: CuedTrial) -> None:
        session, condition, row, sham = (
            self._session,
            self._protocol.conditions[trial.condition],
            self._about(trial),
            None,
        )
        if session.models.trained and condition.controller != self._controller:
            session.decoder.use(condition.controller)
            self._controller = condition.controller
        if condition.steering == "sham":
            card = session.models.card
            expected = card.controllers[condition.controller].expected if card else None
            false_per_min = (expected and expected.false_switches_per_min) or 0.0
            sham, row["sham_source"] = self._sham.make(
                trial.number, trial.attend, condition.controller, trial.seconds, false_per_min
            )
        run = TrialRun(session, self._screens, self._protocol, trial, sham, lambda side: self._attending(trial, side))
        self._logbook.began(row)
        try:
            run.cue(self._sounds[trial.condition])
            run.play()
            run.ask()
        except (Interrupted, Stopped) as why:
            self._under_way = True
            reasons = {"skip": SKIPPED, "pause": "paused", "repeat": "repeated", "": "the session was stopped"}
            self._logbook.ended(row | run.results | {"completed": False, "reason": reasons.get(str(why), str(why))})
            raise
        self._logbook.ended(row | run.results | {"completed": True})
        self._sham.add(Trace(trial, condition.controller, run.own_steer))
        if sham is not None and not trial.practice:
            self._sham.count()
