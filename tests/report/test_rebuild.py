"""`aadstream report`, and the inputs that would flatter a run's figures."""

import base64
import csv
import io
import json
import re
import shutil

import numpy as np
import pytest
import soundfile

import aadstream
from aadstream.audio.measures import BenefitMeter
from aadstream.decoding.decisions import Decision
from aadstream.errors import Warnings
from aadstream.recordings.recording import Trial
from aadstream.session.outcome import Heard, conclude
from aadstream.session.track import Track, as_heard
from tests.conftest import ROOT
from tests.support import DEMO_MODEL, decisions, noise, summary

FIGURES = "accuracy", "attended_share", "false_switches_per_min", "switch_s", "comfort", "sir_gain_db", "estoi_after"


@pytest.fixture(scope="module")
def replayed(listener, tmp_path_factory):
    folder = tmp_path_factory.mktemp("replayed")
    aadstream.replay(listener, DEMO_MODEL, folder, controller="hmm", rt60=0, head="ears")
    return folder


@pytest.fixture
def run(replayed, tmp_path):
    return shutil.copytree(replayed, tmp_path / "run")


def test_the_same_figures_come_out_again_and_the_first_ones_are_kept(cli, run):
    before = summary(run)
    assert cli("report", run).code == cli("report", run).code == 0
    assert [summary(run)[name] for name in FIGURES] == pytest.approx([before[name] for name in FIGURES], abs=0.1)
    assert json.loads((run / "summary-earlier.json").read_text()) == before


def test_a_killed_run_that_was_bypassed_gets_the_figures_of_what_was_heard(cli, run):
    whole, rows = summary(run), decisions(run)
    with (run / "decisions.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0], lineterminator="\n")
        writer.writeheader()
        writer.writerows(row | ({"depth_db": 0, "applied": 0.5} if row["time_s"] > 19 else {}) for row in rows)
        file.write("40.06,0.1")
    (run / "summary.json").unlink()
    known = "format", "created", "mode", "source", "simulated", "model", "model_sha256", "settings"
    (run / "start.json").write_text(json.dumps({name: whole[name] for name in known}))
    result, found = cli("report", run), summary(run)
    assert "bypassed for 21 s" in result.out and "table gives the two parts apart" in (run / "report.html").read_text()
    assert (found["bypassed"]["sir_gain_db"], found["bypassed"]["attended_share"]) == (pytest.approx(0, abs=0.05), 0)
    assert 0 < found["sir_gain_db"] < found["steered"]["sir_gain_db"]
    assert found["attended_share"] == pytest.approx(found["steered"]["attended_share"] * 19 / 40, abs=0.01)
    assert found["accuracy"] == pytest.approx(whole["accuracy"])


@pytest.mark.parametrize(
    ("beamformer", "seconds", "heard_s", "words"),
    [
        ("adaptive", 45, (10, 40), "From 10 s into the run, when the beams have settled."),
        ("adaptive", 12, (7, 12), "From 7 s into the run, which was too short for the beams to settle."),
        ("das-mask", 45, (0, 30), "From 0 s into the run."),
    ],
)
def test_a_run_with_real_microphones_is_played_from_when_its_beams_settled(
    cli, run, beamformer, seconds, heard_s, words
):
    stored, ears = summary(run), 0.1 * noise(seconds * 8000, 2)
    stored["settings"] |= {"input_device": "microphones", "beamformer": beamformer}
    (run / "summary.json").write_text(json.dumps(stored))
    soundfile.write(run / "output.wav", ears, 8000, "FLOAT")
    assert cli("report", run).code == 0
    page = (run / "report.html").read_text("utf-8")
    clip, _ = soundfile.read(io.BytesIO(base64.b64decode(re.search(r'audio/flac;base64,([^"]+)', page)[1])))
    assert np.corrcoef(clip.ravel(), ears[heard_s[0] * 8000 : heard_s[1] * 8000].ravel())[0, 1] > 0.999
    assert words in page


def test_a_folder_of_the_first_release_with_and_without_its_summary(cli, tmp_path):
    run = shutil.copytree(ROOT / "tests" / "released" / "1" / "run", tmp_path / "run")
    before = summary(run)
    assert cli("report", run, "--out", tmp_path / "new").code == 0
    assert [summary(tmp_path / "new")[name] for name in ("accuracy", "sir_gain_db", "hops", "created")] == [
        pytest.approx(before["accuracy"]),
        pytest.approx(before["sir_gain_db"], abs=0.1),
        before["hops"],
        before["created"],
    ]
    cli("report", run, "--out", tmp_path / "new").refused("--force")
    (run / "summary.json").unlink()
    assert (cli("report", run).code, summary(run)["accuracy"]) == (0, pytest.approx(before["accuracy"]))
    cli("report", tmp_path / "new").refused("holds no decisions")


def concluded(folder, p_left, trials, status=lambda time_s: "ok", heard=None):
    track = Track()
    track.extend([as_heard(Decision(t, p_left, p_left, status(t)), 12) for t in np.arange(320) / 16])
    return conclude(folder, {}, track, trials, heard or Heard(16_000), Warnings(), None).summary


def test_a_label_of_one_sample_or_of_one_side_or_a_decoder_that_never_answers_flatters_nothing(tmp_path):
    both = [Trial(0, 10, "left"), Trial(10, 20, "right")]
    assert [concluded(tmp_path, 1.0, [Trial(5, 5.01, "left")])[name] for name in FIGURES] == [None] * 7
    assert "Only one side" in concluded(tmp_path, 1.0, both[:1])["warnings"][0]
    assert concluded(tmp_path, 0.5, both[1:])["accuracy"] == 0
    lucky = concluded(tmp_path, 1.0, both, lambda time_s: "ok" if time_s < 2 else "artifact")
    assert (lucky["accuracy"], lucky["warnings"]) == (1, ["The accuracy rests on 2 of the 20 labelled seconds."])


def test_a_beam_that_is_nearly_silent_or_silent_is_no_gain(tmp_path):
    left, right = noise(2, 32_000, 2)

    def benefit(kept, frames=32_000):
        meter, after = BenefitMeter(16_000), (kept * left, kept * right / 10)
        meter.add(np.array([[left, right, left + right], [*after, sum(after)]])[:, :, :frames], 0)
        return meter.result()

    assert benefit(0).sir_gain_db is benefit(1, 100).sir_gain_db is None
    assert (
        "itself turned down by 40 dB" in concluded(tmp_path, 1.0, [], heard=Heard(16_000, benefit(0.01)))["warnings"][0]
    )
