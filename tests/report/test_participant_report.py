"""A participant's report, from folders whose outcomes are known."""

import base64
import io
import re
import shutil

import numpy as np
import pytest
import soundfile

from aadstream.report.participant_report import write_participant_report
from aadstream.report.rebuild import rebuild
from aadstream.report.run_report import write_report
from aadstream.study import logbook
from aadstream.study.protocol import Rating
from aadstream.study.staircase import Adaptive
from tests.conftest import ROOT
from tests.report.studies import SCENE, figures_of, page_of, track, words_of, write_participant
from tests.support import noise

RATE_HZ = 24_000


@pytest.fixture
def resumed(tmp_path):
    """The stored participant, with a second part that repeats trial 2, and a third that was killed at once."""
    folder = shutil.copytree(ROOT / "tests" / "released" / "2" / "P01", tmp_path / "P01")
    plan = logbook.read_plan(folder)
    for trial in plan["trials"]:
        trial["copied"] = {}
    for name in ("part-2", "part-3"):
        (folder / name).mkdir()
    for name in ("decisions.csv", "summary.json"):
        shutil.copy(folder / name, folder / "part-2")
    row = {"trial": 2, "condition": "sham", "completed": True, "effort": 6, "answer": "-x", "start_s": 1, "stop_s": 3}
    logbook.Logbook(folder, folder / "part-2", plan).ended(row)
    logbook.Logbook(folder, folder / "part-3", plan).began({"trial": 1})
    return folder


def assert_covers_all_parts(folder):
    words = words_of(folder)
    assert "| closed | sham | Trials | 1 | 1 |" in words
    assert "Rating: effort | 2.0 | 6.0 |" in words
    assert "Without the trials that were heard twice" in words and "Rating: effort | 2.0 | |" in words
    assert "| -x | effort: 6 | | | heard before |" in words
    assert "Trial 1 was begun, and has no result" in words and "Part 3: The run did not end in good order" in words
    assert page_of(folder).count("posterior over time") == 2
    assert "n/a" not in words
    assert 'href="../report.html"' in page_of(folder / "part-2")


def test_the_end_of_a_later_session_reports_all_parts_by_condition(resumed):
    run = rebuild(resumed / "part-2", None, False, lambda task, done: None)
    assert write_report(run) == resumed / "report.html"
    assert_covers_all_parts(resumed)


@pytest.mark.parametrize("given", [".", "part-2"])
def test_the_command_reports_all_parts_though_one_left_nothing(cli, resumed, given):
    result = cli("report", resumed / given)
    assert result.code == 0 and "part-3" in result.err
    assert_covers_all_parts(resumed)


def test_a_blind_study_names_no_condition_until_the_reader_asks(resumed):
    write_participant_report(resumed, None)
    in_the_open, folded = page_of(resumed).split("<details>", 1)
    assert not re.search("sham|closed", in_the_open)
    assert "This study is blind" in folded.split("</summary>")[0]
    assert folded.count("</details>") == folded.count("<details>") + 1
    assert "<section" not in folded.rsplit("</details>", 1)[1]


def test_each_clip_is_its_trial_from_the_first_sound_on(tmp_path):
    rows = [{"condition": "on", "start_s": 12, "stop_s": 14}, {"condition": "off", "start_s": 15, "stop_s": 18}]
    folder = write_participant(tmp_path / "P1", rows)
    ears = np.zeros((20 * RATE_HZ, 2))
    sounding = [slice(12 * RATE_HZ, 14 * RATE_HZ), slice(17 * RATE_HZ, 18 * RATE_HZ)]
    for seed, stretch in enumerate(sounding):
        ears[stretch] = 0.1 * noise(*ears[stretch].shape, seed=seed)
    soundfile.write(folder / "output.wav", ears, RATE_HZ, "PCM_24")
    write_participant_report(folder, None)
    embedded = re.findall(r'audio/flac;base64,([^"]+)', page_of(folder))
    for content, stretch in zip(embedded, sounding, strict=True):
        clip, _ = soundfile.read(io.BytesIO(base64.b64decode(content)))
        assert np.corrcoef(clip.ravel(), ears[stretch].ravel())[0, 1] > 0.99


def test_a_participant_with_no_completed_trial_gets_a_report(tmp_path):
    rows = [{"condition": "on", "completed": False, "reason": "paused"}]
    folder = write_participant(tmp_path / "P1", rows, adaptive=Adaptive("snr"))
    write_participant_report(folder, None)
    assert "Trials that count 0 of 1" in words_of(folder) and "not completed: paused" in words_of(folder)


def test_thresholds_come_before_the_shares_and_scenes_are_given_apart(tmp_path):
    adaptive = Adaptive("balance")
    rows = track("on", -8, adaptive) + track("off", -2, adaptive)
    rows = [row | {"snr": 10 * (place % 2), "benefit": place % 2} for place, row in enumerate(rows)]
    folder = write_participant(tmp_path / "P1", rows, adaptive=adaptive)
    write_participant_report(folder, None)
    words = words_of(folder)
    assert float(re.search(r"on minus off \| (\S+)", words)[1]) == pytest.approx(-6, abs=0.7)
    assert list(figures_of(folder)) == ["tracks.svg", "trials.svg"]
    at_0_db, at_10_db = words.split("With SNR 0 dB")[1].split("With SNR 10 dB")
    assert "Predicted benefit | 0.00 | 0.00" in at_0_db and "Predicted benefit | 1.00 | 1.00" in at_10_db
    assert "With balance" not in words


def test_nothing_is_cut_off_with_many_ratings_and_long_names(browser, tmp_path):
    names = [f"condition_{number}_" + "with_a_long_name_" * 3 for number in range(6)]
    ratings = tuple(Rating(f"a_long_name_of_a_rating_{number}", "?") for number in range(8))
    rated = {rating.name: 3 for rating in ratings}
    rows = [SCENE | {"condition": name, "answer": "word" * 30} for name in names]
    folder = write_participant(tmp_path / "P1", [rows[0] | rated, *rows[1:]], conditions=names, ratings=ratings)
    browser.get(write_participant_report(folder, None).as_uri())
    overflowing = "return [...document.querySelectorAll('section, td, th')].filter(e => e.scrollWidth > e.clientWidth)"
    assert browser.execute_script(overflowing) == []
    assert "a_long_name_of_a_rating_7: 3" in browser.find_element("tag name", "main").text
