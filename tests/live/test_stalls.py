"""A wireless amplifier that stalls and catches up, from a file and live."""

import numpy as np
import pytest

import aadstream
from aadstream.recordings.streaminfo import StreamHeader, marker_header
from aadstream.recordings.xdf.writer import XdfWriter
from aadstream.simulation.listener import Effects, Listener
from tests.rig import Live, WirelessAmplifier, until
from tests.support import DEMO_MODEL, assert_same_posteriors, column, decisions, summary


def test_a_file_with_stalls_replays_like_one_without(cli, tmp_path):
    listener = Listener(3, 0, 256, Effects(attention=6))
    eeg = np.vstack([listener.process(side, np.ones((8 * 256, 2))) for side in (1, -1)])
    index = np.arange(len(eeg))
    header = StreamHeader("headset", "EEG", 65, 256, "float32", (*listener.channels, "Counter"))
    for name, stall_s in (("steady", 0), ("stalls", 0.25)):
        stamps_s = (index // 5 + 1) * 5 / 256
        for start_s in (5, 10, 15):
            stamps_s[(stamps_s > start_s) & (stamps_s < start_s + stall_s)] = start_s + stall_s
        writer = XdfWriter(tmp_path / f"{name}.xdf")
        writer.append(writer.add_stream(header), 1000 + stamps_s, np.column_stack([eeg, index]))
        cues = writer.add_stream(marker_header("cues"))
        writer.append(cues, np.array([1000.04, 1008.04]), np.array([["left"], ["right"]]))
        writer.close()
        result = cli("replay", tmp_path / f"{name}.xdf", "--model", DEMO_MODEL, "--rt60", 0, "--out", tmp_path / name)
        assert result.code == 0
    steady, stalls = decisions(tmp_path / "steady"), decisions(tmp_path / "stalls")
    assert summary(tmp_path / "stalls")["eeg_gaps"] == 0
    for name in ("status", "p_left", "label"):
        assert [row[name] for row in stalls] == [row[name] for row in steady]
    np.testing.assert_allclose(column(stalls, "time_s"), column(steady, "time_s"), atol=0.003)


@pytest.mark.realtime
def test_live_stalls_are_no_gaps_a_loss_is_one_and_the_replay_agrees(tmp_path):
    """The amplifier's stamps follow from its plan, and not from how fast this machine sends them."""
    with (
        WirelessAmplifier(stalls=[(2, 2.25), (3, 5)], losses=[(7, 7.03)]) as amp,
        Live(tmp_path / "run", "--stream", amp.name, "--rt60", 0) as live,
    ):
        live.row(status="ok", time_s=lambda time_s: time_s > 9)
        until(lambda: sum(row["status"] == "ok" for row in live.rows()) > 20)
        rows = live.finish(interrupt=True)
    assert summary(live.folder)["eeg_gaps"] == 1
    assert not [row for row in rows if 2 < row["time_s"] < 6.9 and row["status"] in ("gap", "warmup")]
    assert [row for row in rows if 3 < row["time_s"] < 5 and (row["status"], row["steer"]) == ("stale", 0.5)]
    assert aadstream.replay(live.folder / "session.xdf", DEMO_MODEL, tmp_path / "again")["eeg_gaps"] == 1
    assert_same_posteriors(rows, decisions(tmp_path / "again"), 20)
