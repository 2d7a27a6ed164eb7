"""Whatever happens around a step of the amplifier's clock, its samples come back to their true times."""

from types import SimpleNamespace

import numpy as np
import pytest

from aadstream.devices import lsl
from aadstream.devices.amplifier import Amplifier
from aadstream.recordings.streaminfo import StreamHeader
from aadstream.settings.groups import SourceSettings

RATE_HZ = 256


@pytest.mark.parametrize("step_s", [-100, 100])
@pytest.mark.parametrize("held_s, lost_s", [(0, 0), (4, 0), (0, 0.5), (0, 3)])
def test_stamps_are_true_again_after_a_step_in_a_backlog_or_an_outage(monkeypatch, step_s, held_s, lost_s):
    inlet = SimpleNamespace(header=StreamHeader("amp", "EEG", 2, RATE_HZ, "float32", ("C3", "C4")), backlog=0)
    inlet.clock_offset_s = lambda: 0.0
    monkeypatch.setattr(lsl, "Inlet", lambda _: inlet)
    amplifier = Amplifier(None, SourceSettings())
    breaks = 0
    for true_s in np.arange(40 * RATE_HZ).reshape(-1, 16) / RATE_HZ:
        if 5 <= true_s[0] < 5 + lost_s:
            continue
        stepped = true_s[0] >= 5
        now_s = max(true_s[-1], 5 + held_s if stepped else 0) + 0.005
        monkeypatch.setattr(lsl, "local_clock", lambda now_s=now_s: now_s)
        stamps_s = true_s + (step_s if stepped else 0)
        inlet.pull = lambda *_, stamps_s=stamps_s: (np.zeros((16, 2)), stamps_s)
        chunk = amplifier.pull(0, 1)
        breaks += len(chunk.breaks) if chunk else 0
    assert breaks >= 1 and chunk.stamps_s[-1] == pytest.approx(true_s[-1], abs=0.02)
