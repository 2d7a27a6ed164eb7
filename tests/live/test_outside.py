"""Steer from another program, and yesterday's model."""

import threading
import uuid

import numpy as np
import pytest
import pyxdf
import soundfile

from aadstream.devices import lsl
from aadstream.recordings.streaminfo import StreamHeader
from aadstream.study.logbook import read_rows
from aadstream.study.model_check import judge_trials
from aadstream.training.scoring import TrialResult
from tests.rig import FakeAmplifier, Live
from tests.support import DEMO_MODEL, summary


class Program:
    """Sends `value` ten times a second, unless that is None."""

    def __init__(self, value, name=None, channels=1, format="float32"):
        lsl.library(network=False)
        self.value, self.name, self._stop = value, name or f"steer-{uuid.uuid4().hex[:6]}", threading.Event()
        outlet = lsl.open_outlet(StreamHeader(self.name, "", channels, 0, format, source_id=uuid.uuid4().hex))
        self._thread = threading.Thread(target=self._run, args=(outlet,), daemon=True)
        self._thread.start()

    def _run(self, outlet):
        while not self._stop.wait(0.1):
            if (value := self.value) is not None:
                outlet.push_sample([value])

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()


@pytest.mark.realtime
def test_steer_is_followed_recorded_and_neutral_when_it_stops_or_is_nonsense(cli, tmp_path):
    name = f"steer-{uuid.uuid4().hex[:6]}"
    flags = "--steer-from", name, "--rt60", 0, "--wait", 60, "--events", "left=1,right=0"
    with FakeAmplifier(), Live(tmp_path / "run", *flags, model=None) as live:
        with Program(1.0, name) as program:
            at = live.row(status="ok", steer=1, applied="1.000000")
            for value, words in ((float("nan"), "no number"), (None, "no steer"), (1.5, "no number")):
                program.value = value
                at = live.row(at, status="stale", steer=0.5, detail=lambda text, words=words: words in text)
                program.value = 0.25
                at = live.row(at, status="ok", steer=0.25)
        at = live.row(at, status="stale", steer=0.5)
        with Program(0.0, name):
            live.row(at, status="ok", steer=0)
            rows = live.finish(interrupt=True)
    assert {row["label"] for row in rows} == {""}
    streams = [one for one in pyxdf.load_xdf(live.folder / "session.xdf")[0] if one["info"]["name"] == [name]]
    assert [set(np.nan_to_num(one["time_series"][:, 0], nan=-1)) for one in streams] == [{1, -1, 0.25, 1.5}, {0}]
    assert (summary(live.folder)["mode"], summary(live.folder)["model"]) == ("live", None)
    assert cli("report", live.folder).code == 0 and name in (live.folder / "report.html").read_text("utf-8")
    assert (
        cli("replay", live.folder / "session.xdf", "--model", DEMO_MODEL, "--rt60", 0, "--out", tmp_path / "b").code
        == 0
    )


@pytest.mark.realtime
def test_what_cannot_steer_is_refused(cli, tmp_path):
    def live(*flags):
        return cli("live", "--out", tmp_path / "run", "--output-device", "none", "--rt60", 0, "--steer-from", *flags)

    live("a", "--model", DEMO_MODEL).refused("Give one of them")
    with FakeAmplifier(), Program(None, channels=2) as two, Program(None, format="string") as words:
        live(two.name).refused("2 channels")
        live(words.name).refused("sends text")
        live("nobody").refused("the steer 'nobody'", two.name)
    assert not (tmp_path / "run" / "session.xdf").exists()


@pytest.mark.realtime
def test_a_study_is_steered_from_outside(tmp_path):
    for name, seed in (("a.wav", 0), ("b.wav", 1)):
        soundfile.write(tmp_path / name, np.random.default_rng(seed).uniform(-0.1, 0.1, 80_000), 16_000)
    rows = "".join(f"a.wav,b.wav,left,3,{name}\n" for name in ("on", "off", "sham"))
    (tmp_path / "trials.csv").write_text("left,right,attend,seconds,condition\n" + rows)
    (tmp_path / "s.toml").write_text(
        'trials = "trials.csv"\ncue_seconds = 0.2\nrest_seconds = 0\nrt60 = 0\ncontroller = "hmm"\n[conditions]\n'
        'on.steering = "decoded"\noff.steering = "off"\nsham.steering = "sham"\n'
    )
    with Program(0.9) as program:
        flags = tmp_path / "s.toml", "--participant", "P1", "--rehearse", "--steer-from", program.name
        with Live(tmp_path / "P1", *flags, command="study", model=None) as live:
            live.finish()
    shares = {
        row["condition"]: float(row["attended_share"]) for row in read_rows(live.folder) if row["completed"] == "true"
    }
    assert shares["on"] > 0.9 and shares["off"] == 0 and "sham" in shares
    assert "--controller has no effect with --steer-from" in live.log


@pytest.mark.realtime
def test_yesterdays_model_is_tested_on_the_trials_that_it_lists(cli, tmp_path):
    flags = "--rehearse", "--trials", 8, "--trial-seconds", 3, "--cue-seconds", 0.2, "--rest-seconds", 0, "--rt60", 0
    with Live(tmp_path / "today", *flags, command="calibrate") as live:
        live.finish()
    found = summary(live.folder)
    trials = found["model_check"]["trials"]
    assert [one["attend"] for one in trials] == [
        row["attend"] for row in read_rows(live.folder) if row["completed"] == "true"
    ]
    assert len(trials) == 8 and found["model_check"]["accuracy"] > 0.7 and "In 8 trials" in live.log
    assert not (live.folder / "model.onnx").exists()
    assert found["verdict"] in cli("report", live.folder).out
    assert "on which demo.onnx was tested" in (live.folder / "report.html").read_text("utf-8")
    cli("calibrate", "--model", DEMO_MODEL, "--out", tmp_path / "b", "--decoder", "csp").refused("only tests")


@pytest.mark.parametrize(
    ("left", "right", "good", "words"),
    [
        ([8, 7, 9, 8, 7, 8], [8, 9, 7, 8, 8, 7], True, "still works"),
        ([5, 4, 6, 5, 4, 6], [5, 6, 4, 5, 6, 4], False, "does NOT work today."),
        ([10] * 6, [3, 4, 3, 2, 4, 3], False, "leans to one side"),
        ([10, 1, 10, 2], [10, 10, 1, 9], False, "more --trials"),
        ([9, 9, 9], [9, 9, 9], False, "takes 8"),
    ],
)
def test_the_verdict_on_an_earlier_model(left, right, good, words):
    results = [TrialResult(1, 10, hits, hits / 10) for hits in left] + [
        TrialResult(0, 10, k, 1 - k / 10) for k in right
    ]
    verdict = judge_trials(results, 0.8, 1.0)
    assert verdict[0] == good and words in verdict[1]
