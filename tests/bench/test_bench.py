"""That the benchmark measures what it says. How fast anything is, is never asserted."""

import json
import subprocess

import pytest

from aadstream.bench.benchmark import missed_budgets, parse_budgets
from aadstream.cli.commands.bench import _print
from tests.interface import stored
from tests.support import AADSTREAM
from tests.test_interface import assert_holds


@pytest.mark.realtime
def test_it_measures_real_processes_and_fails_a_budget_that_cannot_be_met(jack, tmp_path, capsys):
    tmp_path /= "bench"
    words = ["bench", "--seconds", "2", "--json", "--out", tmp_path, "--block", "1024", "--budget", "hop_ms.p50=0"]
    done = subprocess.run(AADSTREAM + words, env=jack.env, capture_output=True, text=True)
    assert (done.returncode, "Missed: hop_ms.p50" in done.stderr) == (1, True), done.stderr
    result = json.loads(done.stdout)
    assert result == json.loads((tmp_path / "bench.json").read_text())
    assert_holds(stored(tmp_path), "bench")
    assert (tmp_path / "bench.png").read_bytes()[1:4] == b"PNG"
    _print(result)
    assert "the bare pull would allow" in capsys.readouterr().out
    timed = [
        result[name]
        for name in ("eeg_to_steer_ms", "lsl_floor_ms", "audio_block_ms", "pull_ms", "hop_ms", "peer_hop_ms")
    ]
    for times in [*timed, *result["stages"].values()]:
        assert 0 < times["p50"] <= times["p99"] <= times["max"]
    assert result["samples"]["recorded"] == result["samples"]["sent"] > 4096
    assert result["audio_delay"]["chain_ms"] == pytest.approx(4.5, abs=0.1)
    assert result["audio_delay_ms"] >= 4.4 + 1024 / 48
    assert result["dropouts"] >= 0 and result["pass_through_dropouts"] >= 0
    assert result["replay_x_realtime"] > 0
    assert [list(points)[-1] for points in result["scaling"].values()] == ["256", "16384", "6", "512"]


def test_budgets(cli):
    budgets = parse_budgets(["hop_ms.p99=2", "replay_x_realtime = 30", "dropouts=0"])
    assert missed_budgets({"hop_ms": {"p99": 2}, "replay_x_realtime": 31, "dropouts": 0}, budgets) == []
    assert len(missed_budgets({"hop_ms": {"p99": 2.1}, "replay_x_realtime": 29, "dropouts": None}, budgets)) == 3
    cli("bench", "--budget", "hop_ms.p98=1").refused("Did you mean")
