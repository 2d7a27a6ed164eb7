"""Each trial's scene, the order of trials, and staircases, with no session."""

import json
import re

import numpy as np
import pytest
from scipy import signal

from aadstream.devices.sound_cards import Output
from aadstream.errors import InputError, Warnings
from aadstream.study import logbook, preparation
from aadstream.study.balance import balanced, participant_number
from aadstream.study.cautions import cautions
from aadstream.study.questions import answer_keys
from aadstream.study.scenes import prepare_sounds, scene_of
from aadstream.study.staircase import RANGES_DB, next_level_db, steps_of, threshold_db
from aadstream.study.study_file import read_study
from docs.measure.thresholds import errors_db
from tests.conftest import ROOT
from tests.study.test_protocols import TWO, write_study


def test_a_column_goes_before_the_condition_and_that_before_the_study_in_the_sound_itself(tmp_path):
    keys = 'snr = 10\n[conditions.a]\nsteering = "off"\n[conditions.b]\nsteering = "off"\nsnr = 0\nangles = [90, -10]'
    rows = ["left,3,a,,,", "left,3,b,,,", "left,3,b,-6 dB,8,10|-90"]
    protocol, settings = read_study(write_study(tmp_path, rows, ",condition,SNR (dB),balance,angles", keys), {})
    sounds, which = prepare_sounds(protocol, settings, Output(), Warnings())
    heard = []
    for index, trial in enumerate(protocol.trials):
        sound = sounds[which[trial.number]]
        source = sound.source.only(index, scene_of(protocol, trial, settings.sound.scene).part_factors)
        parts, _ = source.open(3 * source.rate_hz)()
        ears_db = np.array([10 * np.log10(np.mean(part[:, :2] ** 2, axis=0)) for part in parts])
        left, right, noise = (10 * np.log10(np.mean(part[:, :2] ** 2)) for part in parts)
        heard.append(((left + right) / 2 - noise, left - right, signal.correlate(*parts[0][:, :2].T).argmax()))
        assert sound.aid.loudest_input_dbfs > ears_db.max()
    snrs, balances, left_ear_lags = np.transpose(heard)
    assert snrs == pytest.approx([10, 0, -6], abs=0.7) and balances == pytest.approx([0, 0, 8], abs=1.5)
    assert left_ear_lags[1] < left_ear_lags[0] < left_ear_lags[2]  # the left talker is at 60, 90 and 10 degrees


def test_the_check_names_copied_columns_and_prints_a_schedule(cli, tmp_path):
    rows = [f"left,2,{snr},x,7,a" for snr in (-3, 12)]
    study = write_study(tmp_path, rows, ",snr,Bedingung,trial,note_gain", "shuffle = true\n" + TWO)
    out = cli("study", study, "--check", "--participant", "P02").out
    assert "only copied to the results: Bedingung, table_trial, note_gain." in out
    for trial in balanced(read_study(study, {})[0], "P02").trials:
        assert re.search(rf"{trial.number} +left +{trial.condition} +{trial.scene.snr:g} +0 +60,-60 +12", out)
    study.write_text("blind = true\n" + study.read_text())
    assert "-3 " not in cli("study", study, "--check", "--participant", "P02").out


@pytest.mark.parametrize("name", ["P03", "P03_s1", "site2_P03", "sub-03_ses-01", "2026-VP3-b2", "S3_T2", "x3"])
def test_the_participants_number_is_theirs_and_not_the_sessions(name):
    assert participant_number(name) == 3


def test_shuffling_keeps_the_blocks_and_is_the_same_on_resuming(tmp_path):
    study = write_study(tmp_path, ["left,2,A"] * 6 + ["right,2,B"] * 6, ",block", "shuffle = true\n" + TWO)
    orders = [balanced(read_study(study, {})[0], name).order for name in ("P1", "P2")]
    assert orders[0] != orders[1] and all(set(order[:6]) == set(range(1, 7)) for order in orders)

    flags = {"out": tmp_path / "P1", "output_device": "none"}
    place, _ = preparation.open_place(preparation.new_study(study, "P1", flags, True), Warnings())
    place.folder.mkdir()
    place.setup.store(place.folder, place.folder)
    logbook.Logbook(place.folder, place.folder, place.plan).ended({"trial": orders[0][0], "completed": True})

    def resume():
        asked = preparation.new_study(study, "", flags, False)
        return preparation.open_place(preparation.resumed_study(asked, study, flags, False, Warnings()), Warnings())[0]

    assert tuple(trial.number for trial in resume().waiting) == orders[0][1:]
    plan = json.loads((place.folder / "study.json").read_text())
    for trial in plan["trials"]:  # as if the ID had been read as another number
        trial["condition"] = {"a": "b", "b": "a"}[trial["condition"]]
    (place.folder / "study.json").write_text(json.dumps(plan))
    assert resume().plan["trials"] == plan["trials"]
    study.write_text(study.read_text().replace("shuffle = true", ""))
    with pytest.raises(InputError, match="shuffle"):
        resume()


@pytest.mark.parametrize(
    "answers, keys",
    [
        (["she", "he"], [1, 2]),
        (["2", "3", "4"], [2, 3, 4]),
        (["3 apples", "2 apples", "none"], [3, 2, 1]),
        (["-1", "1", "1.5"], [2, 3, 4]),
        (["room 2", "room 1"], [3, 4]),
    ],
)
def test_typing_a_number_never_chooses_an_answer_with_another(answers, keys):
    assert answer_keys(answers) == keys


def test_conditions_are_dealt_out_evenly_over_a_column_and_a_confound_is_named(tmp_path):
    rows = [f"{side},2,{snr}" for snr in (6, -3, -3, 6) for side in ("left", "right")]
    protocol, settings = read_study(write_study(tmp_path, rows, ",snr", TWO), {})
    for name in ("P1", "P2", "P3"):
        trials = balanced(protocol, name).trials
        assert len({(trial.attend, trial.scene.snr, trial.condition) for trial in trials}) == 8
    protocol, settings = read_study(write_study(tmp_path, ["left,2,6", "right,2,"] * 2, ",snr", TWO), {})
    side, quiet = cautions(balanced(protocol, "P1"), settings.sound.scene, "P1")
    assert "Each side has only one snr" in side and quiet.endswith("no noise: 2, 4.")


def test_what_would_be_missed_is_said(tmp_path):
    keys = 'snr = 3\n[text]\nlanguage = "de"\nleft = "Links"\nrest = "Pause"'
    protocol, settings = read_study(write_study(tmp_path, ["left,2,0"], ",snr", keys), {})
    language, snr, number = cautions(balanced(protocol, "P2"), settings.sound.scene, "P2_s1")
    assert "lacks instructions, wait, proceed, done." in language and "own snr" in snr and "participant 2" in number


@pytest.mark.parametrize("variable", ["snr", "balance"])
def test_a_staircase_never_plays_a_part_above_the_stated_level(tmp_path, variable):
    other = "balance = 4" if variable == "snr" else "snr = -5"
    study = write_study(tmp_path, ["right,2,a b"], ",words", f'{other}\n[adaptive]\nvariable = "{variable}"')
    protocol, settings = read_study(study, {})
    protocol = balanced(protocol, "P1")
    for level_db in np.linspace(*RANGES_DB[variable], 19):
        left, right, noise = scene_of(protocol, protocol.trials[0], settings.sound.scene, level_db).parts_db
        assert max(left, right, noise) == 0
        assert ((left + right) / 2 - noise if variable == "snr" else right - left) == pytest.approx(level_db)


@pytest.mark.parametrize("words, chance, true_db", [(5, 0.0, -12), (5, 0.0, 9), (1, 0.25, -7)])
def test_thirty_trials_find_a_known_threshold_without_bias(words, chance, true_db):
    errors = errors_db(words, chance, true_db, slope_per_db=0.5, tracks=80, seed=1)
    assert len(errors) == 80 and abs(np.mean(errors)) < 0.5 and np.std(errors) < 2


def test_a_staircase_goes_on_from_its_rows_and_has_no_threshold_until_it_has_turned(tmp_path):
    study = write_study(tmp_path, ["left,2,?,a|b|c|d,a"], ",question,answers,correct", '[adaptive]\nvariable = "snr"')
    protocol = read_study(study, {})[0]
    book = logbook.Logbook(tmp_path, tmp_path, logbook.describe(protocol, "P1"))
    for level_db, correct, completed in [(5, True, True), (2.6, False, False), (2.6, False, True)]:
        book.ended({"trial": 1, "completed": completed, "correct": correct, "staircase_db": level_db})
    steps = steps_of(logbook.read_plan(tmp_path), logbook.read_rows(tmp_path))
    assert steps == [(5, 1, 0.25), (2.6, 0, 0.25)]
    assert (next_level_db(protocol.adaptive, steps), threshold_db(protocol.adaptive, steps)) == (5.6, None)


def test_the_threshold_example_is_in_order(cli):
    assert "decoded 15, off 15" in cli("study", ROOT / "replay" / "threshold" / "study.toml", "--check").out
