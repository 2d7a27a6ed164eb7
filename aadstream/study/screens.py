"""What the participant is shown, and waiting for them, for the experimenter or for the clock."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from aadstream.live.recording.status import Stage, View
from aadstream.live.session import LiveSession
from aadstream.study.protocol import Texts

TICK_S = 0.005


class Interrupted(Exception):
    """`pause`, `repeat` or `skip` from the experimenter, or else the fault that ended a trial."""


class Stopped(Exception):
    """The session is ending."""


class Screens:
    def __init__(self, session: LiveSession, texts: Texts, stage: Stage) -> None:
        self._controls, self._stop, self.texts, self._stage = session.controls, session.stop, texts, stage
        self._heard: list[tuple[str, Any]] = []
        self.pages = 0
        """How many pages are open."""

    def tell(self, **facts: Any) -> None:
        """For the experimenter: any fields of `Stage`."""
        self._controls.stage = self._stage = replace(self._stage, **facts)

    def show(self, cue: str, kind: str, text: str, options: tuple[str, ...] = (), hint: str = "") -> None:
        self.tell(cue=cue, view=View(kind, text, options, hint, self.texts.language, self._stage.view.number + 1))
        self._heard.clear()

    def heard(self, name: str) -> list[Any]:
        """Take the values of this command that came since the view was shown."""
        values, self._heard = [v for n, v in self._heard if n == name], [one for one in self._heard if one[0] != name]
        return values

    def until(self, done: Callable[[], object], ignoring: tuple[str, ...] = ()) -> None:
        while True:
            while self._controls.requests:
                name, value = self._controls.requests.popleft()
                if name == "pages":
                    self.pages = int(value)
                elif name in ("pause", "repeat", "skip") and name not in ignoring:
                    raise Interrupted(name)
                else:
                    self._heard.append((name, value))
            if self._stop.is_set():
                raise Stopped
            if done():
                return
            time.sleep(TICK_S)

    def hold(self, seconds: float) -> None:
        end_s = time.monotonic() + seconds
        self.until(lambda: time.monotonic() >= end_s)

    def proceed(self, text: str, by_participant: bool, alone_s: float | None) -> None:
        """Wait for Start, or the space bar. After `alone_s` with no page open, it goes on by itself."""
        self.show("waiting", "wait" if by_participant else "text", text, hint=self.texts.proceed * by_participant)
        since_s, seen = time.monotonic(), False

        def go() -> bool:
            nonlocal seen
            seen |= bool(self.pages)
            alone = alone_s is not None and not seen and time.monotonic() >= since_s + alone_s
            return (
                alone
                or bool(self.heard("start"))
                or (by_participant and self._stage.view.number in self.heard("proceed"))
            )

        self.until(go, ignoring=("pause",))

    def ask(self, text: str, options: tuple[str, ...], hint: str) -> tuple[int, float]:
        """Which option was chosen, and how many seconds after the page showed it."""
        self.show("question", "choice", text, options, hint)
        answers: list[tuple[int, float]] = []

        def answered() -> bool:
            for number, index, took_ms in (map(int, str(value).split()) for value in self.heard("answer")):
                answers.extend([(index, took_ms / 1e3)] * (number == self._stage.view.number and index < len(options)))
            return bool(answers)

        self.until(answered, ignoring=("pause",))
        return answers[0]
