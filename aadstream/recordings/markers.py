"""Events from a marker stream, alike for files and live streams."""

import math
from collections.abc import Sequence

from aadstream.recordings.recording import Event
from aadstream.recordings.streaminfo import DURATION_LABEL, StreamHeader


def _number(value: object) -> float:
    try:
        number = float(str(value))
    except ValueError:
        return 0.0
    return number if math.isfinite(number) else 0.0


class Markers:
    """Each channel after the first is an origin of its own, but one labelled `duration_s` gives the marker's length."""

    def __init__(self, header: StreamHeader, origin: str) -> None:
        labels = (*header.labels, *[""] * header.channel_count)[: header.channel_count]
        self._header = header
        self._has_durations = labels[1:2] == (DURATION_LABEL,)
        self._origins = [origin]
        if not self._has_durations:
            for number, label in enumerate(labels[1:], 2):
                self._origins.append(f"{origin} {label or number}")
        self._last_s = -math.inf
        self._last_values: Sequence[object] = [None] * len(labels)

    def events(self, time_s: float, values: Sequence[object]) -> list[Event]:
        """Of one sample. In a stream that sends all the time, only a change to a code is an event."""
        header = self._header
        last_values = self._last_values
        elapsed_s = time_s - self._last_s
        steady = header.rate_hz > 0 and elapsed_s * header.rate_hz < 5 and elapsed_s < 0.5
        starting = header.rate_hz > 0 and self._last_s == -math.inf
        self._last_s = time_s
        self._last_values = values

        events = []
        for origin, value, last_value in zip(self._origins, values, last_values, strict=False):
            text = value if isinstance(value, str) else f"{value:.15g}"
            is_measurement = not isinstance(value, str) and not header.says_markers and not text.lstrip("-").isdecimal()
            is_idle = text in ("0", "-1") and (steady or starting)
            if not text.strip() or is_measurement or is_idle:
                continue
            if steady and value == last_value:
                continue
            duration_s = _number(values[1]) if self._has_durations else 0.0
            events.append(Event(time_s, duration_s, text, origin))
        return events
