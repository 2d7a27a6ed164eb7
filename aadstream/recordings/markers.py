"""Events from a marker stream, alike for files and live streams."""

import math
from collections.abc import Sequence

from aadstream.recordings.recording import Event
from aadstream.recordings.streaminfo import DURATION_LABEL, StreamHeader


def _number(value: object) -> float:
    try:
        return number if math.isfinite(number := float(str(value))) else 0.0
    except ValueError:
        return 0.0


class Markers:
    """Each channel after the first is an origin of its own, but one labelled `duration_s` gives the marker's length."""

    def __init__(self, header: StreamHeader, origin: str) -> None:
        labels = (*header.labels, *[""] * header.channel_count)[: header.channel_count]
        self._header, self._timed = header, labels[1:2] == (DURATION_LABEL,)
        further = [f"{origin} {label or number}" for number, label in enumerate(labels[1:], 2)]
        self._origins = [origin] if self._timed else [origin, *further]
        self._last: tuple[float, Sequence[object]] = -math.inf, [None] * len(labels)

    def events(self, time_s: float, values: Sequence[object]) -> list[Event]:
        """Of one sample. In a stream that sends all the time, only a change to a code is an event."""
        header, (last_s, last), events = self._header, self._last, []
        steady, self._last = (
            header.rate_hz > 0 and (time_s - last_s) * header.rate_hz < 5 and time_s - last_s < 0.5,
            (time_s, values),
        )
        for origin, value, before in zip(self._origins, values, last, strict=False):
            text = value if isinstance(value, str) else f"{value:.15g}"
            measured = not isinstance(value, str) and not header.says_markers and not text.lstrip("-").isdecimal()
            idle = text in ("0", "-1") and (steady or (header.rate_hz > 0 and last_s == -math.inf))
            if text.strip() and not measured and not idle and not (steady and value == before):
                events.append(Event(time_s, _number(values[1]) if self._timed else 0.0, text, origin))
        return events
