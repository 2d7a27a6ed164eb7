import json

import numpy as np
import pytest

import aadstream
from aadstream.recordings.recording import Stimulus
from aadstream.training import statistics
from aadstream.training.examples import Example
from aadstream.training.scoring import TrialResult
from aadstream.training.splits import SPLITS, shuffle_labels
from tests.support import EIGHT, column, decisions, noise, planted, scored, summary, write_xdf


def example(target, subject="a", stimulus=None):
    return Example(np.zeros((164, 0)), np.ones(164, bool), target, subject, subject, stimulus or Stimulus())


def test_five_real_runs_train_a_model_that_replays_the_sixth(cli, data, tmp_path):
    """A motor task: it shows that the path works on real EEG, and says nothing about auditory attention."""
    *runs, sixth = (data / "eegbci" / f"S001R{run:02}.edf" for run in (3, 4, 7, 8, 11, 12))
    events, model = ("--events", "left=T1,right=T2"), tmp_path / "model.onnx"
    cli("train", *runs, "--out", model).refused("'T1' (8)", "--events")
    trained = json.loads(cli("train", *runs, *events, "--out", model, "--json").out)
    assert [point["window_s"] for point in trained["curve"]] == [0.13, 0.25, 0.5, 1, 2]
    assert trained["above_chance"] and trained["mesd_s"] > 0
    assert trained["states"] >= trained["controllers"]["markov"]["predicted"]["mesd_states"] >= 5
    chain = trained["controllers"]["markov"]["measured"]
    assert chain["benefit"] > 0.1 and chain["false_switches_per_min"] <= 1
    assert cli("replay", sixth, *events, "--model", model, "--out", tmp_path / "run").code == 0
    assert {path.name for path in (tmp_path / "run").iterdir()} == {
        "decisions.csv",
        "output.wav",
        "report.html",
        "summary.json",
    }
    assert summary(tmp_path / "run")["accuracy"] > 0.55
    assert "was trained on S001R03.edf" in cli("replay", runs[0], "--model", model, "--out", tmp_path / "seen").err


def test_a_model_at_chance_is_written_and_says_so_whenever_it_is_used(cli, tmp_path):
    recording, model = planted(tmp_path / "a.xdf", alpha=0), tmp_path / "model.onnx"
    result = cli("train", recording, "--out", model, "--json")
    assert (result.code, json.loads(result.out)["above_chance"]) == (0, False)
    assert "not above chance" in result.err
    for controller in ("markov", "hmm"):
        out = tmp_path / controller
        assert (
            "not above chance"
            in cli("replay", recording, "--model", model, "--out", out, "--controller", controller, "--rt60", 0).err
        )
        assert "not above chance" in (out / "report.html").read_text()
    cli("train", recording, "--out", model).refused("--force")
    cli("train", recording, "--out", recording, "--force").refused("also an input")


def test_many_windows_of_a_few_lucky_trials_are_not_above_chance():
    def lucky(trials):
        return [TrialResult(index % 2, 1000, 1000, 0.1 + 0.8 * (index % 2) + index / 1000) for index in range(trials)]

    assert [statistics.above_chance(lucky(trials)) for trials in (4, 6, 8)] == [False, False, True]
    rng = np.random.default_rng(0)
    guesses = [
        [TrialResult(i % 2, 100, 100 * int((p > 0.5) == i % 2), p) for i, p in enumerate(rng.random(20))]
        for _ in range(400)
    ]
    assert np.mean([statistics.above_chance(results) for results in guesses]) < 0.04


def test_too_little_or_repeated_data_is_refused(cli, tmp_path):
    two = planted(tmp_path / "a.xdf", trials=2)
    cli("train", two, "--out", tmp_path / "m.onnx").refused("1 left and 1 right")
    (tmp_path / "copy.xdf").write_bytes(two.read_bytes())
    cli("train", two, tmp_path / "copy.xdf", "--out", tmp_path / "m.onnx").refused("same EEG")
    cli("train", two, "--decoder", "cpn", "--out", tmp_path / "m.onnx").refused("Did you mean")
    events = [(4 * index, 0, ("left", "right")[index % 2]) for index in range(8)]
    flat = write_xdf(tmp_path / "flat.xdf", np.zeros((4096, 8)), EIGHT, 128, events)
    cli("train", flat, "--out", tmp_path / "m.onnx").refused("clean")
    cli("train", flat, "--decoder", "linear", "--out", tmp_path / "m.onnx").refused("--talkers")
    assert not (tmp_path / "m.onnx").exists()


def test_a_score_model_runs_beside_the_side_decoder(cli, tmp_path):
    side = aadstream.train(planted(tmp_path / "a.xdf"), tmp_path / "side.onnx", decoder="csp")
    options = {"decoder": "gadf-2d", "window": 1, "image_size": 16, "epochs": 6}
    score = aadstream.train(scored(tmp_path / "b.xdf", 50), tmp_path / "score.onnx", **options)
    assert side.card.above_chance and score.card.above_chance
    assert score.card.mae < score.card.mean_guess_mae
    words = ("replay", tmp_path / "a.xdf", "--out", tmp_path / "run", "--model")
    cli(*words, tmp_path / "score.onnx").refused("--score-model")
    assert cli(*words, tmp_path / "side.onnx", "--score-model", tmp_path / "score.onnx").code == 0
    scores = np.loadtxt(tmp_path / "run" / "scores.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(np.diff(scores[:, 0]), 1)
    assert summary(tmp_path / "run")["mean_score"] == pytest.approx(scores[:, 1].mean(), abs=0.001)


def test_envelopes_stay_aligned_for_ten_minutes_with_a_clock_that_runs_fast(tmp_path):
    """500.6 Hz declared as 500: by the end, counting samples would be 0.72 s off."""
    from aadstream.recordings.envelopes import talker_envelopes
    from aadstream.shipped import DEMO_TALKERS

    times_s = np.arange(round(600 * 500.6)) / 500.6
    heard = talker_envelopes(DEMO_TALKERS, "gammatone", times_s - 0.1)
    left = times_s // 30 % 2 == 0
    eeg = 20 * noise(len(times_s), 4) + np.where(left, *heard.T)[:, None] * [2, -2, 0, 0]
    events = [(30 * index, 0, ("left", "right")[index % 2]) for index in range(20)]
    path = write_xdf(tmp_path / "a.xdf", eeg, EIGHT[:4], 500, events, stamps=50 + times_s + 0.001 * noise(len(eeg)))
    model = aadstream.train(path, tmp_path / "m.onnx", decoder="linear", talkers=DEMO_TALKERS)
    assert model.card.curve[-1].accuracy == 1
    aadstream.replay(path, tmp_path / "m.onnx", tmp_path / "run", talkers=DEMO_TALKERS, rt60=0, head="ears")
    rows = decisions(tmp_path / "run")
    right = (column(rows, "p_left") > 0.5) == (column(rows, "label") == "left")
    assert right[-960:].mean() == pytest.approx(right[100:1060].mean(), abs=0.06)
    assert right[-960:].mean() > 0.75
    assert rows[-1]["time_s"] == pytest.approx(600, abs=0.07)


def test_trial_folds_are_whole_balanced_and_keep_repeats_together():
    examples = [example(index % 2, stimulus=Stimulus(f"part{index % 10}")) for index in range(20)]
    folds = SPLITS["trial"](examples, 5)
    assert sorted(index for fold in folds for index in fold.test) == list(range(20))
    for fold in folds:
        assert sum(examples[index].target for index in fold.test) == 2
        assert not {examples[i].stimulus for i in fold.train} & {examples[i].stimulus for i in fold.test}


def test_story_speaker_holds_out_only_stories_whose_speaker_tells_no_other():
    examples = [example(0, who, Stimulus("", f"story{n}", f"speaker{min(n, 3)}")) for who in "ab" for n in range(1, 5)]
    assert [fold.test for fold in SPLITS["story-speaker"](examples, 5)] == [(0, 4), (1, 5)]
    unseen = SPLITS["subject-story-speaker"](examples, 5)
    assert (len(unseen), unseen[0].train, unseen[0].test) == (4, (5, 6, 7), (0,))


def test_shuffled_labels_say_nothing_of_the_real_ones():
    targets = [0.0, 1.0] * 10
    assert np.corrcoef(targets, shuffle_labels(targets, 3))[0, 1] == pytest.approx(0)


def test_a_recording_is_read_again_only_if_a_later_one_lacks_a_channel(tmp_path):
    from aadstream.progress import no_progress
    from aadstream.training.data import Data, read_each
    from tests.support import EIGHT, noise, write_xdf

    paths = [write_xdf(tmp_path / f"{i}.xdf", noise(256, n, seed=i), EIGHT[:n], 128) for i, n in enumerate((8, 7, 8))]
    taken = []

    def take(index, recording, found):
        taken.append(index)
        return found.channels

    assert read_each(Data((paths[0], paths[2])).sources(), take, no_progress)[1] == [EIGHT] * 2
    assert read_each(Data(tuple(paths)).sources(), take, no_progress)[1] == [EIGHT[:7]] * 3
    assert taken == [0, 1, 0, 1, 2, 0]
