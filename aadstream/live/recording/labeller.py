"""A live session's labels, from its marker streams and trigger channels."""

from collections.abc import Sequence

from aadstream.errors import Warnings
from aadstream.recordings.channels import Layout
from aadstream.recordings.labels import Labels, is_named
from aadstream.recordings.markers import Markers
from aadstream.recordings.recording import Event, Trial
from aadstream.recordings.streaminfo import OWN_EVENTS, StreamHeader
from aadstream.recordings.triggers import Triggers
from aadstream.signals import SIDES, Array


class Labeller:
    """A session cannot stop to ask, so without `--markers` the first origin that gives a label keeps that job."""

    def __init__(self, labels: Labels, warnings: Warnings) -> None:
        self._labels = labels
        self._warnings = warnings
        self._markers: dict[tuple[str, str], Markers] = {}
        self._triggers: dict[int, Triggers] = {}
        self._events: dict[object, list[Event]] = {}
        self._named: set[str] = set()
        self._first = ""
        self.trials: list[Trial] = labels.trials([])

    def connected(self, layout: Layout) -> None:
        self._triggers = {column: Triggers(layout.labels[column]) for column in layout.triggers}

    def samples(self, times_s: Array, values: Array) -> None:
        for column, triggers in self._triggers.items():
            if triggers.add(values[:, column], times_s):
                self._take(triggers, triggers.events())

    def marker(self, header: StreamHeader, time_s: float, values: Sequence[object]) -> None:
        markers = self._markers.setdefault((header.name, header.uid), Markers(header, header.name))
        if self._labels.origin and header.answers_to(self._labels.origin):
            self._named.add(header.name)
        new = [one for one in markers.events(time_s, values) if self._labels.meaning(one.text)]
        if new:
            self._take(markers, self._events.get(markers, []) + new)

    def _take(self, source: object, events: list[Event]) -> None:
        self._events[source] = [event for event in events if self._labels.meaning(event.text)]
        self.trials = self._labels.trials([one for some in self._events.values() for one in some if self._counts(one)])

    def _counts(self, event: Event) -> bool:
        origin = event.origin
        wanted = self._labels.origin
        if wanted or origin == OWN_EVENTS:
            return origin == OWN_EVENTS or origin in self._named or is_named(origin, wanted or "")
        if self._labels.meaning(event.text) in SIDES:
            self._first = self._first or origin
            if origin != self._first:
                self._warnings.add(
                    f"Labels come from both {self._first!r} and {origin!r}, and only the first is used. Say which to "
                    "take with --markers."
                )
        return origin == self._first
