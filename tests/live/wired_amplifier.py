"""A real LSL outlet whose AUX channel records a JACK input, and is late by a known time.

Like any amplifier, it has a process of its own: `python -m tests.live.wired_amplifier NAME DELAY_S BLOCK`.
"""

import sys
import time
from collections import deque

import numpy as np

from aadstream.devices import lsl
from aadstream.devices.sound_cards import find_device, portaudio
from aadstream.recordings.streaminfo import eeg_header
from tests.support import EIGHT

RATE_HZ = 500
HOLD_S = 0.1
"""Samples are sent this long after their time, so that a callback which is late still reaches them."""


def run(name, delay_s, block_frames):
    """The samples follow the clock, and each block of sound is placed by the time of its callback. So when JACK
    drops a cycle, no later click moves."""
    lsl.library(network=False)
    device = find_device("system", "input")
    blocks = deque(maxlen=200)

    def callback(sound, *_):
        blocks.append((lsl.local_clock() + delay_s, sound[:, 0].copy()))

    def wire(stamps_s):
        volts = np.zeros(len(stamps_s))
        for start_s, sound in list(blocks):
            frames = np.round((stamps_s - start_s) * device.rate_hz).astype(int)
            inside = (frames >= 0) & (frames < len(sound))
            volts[inside] += sound[frames[inside]]
        return volts

    random = np.random.default_rng(0)
    with portaudio().InputStream(device=device.index, channels=1, blocksize=block_frames, callback=callback):
        outlet = lsl.open_outlet(eeg_header(name, EIGHT, ("AUX1",), RATE_HZ))
        print("ready", flush=True)
        zero_s = lsl.local_clock()
        sent = 0
        while True:
            time.sleep(0.04)
            due = int((lsl.local_clock() - HOLD_S - zero_s) * RATE_HZ)
            if due <= sent:
                continue
            stamps_s = zero_s + np.arange(sent, due) / RATE_HZ
            sent = due
            values = 10 * random.standard_normal((len(stamps_s), len(EIGHT) + 1))
            values[:, -1] += 20_000 + 300 * np.sin(2 * np.pi * 50 * stamps_s) - 1e5 * wire(stamps_s)
            outlet.push_chunk(values.astype(np.float32), stamps_s.tolist())


if __name__ == "__main__":
    run(sys.argv[1], float(sys.argv[2]), int(sys.argv[3]))
