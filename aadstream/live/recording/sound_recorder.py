"""What was heard, as `output.wav`, whose seconds are those of the run."""

import threading
from pathlib import Path

import numpy as np

from aadstream.audio.level_meter import LevelMeter
from aadstream.devices.lsl import RunClock
from aadstream.files.appender import WavAppender
from aadstream.live.sound.audio_process import EARS, UNPROCESSED
from aadstream.live.sound.player import Player
from aadstream.session.clips import Clips

SILENCE = 2.0**-24
"""Anything smaller is written as zero."""
MOST_BEHIND_S = 0.1
"""Dropouts are made up for once they have cost this much. Less cannot be told from a callback that was only late."""


class SoundRecorder:
    """The sound card has its own clock, and loses time in a dropout.

    So silence is added where the device was gone or dropped out. In a study a dropout is made up for after its
    trial, since the silence between two trials is stretched or shortened.
    """

    def __init__(self, path: Path, player: Player, clock: RunClock) -> None:
        self.wav = WavAppender(path, player.rate_hz)
        calibration = player.sound.calibration
        self.levels = LevelMeter(player.rate_hz, calibration.full_scale_db if calibration else (0.0, 0.0))
        self.clips = Clips(player.rate_hz, player.sound.beamformer)
        self._player = player
        self._clock = clock
        self._heard = player.listen()
        self._restarts_seen = -1
        self._dropouts_seen = 0
        self._offset = 0
        """A frame's place in the file, less its place among all that were heard."""
        self._lock = threading.Lock()

    def time_of(self, heard_frame: int) -> float:
        """In the run and in the file, of a frame of the passage that is playing."""
        with self._lock:
            return (heard_frame + self._offset) / self._player.rate_hz

    def write(self) -> None:
        """All that was heard since the last call."""
        rate_hz = self._player.rate_hz
        rows = self._heard.take()
        if len(rows) == 0:
            return
        restarts = self._player.restarts
        restarted = restarts != self._restarts_seen
        dropouts = self._player.counts.dropouts
        has_trials = self._player.counts.asked > 0
        dropped_out = dropouts != self._dropouts_seen and not has_trials
        with self._lock:
            behind = round((self._player.zero_s - self._clock.perf_zero_s) * rate_hz) - self._offset
            shift = 0
            between_trials = self._player.paused and np.abs(rows[:, EARS]).max() < SILENCE
            lost_time = dropped_out and behind > MOST_BEHIND_S * rate_hz
            if restarted or between_trials or lost_time:
                shift = max(behind, 1 - len(rows))
            if shift == behind:
                self._restarts_seen = restarts
                self._dropouts_seen = dropouts
            self._offset += shift
        for written in range(0, shift, rate_hz):
            self.wav.append(np.zeros((min(rate_hz, shift - written), 2)))
        if shift < 0:
            rows = rows[-shift:]
        self.clips.add(self.wav.frames, rows[:, UNPROCESSED], rows[:, EARS])
        self.levels.add(rows[:, EARS])
        self.wav.append(rows[:, EARS])
