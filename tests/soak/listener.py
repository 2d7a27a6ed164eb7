"""The simulated listener of a soak, who follows the demo's talkers and changes sides twice a minute."""

import numpy as np

from aadstream.recordings.envelopes import talker_envelopes
from aadstream.shipped import DEMO_TALKERS
from aadstream.signals import ENVELOPE_CHANNELS
from aadstream.simulation.listener import Effects, Listener

SIDE_S = 30
EEG_COLUMNS = list(range(1, 64, 4))


class SoakListener:
    """Its samples have 16 channels of EEG, a counter, and the two envelopes."""

    def __init__(self, seed, rate_hz):
        self._listener = Listener(seed, 0, rate_hz, Effects(tracking=3))
        self.labels = (*(self._listener.channels[column] for column in EEG_COLUMNS), "Counter", *ENVELOPE_CHANNELS)
        self.rate_hz = rate_hz
        self.count = 0

    @property
    def side(self):
        return "left" if self.count // (SIDE_S * self.rate_hz) % 2 == 0 else "right"

    def samples(self, count):
        numbers = self.count + np.arange(count)
        envelopes = talker_envelopes(DEMO_TALKERS, "gammatone", numbers / self.rate_hz)
        eeg = self._listener.process(1 if self.side == "left" else -1, envelopes)
        self.count += count
        return np.column_stack([eeg[:, EEG_COLUMNS], numbers, envelopes]).astype(np.float32)
