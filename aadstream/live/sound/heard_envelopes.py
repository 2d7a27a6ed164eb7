"""The talkers' envelopes in a live session."""

import numpy as np

from aadstream.audio.envelope import Envelope, sample_envelopes
from aadstream.live.sound.audio_process import HEARD_S, TALKERS
from aadstream.live.sound.player import Player
from aadstream.ring import RingBuffer
from aadstream.signals import Array


class LiveEnvelopes:
    """The envelopes of what was heard, looked up by time, so the EEG's and the audio's clocks may drift apart."""

    def __init__(self, player: Player, kind: str) -> None:
        self._player = player
        self._kind = kind
        self._reader = player.listen()
        self._zero_s = 0.0
        self._start()

    def _start(self) -> None:
        """Begin the envelopes at the frame that the reader takes next."""
        self._envelope = Envelope(self._kind, self._player.rate_hz)
        self._recent = RingBuffer(round(HEARD_S * self._envelope.rate_hz), 2)
        self._count = 0
        self._start_s = self._reader.position / self._player.rate_hz

    def at(self, times_s: Array) -> Array:
        """`times_s` are on the clock of `time.perf_counter`."""
        # Nobody asks while the amplifier is away. To filter all the sound of that time would stall the loop.
        if self._reader.skip_to_latest(HEARD_S * self._player.rate_hz):
            self._start()
        values = self._envelope.process(self._reader.take()[:, TALKERS])
        self._recent.write(values)
        self._count += len(values)
        if not self._count:
            return np.zeros((len(times_s), 2))
        zero_s = self._player.in_the_air_s
        jump_s = zero_s - self._zero_s
        self._zero_s += jump_s if abs(jump_s) > 0.1 else 0.1 * jump_s  # callbacks come unevenly
        first_s = self._zero_s + self._start_s + (self._count - len(self._recent)) / self._envelope.rate_hz
        return sample_envelopes(self._recent.latest(len(self._recent)), self._envelope.rate_hz, times_s - first_s)
