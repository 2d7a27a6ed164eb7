"""The amplifier's delay in an XDF file, where a delay that the user states takes the place of the stored one.

The stored delay is part of the header's lag, so the stamps that the reader sees are already corrected by it.
Only the difference between the two is left to apply here.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from aadstream.audio.envelope import sample_envelopes
from aadstream.errors import InputError
from aadstream.recordings.recording import Event, Recording, Segment
from aadstream.recordings.streaminfo import OWN_LABELS, StreamHeader
from aadstream.signals import ENVELOPE_CHANNELS, Array


def _delayed_columns(segment: Segment, delayed: list[int], by_s: float) -> Segment:
    """In these columns everything comes `by_s` later. Past the segment's ends, their first and last values hold."""
    margin = int(abs(by_s) * segment.rate_hz) + 2

    def read(start: int, stop: int, columns: Sequence[int]) -> Array:
        block = segment.read(start, stop, columns)
        places = [place for place, column in enumerate(columns) if column in delayed]
        if places and stop > start:
            first = max(0, start - margin)
            last = min(segment.samples, stop + margin)
            around = segment.read(first, last, [columns[place] for place in places])
            times_s = (np.arange(start, stop) - first) / segment.rate_hz
            block[:, places] = sample_envelopes(around, segment.rate_hz, times_s - by_s)
        return block

    return replace(segment, read=read)


class DelayCorrection:
    """For the EEG stream with this header. With `stated_ms` None, the stored delay stays."""

    def __init__(self, header: StreamHeader, stated_ms: float | None) -> None:
        corrected = header.with_eeg_delay(stated_ms)
        self._delay_ms = corrected.eeg_delay_ms
        self._change_s = corrected.lag_s - header.lag_s
        self._moved_markers = False
        # Envelopes that came within the stream, as from `aadstream stream`, are as late as its EEG.
        by_a_session = "session" in header.notes and "envelope" in header.notes
        self._session_added_envelopes = by_a_session and not header.source_id.startswith("aadstream-")

    def markers(self, events: Iterable[Event]) -> list[Event]:
        """Those of marker streams. A stored label table counts from the first sample, so it stays where it is."""
        moved = []
        for event in events:
            if event.origin == OWN_LABELS:
                moved.append(event)
            else:
                moved.append(replace(event, onset_s=event.onset_s + self._change_s))
                self._moved_markers = True
        return moved

    def finish(self, recording: Recording) -> Recording:
        """With its delay noted, and with the envelopes that a session recorded moved like the markers."""
        recording = replace(recording, eeg_delay_ms=self._delay_ms)
        if not self._change_s:
            return recording
        if not (recording.has_envelopes and self._session_added_envelopes):
            return replace(recording, delay_unused=not self._moved_markers)
        columns = [recording.columns.index(name) for name in ENVELOPE_CHANNELS]
        segments = [_delayed_columns(segment, columns, self._change_s) for segment in recording.segments]
        return replace(recording, segments=tuple(segments))


def refuse_unused_delay(recording: Recording) -> None:
    """Call once the recording has any envelopes that it is to get."""
    if recording.delay_unused:
        raise InputError(
            f"--eeg-delay would change nothing in {recording.name}. It has no marker stream, and no envelopes are "
            "taken from audio. Triggers and envelopes in the EEG's own channels need no correction, so leave it out."
        )
