"""A recording published over LSL in real time, as an amplifier would."""

import threading
import uuid

import numpy as np

from aadstream.common import Progress, no_progress
from aadstream.io import lsl
from aadstream.io.labels import Labels
from aadstream.io.recording import Event, Recording
from aadstream.io.streaminfo import DURATION_LABEL, StreamHeader

PUSH_S = 0.01
_LINGER_S = 1.0


class Publisher:
    """The EEG as the stream `name`, and the events as `name-markers`, with the labels as left and right."""

    def __init__(self, recording: Recording, labels: Labels, name: str) -> None:
        self._recording = recording
        trials = labels.of(recording)
        self._events = [event for event in recording.events if not labels.meaning(event.text)]
        for trial in trials:
            self._events += [Event(trial.start_s, 0, trial.side), Event(trial.stop_s, 0, "stop")]
        self._events.sort(key=lambda event: round(event.onset_s, 6))
        eeg, other = len(recording.channels), len(recording.other_channels)
        source_id = f"aadstream-{uuid.uuid4().hex[:12]}"
        self._eeg = lsl.open_outlet(
            StreamHeader(
                name,
                "EEG",
                eeg + other,
                recording.rate_hz,
                "double64",
                recording.columns,
                ("EEG",) * eeg + ("Misc",) * other,
                ("microvolts",) * eeg + ("",) * other,
                source_id,
                notes={
                    "simulated": str(recording.simulated).lower(),
                    "cap": recording.cap,
                    "envelope": recording.envelope,
                    "subject": recording.subject,
                },
            )
        )
        self._columns = ("marker", DURATION_LABEL)[: 1 + any(event.duration_s for event in self._events)]
        self._markers = lsl.open_outlet(
            StreamHeader(
                f"{name}-markers",
                "Markers",
                len(self._columns),
                0,
                "string",
                self._columns,
                source_id=f"{source_id}-markers",
            )
        )

    def run(self, stop: threading.Event, wait: bool = True, progress: Progress = no_progress) -> None:
        """With `wait`, nothing is sent until someone listens, so that they get every sample."""
        while wait and not self._eeg.have_consumers():
            progress("Waiting for a receiver", 0)
            if stop.wait(PUSH_S):
                return
        recording, events = self._recording, self._events[::-1]
        zero_s = lsl.local_clock()
        for segment in recording.segments:
            for block, times_s in segment.blocks(range(len(recording.columns))):
                sent = 0
                while sent < len(block):
                    now_s = lsl.local_clock() - zero_s
                    while events and events[-1].onset_s <= now_s:
                        self._push(events.pop(), zero_s)
                    due = int(np.searchsorted(times_s, now_s, "right"))
                    if due > sent:
                        self._eeg.push_chunk(block[sent:due], (zero_s + times_s[sent:due]).tolist())
                        sent = due
                    progress("Streaming", now_s / recording.seconds)
                    if sent < len(block) and stop.wait(PUSH_S):
                        return
        for event in events[::-1]:
            if event.onset_s <= recording.seconds + 1e-6:
                self._push(event, zero_s)
        stop.wait(_LINGER_S)  # closing the outlet discards what its receivers have not read

    def _push(self, event: Event, zero_s: float) -> None:
        self._markers.push_sample([event.text, f"{event.duration_s:g}"][: len(self._columns)], zero_s + event.onset_s)
