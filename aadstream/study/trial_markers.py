"""A protocol's markers, each at the time at which the participant met what it stands for."""

import time
from typing import NamedTuple

from aadstream.devices.lsl import RunClock
from aadstream.live.commands import Shown
from aadstream.live.controls import SessionControls

PATIENCE_S = 1.0
"""A page that takes longer to show a view is hidden or stuck."""
OLDEST_S = 10.0
"""A page's time that is older than this means that the computer's clock was set."""


class _Waiting(NamedTuple):
    text: str
    view_number: int
    since_s: float


class TrialMarkers:
    """All times that it takes or gives are those of the run, except the pages' own."""

    def __init__(self, controls: SessionControls, clock: RunClock) -> None:
        self._controls = controls
        self._clock = clock
        self._waiting: list[_Waiting] = []
        self._labelled_s = 0.0
        self.has_view = False
        """Whether the participant's page is open."""

    def time_of(self, page_s: float | None) -> float:
        """A page's time, which is on the computer's own calendar clock. With None it is now."""
        age_s = 0.0 if page_s is None else time.time() - page_s
        if not 0 <= age_s <= OLDEST_S:
            age_s = 0.0
        return self._clock.now_s() - age_s

    def mark(self, text: str, time_s: float | None = None) -> float:
        """Returns the time that it got. Labels keep their order, or a trial could seem never to end."""
        if time_s is None:
            time_s = self._clock.now_s()
        if text in ("left", "right", "stop"):
            time_s = max(time_s, self._labelled_s + 1e-3)
            self._labelled_s = time_s
        self._controls.mark(text, time_s)
        return time_s

    def mark_when_shown(self, text: str, view_number: int) -> None:
        if self.has_view:
            self._waiting.append(_Waiting(text, view_number, self._clock.now_s()))
        else:
            self.mark(text)

    def shown(self, event: Shown) -> None:
        while self._waiting and self._waiting[0].view_number <= event.view_number:
            waiting = self._waiting.pop(0)
            passed_over = waiting.view_number < event.view_number
            self.mark(waiting.text, waiting.since_s if passed_over else self.time_of(event.page_s))

    def give_up(self, after_s: float = PATIENCE_S) -> None:
        """Markers that have waited so long get the time at which their view was sent."""
        while self._waiting and self._waiting[0].since_s + after_s <= self._clock.now_s():
            waiting = self._waiting.pop(0)
            self.mark(waiting.text, waiting.since_s)
