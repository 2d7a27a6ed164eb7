"""The joint results, from folders whose outcomes are known."""

import csv
import json
import re
import shutil
from xml.etree import ElementTree

import pytest

from aadstream.report.comparison import Labels, comparison_of
from aadstream.report.methods import methods_of
from aadstream.report.study_plots import comparison_plot
from aadstream.report.study_words import measures_of
from aadstream.study import joint, logbook
from aadstream.study.protocol import Rating
from aadstream.study.staircase import Adaptive
from tests.conftest import ROOT
from tests.report.studies import SCENE, figures_of, track, words_of, write_participant
from tests.support import summary

EFFORT = (Rating("effort", "How hard?"),)
RELEASED = ROOT / "tests" / "released" / "2" / "P01"


def means(outcome):
    return {condition: found["mean"] for condition, found in outcome["conditions"].items()}


def answers(*correct):
    return [{"condition": condition, "correct": one} for condition, one in zip(("on", "off"), correct, strict=True)]


def test_the_folder_that_holds_the_participants_may_hold_other_things(cli, tmp_path):
    for name in ("P10", "P2"):
        write_participant(tmp_path / name, answers(True, False))
    plan = logbook.read_plan(tmp_path / "P2") | {"participant": ""}
    (tmp_path / "calibration").mkdir()
    (tmp_path / "calibration" / logbook.PLAN).write_text(json.dumps(plan))
    (tmp_path / "bids").mkdir()
    assert cli("report", tmp_path, "--out", tmp_path / "joint").code == 0
    again = cli("report", tmp_path, "--out", tmp_path / "joint", "--force")
    assert "left out: bids, calibration, joint." in " ".join(again.out.split())
    assert summary(tmp_path / "joint")["participants"] == ["P2", "P10"]
    cli("report", tmp_path / "bids").refused("no participant's folder")
    cli("report", tmp_path / "P2", tmp_path / "calibration").refused("is a calibration")
    cli("report", tmp_path, tmp_path / "P2").refused("second folder of 'P2'")


@pytest.mark.parametrize(
    ("first_try", "heard_before"),
    [
        ({"completed": True, "start_s": 1.0}, True),
        ({"completed": False, "reason": "paused", "start_s": 1.0}, True),
        ({"completed": False, "reason": logbook.KILLED}, True),
        ({"completed": False, "reason": "paused"}, False),
    ],
)
def test_where_it_was_not_stored_earlier_tries_tell_what_was_heard_before(tmp_path, first_try, heard_before):
    folder = write_participant(tmp_path / "P1", [{"condition": "on"} | first_try, {"trial": 1, "condition": "on"}])
    rows, found = joint.join([folder])
    assert [row["heard_before"] for row in rows] == ["false", str(heard_before).lower()]
    assert found["heard_twice"] == ({"P1": [1]} if heard_before else {})


def test_results_are_given_with_and_without_the_trials_that_were_heard_twice(cli, tmp_path):
    rows = [
        {"condition": "on", "effort": 2},
        {"condition": "on", "effort": 6, "heard_before": True},
        {"condition": "off", "effort": 5, "heard_before": True},
    ]
    folder = write_participant(tmp_path / "P1", rows, ratings=EFFORT)
    assert cli("report", folder, "--out", tmp_path / "joint").code == 0
    found = summary(tmp_path / "joint")
    assert means(found["outcomes"]["effort"]) == {"on": 4, "off": 5}
    assert means(found["outcomes_heard_once"]["effort"]) == {"on": 2}
    words = words_of(tmp_path / "joint")
    assert "without trials heard twice | on | 4.0 | 2.0 | off | 5.0 | none | on minus off | -1.0 | none" in words
    assert "P1, trials 2, 3." in words
    assert "1 participant " in words and "1 participants" not in words


def test_a_scene_that_varies_within_a_condition_is_given_apart(cli, tmp_path):
    rows = []
    for condition, depth in (("on", 12), ("off", 6)):
        for snr in (None, 10, -5):
            right = snr != -5 or condition == "on"
            rows.append(SCENE | {"condition": condition, "depth": depth, "snr": snr, "correct": right})
    write_participant(tmp_path / "P1", rows)
    assert cli("report", tmp_path, "--out", tmp_path / "joint").code == 0
    by_scene = summary(tmp_path / "joint")["by_scene"]
    assert {setting: list(values) for setting, values in by_scene.items()} == {"snr": ["-5", "10", "none"]}
    assert means(by_scene["snr"]["-5"]["outcomes"]["correct"]) == {"on": 1, "off": 0}
    assert "SNR -5 dB | all trials | | on | 100% | | off | 0% |" in words_of(tmp_path / "joint")
    assert "no noise" in figures_of(tmp_path / "joint")["correct-by-snr.svg"]


def test_thresholds_come_first_with_their_tracks_and_paired_differences(cli, tmp_path):
    adaptive = Adaptive("snr")
    for name, on_db, off_db in (("P1", -9, -4), ("P2", -5, -2), ("P3", -100, 0)):
        rows = track("on", on_db, adaptive) + track("off", off_db, adaptive)
        write_participant(tmp_path / name, rows, adaptive=adaptive)
    result = cli("report", tmp_path, "--out", tmp_path / "joint")
    found = summary(tmp_path / "joint")
    thresholds = found["thresholds"]
    assert thresholds["conditions"]["off"]["each"] == pytest.approx({"P1": -4, "P2": -2, "P3": 0}, abs=0.5)
    assert thresholds["differences"][0]["each"] == pytest.approx({"P1": -5, "P2": -3}, abs=0.7)
    runaway = thresholds["tracks"]["P3"]["on"]
    assert (runaway["threshold_db"], runaway["at_limit"], runaway["levels_db"][-1]) == (None, True, -30)
    assert not thresholds["tracks"]["P3"]["off"]["at_limit"]
    assert found["by_scene"] == {}
    assert "did not turn twice: P3 (on)" in " ".join(result.err.split())
    assert "P3 | no threshold: it did not turn twice it reached the limit" in words_of(tmp_path / "joint")
    assert list(figures_of(tmp_path / "joint")) == ["thresholds.svg", "tracks.svg", "words_correct.svg"]
    assert "from 5 dB towards 50 % correct" in found["methods"]
    assert "Noise (babble) came from all around." in found["methods"]


def test_a_threshold_is_also_given_without_the_trials_that_were_heard_twice(tmp_path):
    adaptive = Adaptive("snr")
    known_already = SCENE | {"condition": "on", "staircase_db": -15, "words_correct": 1, "heard_before": True}
    folder = write_participant(tmp_path / "P1", [*track("on", -5, adaptive), known_already], adaptive=adaptive)
    thresholds = joint.join([folder])[1]["thresholds"]
    assert means(thresholds["heard_once"])["on"] == pytest.approx(-5, abs=0.3)
    assert means(thresholds)["on"] < means(thresholds["heard_once"])["on"] - 0.3


def test_thresholds_on_different_variables_are_not_averaged(tmp_path):
    for name, variable in (("P1", "snr"), ("P2", "balance")):
        write_participant(tmp_path / name, track("on", -5, Adaptive(variable)), adaptive=Adaptive(variable))
    found = joint.join([tmp_path / "P1", tmp_path / "P2"])[1]
    assert list(found["thresholds"]["conditions"]["on"]["each"]) == ["P1"]
    assert "P2 had another [adaptive] than P1" in found["warnings"][0]


def test_names_are_shown_as_typed_and_stay_guarded_in_the_table(cli, tmp_path):
    names = ("-5 dB $a$ <b>", "=右")
    rows = [{"condition": name, "correct": True} for name in names]
    write_participant(tmp_path / "P1", rows, conditions=names)
    assert cli("report", tmp_path, "--out", tmp_path / "joint").code == 0
    assert tuple(summary(tmp_path / "joint")["outcomes"]["correct"]["conditions"]) == names
    assert "-5 dB $a$ <b> minus =右 |" in words_of(tmp_path / "joint")
    drawn = list(ElementTree.fromstring(figures_of(tmp_path / "joint")["correct.svg"]).itertext())
    assert {*names, "Simulated EEG"} <= set(drawn)
    with (tmp_path / "joint" / "trials.csv").open(encoding="utf-8") as file:
        assert [row["condition"] for row in csv.DictReader(file)] == [f"'{name}" for name in names]


def test_a_share_is_drawn_within_its_range_and_long_names_do_not_overlap(tmp_path):
    names = [f"{number} " + "a very long name of a condition " * 2 for number in range(6)]
    for who in (0, 1):
        rows = [{"condition": name, "correct": bool((who + place) % 2)} for place, name in enumerate(names)]
        write_participant(tmp_path / f"P{who}", rows, conditions=names)
    participants = joint.read_participants([tmp_path / "P0", tmp_path / "P1"])
    outcome = joint.summarise(participants)["outcomes"]["correct"]
    assert outcome["conditions"][names[0]]["interval"][0] < -3
    comparison = comparison_of(measures_of(participants)["correct"], outcome, outcome, Labels(names))
    plot = comparison_plot([comparison], "")
    plot.draw_without_rendering()
    assert [axes.get_xlim() for axes in plot.axes] == [pytest.approx(ends, abs=0.07) for ends in ((0, 1), (-1, 1))]
    for axes, count in zip(plot.axes, (6, 15), strict=True):
        boxes = [label.get_window_extent() for label in axes.get_yticklabels()]
        assert [box.count_overlaps(boxes) for box in boxes] == [1] * count
        assert min(box.x0 for box in boxes) >= 0


def test_an_older_plan_joins_a_newer_one_and_only_a_real_difference_is_a_warning(tmp_path):
    newer = shutil.copytree(RELEASED, tmp_path / "P02")
    plan = logbook.read_plan(newer) | {"participant": "P02", "lead_in_s": 0.0, "adaptive": None, "order": []}
    for condition in plan["conditions"].values():
        condition["scene"] = dict.fromkeys(("snr", "balance", "angles", "depth"))
    (newer / logbook.PLAN).write_text(json.dumps(plan))
    assert joint.join([RELEASED, newer])[1]["warnings"] == []
    plan["conditions"]["sham"]["scene"]["snr"] = 0.0
    (newer / logbook.PLAN).write_text(json.dumps(plan))
    assert joint.join([RELEASED, newer])[1]["warnings"] == ["P02 had other conditions or ratings than P01."]


def test_a_rehearsal_among_real_participants_is_named(cli, tmp_path):
    write_participant(tmp_path / "P1", answers(True, False), simulated=False)
    write_participant(tmp_path / "pilot", answers(True, True))
    assert cli("report", tmp_path, "--out", tmp_path / "joint").code == 0
    assert "Leave out the rehearsals: pilot." in words_of(tmp_path / "joint")
    assert "Partly simulated EEG" in figures_of(tmp_path / "joint")["correct.svg"]


def test_the_methods_are_those_of_the_folders(tmp_path):
    def methods(*folders):
        participants = joint.read_participants(folders)
        return methods_of(participants, joint.summarise(participants))

    for name, rt60, snr in (("P1", 0.5, -3), ("P2", 0.7, 4)):
        rows = [SCENE | {"condition": "on", "snr": snr, "angles": "30,-45", "depth": 9, "level_db_spl": 61}]
        settings = {"rt60": rt60, "noise": "/home/somebody/cafe.wav", "level": 58, "ceiling": 80, "gain": -2}
        write_participant(tmp_path / name, rows, settings=settings, simulated=False, lead_in_s=1.5, ratings=EFFORT)
    text = methods(tmp_path / "P1", tmp_path / "P2")
    stated = [
        "2 participants",
        "of 0.5 s",
        "of 0.7 s",
        "30° and -45°",
        "(cafe.wav)",
        "SNR of -3 or 4 dB",
        "1.5 s before",
    ]
    stated += ["58 dB SPL", "80 dB SPL", "gain was -2 dB", "up to 9 dB", "effort from 1 to 7", "Student's t"]
    assert [words for words in stated if words not in text] == []
    assert not re.search("somebody|EEG was simulated|staircase|not calibrated", text)

    scene_not_in_rows = write_participant(tmp_path / "P3", answers(True, True), settings={"snr": 0})
    assert "Noise (babble) came from all around at an SNR of 0 dB." in methods(scene_not_in_rows)

    text = methods(RELEASED)
    stated = [
        "aadstream 0.1.0",
        "EEG was simulated",
        "no room",
        "no background noise",
        "not calibrated",
        "the cnn decoder",
    ]
    stated += ["60° and -60°", "up to 6 dB", "markov controller", "hid the conditions"]
    assert [words for words in stated if words not in text] == []


def test_an_edited_number_is_refused_by_its_place(cli, tmp_path):
    write_participant(tmp_path / "P1", [{"condition": "on", "effort": "high"}], ratings=EFFORT)
    cli("report", tmp_path, "--out", tmp_path / "joint").refused("'high'", "effort of trial 1")
