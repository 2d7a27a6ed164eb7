"""The envelopes that a live session takes from its own sound."""

import tracemalloc
from types import SimpleNamespace

import numpy as np

from aadstream.live.sound.audio_process import HEARD_S
from aadstream.live.sound.heard_envelopes import LiveEnvelopes
from aadstream.live.sound.shared_memory import RingReader, SharedRing

RATE_HZ = 8000
BEGAN_S = 1000.0


def test_after_ten_minutes_without_eeg_they_are_in_time_and_cost_no_more_than_the_ring():
    heard = SharedRing(HEARD_S * RATE_HZ, 6)
    player = SimpleNamespace(listen=lambda: RingReader(heard), rate_hz=RATE_HZ, in_the_air_s=BEGAN_S)
    envelopes = LiveEnvelopes(player, "hilbert")
    tone = np.sin(2 * np.pi * 1000 * np.arange(RATE_HZ) / RATE_HZ)
    heard.write(np.zeros((RATE_HZ, 6)))
    envelopes.at(np.array([BEGAN_S + 0.5]))
    for second in range(1, 600):
        loudness = 1 if second == 597 else 0
        heard.write(np.tile(loudness * tone[:, None], 6))

    tracemalloc.start()
    found = envelopes.at(BEGAN_S + np.array([596.98, 597.05, 597.98, 598.05]))
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()

    np.testing.assert_allclose(found[:, 0], [0, 1, 1, 0], atol=0.05)
    assert peak_bytes < 10 * heard.rows.nbytes
