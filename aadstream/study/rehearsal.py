"""A simulated listener who follows the cues, in place of an amplifier."""

import threading
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from aadstream.devices import lsl
from aadstream.errors import Warnings
from aadstream.processes import in_background
from aadstream.recordings.caps import label_key
from aadstream.recordings.envelopes import talker_envelopes
from aadstream.recordings.streaminfo import eeg_header
from aadstream.schema import flat_values
from aadstream.settings.learning import Effects
from aadstream.settings.session_file import SessionSettings
from aadstream.signals import Side
from aadstream.simulation.listener import Listener
from aadstream.study.protocol import SIGNS, CuedTrial

EFFECTS = Effects(attention=3.0, tracking=3.0)
"""Plainer than the usual simulated listener's, so that a rehearsal of a few short trials works too."""
PUSH_S = 1 / 32
_OF_THE_AMPLIFIER = "stream", "channels", "box", "unit", "rate", "eeg_delay", "markers", "network"
"""A rehearsal warns of these, and does not refuse them, so that a lab can rehearse with its real session file."""


class Rehearsal:
    """Always the same person, so that a rehearsed calibration's model serves a rehearsed study.

    Where `channels` names electrodes that the listener lacks, others stand in for them.
    """

    def __init__(self, session: int, channels: tuple[str, ...] | None, envelopes: bool) -> None:
        self._listener = Listener(0, session, effects=EFFECTS)
        self._envelopes = envelopes
        own = [label_key(name) for name in self._listener.channels]
        channels = channels or self._listener.channels
        self._columns = []
        for place, key in enumerate(map(label_key, channels)):
            self._columns.append(own.index(key) if key in own else place % len(own))
        self.name = f"rehearsal-{uuid.uuid4().hex[:6]}"
        self._header = eeg_header(self.name, channels, (), self._listener.rate_hz, simulated="true")
        self._now: tuple[CuedTrial | None, Side | None, float] = None, None, 0.0
        """The trial, the attended side, and when its sound began."""
        self._calls = 0

    def prepare(self, trials: Sequence[CuedTrial]) -> None:
        """Works out the envelopes now, since that would hold up the EEG in a trial."""
        if self._envelopes:
            for trial in trials:
                talker_envelopes(trial.talkers, "gammatone", np.zeros(1))

    def attending(self, trial: CuedTrial, side: Side | None) -> None:
        """Is called at the cue, as the sound starts, at each change of side, and with None at the end."""
        last_trial, last_side, started_s = self._now
        self._calls = self._calls + 1 if trial is last_trial and last_side else 0
        if self._calls < 2:
            started_s = lsl.local_clock()
        self._now = trial, side, started_s

    def send(self, stop: threading.Event) -> None:
        outlet = lsl.open_outlet(self._header)
        rate_hz = self._listener.rate_hz
        zero_s = lsl.local_clock()
        sent = 0
        while not stop.wait(PUSH_S):
            due = int((lsl.local_clock() - zero_s) * rate_hz)
            stamps_s = zero_s + np.arange(sent, due) / rate_hz
            sent = due
            trial, side, started_s = self._now
            envelopes = np.ones((len(stamps_s), 2))
            if self._envelopes and trial and side:
                envelopes = talker_envelopes(trial.talkers, "gammatone", trial.offset_s + stamps_s - started_s)
            if len(stamps_s):
                eeg = self._listener.process(SIGNS[side], envelopes)
                outlet.push_chunk(np.ascontiguousarray(eeg[:, self._columns], np.float32), stamps_s.tolist())


@contextmanager
def rehearsing(settings: SessionSettings, rehearsal: Rehearsal | None, warnings: Warnings) -> Iterator[SessionSettings]:
    """The settings that find it, while it sends. With None, nothing changes."""
    if rehearsal is None:
        yield settings
        return
    stated = flat_values(settings)
    unused = [f"--{name.replace('_', '-')}" for name in _OF_THE_AMPLIFIER if stated[name]]
    if unused:
        warnings.add(f"A rehearsal has no amplifier, so it does not use {', '.join(unused)}.")
    lsl.library(network=False)
    with in_background(rehearsal.send, threading.Event()):
        own = {"stream": rehearsal.name, "network": False, "wait": 30.0}
        yield settings.changed(**(dict.fromkeys(_OF_THE_AMPLIFIER) | own))
