"""A recording published over LSL in real time, as an amplifier would."""

import threading
import uuid
from dataclasses import replace

import numpy as np

from aadstream.devices import lsl
from aadstream.progress import Progress, no_progress
from aadstream.recordings.labels import Labels
from aadstream.recordings.recording import Event, Recording
from aadstream.recordings.streaminfo import DURATION_LABEL, eeg_header, marker_header

PUSH_S = 0.01
_LINGER_S = 1.0


class Publisher:
    """The EEG as the stream `name`, and the events as `name-markers`, with the labels as left and right."""

    def __init__(self, recording: Recording, labels: Labels, name: str) -> None:
        self._recording = recording
        trials = labels.of(recording)
        channels = recording.other_channels  # their triggers go out with the EEG, and would otherwise come twice
        self._events = [one for one in recording.events if not labels.meaning(one.text) and one.origin not in channels]
        for trial in trials:
            self._events += [Event(trial.start_s, 0, trial.side), Event(trial.stop_s, 0, "stop")]
        self._events.sort(key=lambda event: round(event.onset_s, 6))
        source_id = f"aadstream-{uuid.uuid4().hex[:12]}"
        notes = {
            "simulated": str(recording.simulated).lower(),
            "cap": recording.cap,
            "envelope": recording.envelope,
            "subject": recording.subject,
        }
        header = eeg_header(name, recording.channels, recording.other_channels, recording.rate_hz, **notes)
        self._eeg = lsl.open_outlet(replace(header, format="double64", source_id=source_id))
        self._has_durations = any(event.duration_s for event in self._events)
        columns = ("marker", DURATION_LABEL) if self._has_durations else ("marker",)
        self._markers = lsl.open_outlet(marker_header(f"{name}-markers", f"{source_id}-markers", columns))

    def run(self, stop: threading.Event, wait: bool = True, progress: Progress = no_progress) -> None:
        """With `wait`, nothing is sent until someone listens, so that they get every sample."""
        while wait and not self._eeg.have_consumers():
            progress("Waiting for a receiver", 0)
            if stop.wait(PUSH_S):
                return
        recording = self._recording
        events = self._events[::-1]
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
        sample = [event.text]
        if self._has_durations:
            sample.append(f"{event.duration_s:g}")
        self._markers.push_sample(sample, zero_s + event.onset_s)
