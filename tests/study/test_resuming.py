"""A resumed study sounds as it did, or says that it does not."""

import json
import shutil

import pytest
import soundfile

from aadstream.devices.headphones import Calibration, store_calibration
from aadstream.devices.sound_cards import Output
from aadstream.errors import InputError, Warnings
from aadstream.study import logbook, preparation
from tests.conftest import ROOT
from tests.rig import Live, until
from tests.study.participant import trial_rows
from tests.study.test_protocols import write_study
from tests.support import DEMO_MODEL, level_db, noise, summary

AUDIOGRAM = ROOT / "aadstream" / "data" / "audiogram.csv"


def begin(path, **flags):
    """A folder as a session leaves it before its first trial."""
    flags = {"out": path.parent / "P01", "output_device": "none", "model": DEMO_MODEL} | flags
    place, _ = preparation.open_place(preparation.new_study(path, "P01", flags, False), Warnings())
    place.folder.mkdir()
    place.setup.store(place.folder, place.folder)
    logbook.Logbook(place.folder, place.folder, place.plan)


def resume(path, change=False, rehearsal=False, **flags):
    flags, warnings = {"out": path.parent / "P01"} | flags, Warnings()
    study = preparation.resumed_study(preparation.new_study(path, "", flags, rehearsal), path, flags, change, warnings)
    return study.settings, preparation.open_place(study, warnings)[0].setup, warnings


@pytest.fixture
def study(tmp_path):
    path = write_study(tmp_path, ["left,2", "right,2"], keys="snr = 5\ngain = -3\n")
    begin(path, gain=-20, audiogram=shutil.copy(AUDIOGRAM, tmp_path / "ears.csv"), depth=9, stream="cap")
    return path


def test_no_flag_needs_typing_again_and_typing_it_again_is_no_change(study):
    for flags in ({}, {"gain": -20, "audiogram": AUDIOGRAM, "snr": 5, "model": DEMO_MODEL, "level": 65}):
        settings, setup, warnings = resume(study, **flags)
        assert (settings.sound.fitting.gain, settings.sound.beams.depth, settings.source.stream) == (-20, 9, "cap")
        assert settings.sound.fitting.audiogram.read_bytes() == AUDIOGRAM.read_bytes()
        assert (settings.decoding.model, setup.changes, warnings) == (DEMO_MODEL, (), [])
    assert resume(study, stream="new cap")[0].source.stream == "new cap"


@pytest.mark.parametrize(
    "flags",
    [
        {"gain": 0},
        {"snr": 0},
        {"level": 70},
        {"depth": 12},
        {"rt60": 0.5},
        {"noise": "babble"},
        {"controller": "hmm"},
        {"model": ROOT / "tests" / "released" / "3" / "model.onnx"},
        {"audiogram": ROOT / "replay" / "study" / "trials.csv"},
    ],
    ids=lambda flags: next(iter(flags)),
)
def test_a_contradiction_is_refused_by_name_unless_it_is_meant(study, flags):
    (name,) = flags
    with pytest.raises(InputError, match=f"was run with --{name} .*--change-settings"):
        resume(study, **flags)
    _, setup, warnings = resume(study, change=True, **flags)
    assert setup.changes[0].startswith(f"{name} from ") and setup.changes[0] in warnings[0]


def test_an_edited_study_file_contradicts_too_and_an_edited_audiogram_is_not_used(study):
    (study.parent / "ears.csv").write_text("frequency,left,right\n500,90,90\n2000,90,90\n")
    assert resume(study)[0].sound.fitting.audiogram.read_bytes() == AUDIOGRAM.read_bytes()
    with pytest.raises(InputError, match=r"--audiogram ears.csv, and would now get another ears\.csv"):
        resume(study, audiogram=study.parent / "ears.csv")
    with pytest.raises(InputError, match="--rehearse"):
        resume(study, rehearsal=True)
    study.write_text(study.read_text().replace("snr = 5", ""))
    with pytest.raises(InputError, match="--snr 5, and would now get none"):
        resume(study)


def test_another_length_of_the_rests_is_named(study):
    study.write_text(study.read_text().replace("snr = 5", "snr = 5\nrest_seconds = 10"))
    (warning,) = resume(study)[2]
    assert "begun with rest_seconds = 3, and goes on with 10" in warning


def test_a_conditions_fit_is_known_by_its_content(tmp_path):
    for seed, name in enumerate(("left.wav", "right.wav")):
        soundfile.write(tmp_path / name, 0.05 * noise(48_000, 2, seed=seed), 16_000)
    keys = '[conditions.on]\nsteering = "decoded"\nbeamformer = "learned"\nfit = ["left.wav", "right.wav"]\n'
    path = write_study(tmp_path, ["left,2,on"], ",condition", keys)
    begin(path)
    resume(path)
    shutil.copy(tmp_path / "left.wav", tmp_path / "right.wav")
    with pytest.raises(InputError, match="other recordings as a condition's fit"):
        resume(path)


def test_other_headphones_or_a_calibration_that_came_or_went_are_a_change(tmp_path, monkeypatch):
    monkeypatch.setenv("AADSTREAM_LEVELS", str(tmp_path / "levels.json"))
    path, device = write_study(tmp_path, ["left,2"]), "USB (hw:1,0), ALSA"
    monkeypatch.setattr(preparation, "find_output", lambda *_: Output(device))
    begin(path, output_device=None)
    device = "USB (hw:2,0), ALSA"
    assert resume(path)[0].devices.output_device == "USB (hw:1,0), ALSA"
    store_calibration(Output(device), Calibration((100.0, 100.0), "2026-01-01"))
    with pytest.raises(InputError, match="headphones uncalibrated, and would now get calibrated"):
        resume(path)
    device = "Speakers, ALSA"
    with pytest.raises(InputError, match="--output-device USB"):
        resume(path, output_device="Speakers")


@pytest.fixture
def old_study(tmp_path):
    """The released sample, as if it had been begun with --gain -20 and stopped after one trial."""
    folder = shutil.copytree(ROOT / "tests" / "released" / "2", tmp_path / "old")
    rows = (folder / "P01" / "trials.csv").read_text("utf-8").splitlines(keepends=True)
    (folder / "P01" / "trials.csv").write_text("".join(rows[:2]), "utf-8")
    facts = summary(folder / "P01")
    facts["settings"]["gain"] = -20.0
    (folder / "P01" / "summary.json").write_text(json.dumps(facts), "utf-8")
    return folder / "study.toml"


def test_a_folder_of_the_last_release_resumes_from_its_summary(old_study):
    settings, setup, warnings = resume(old_study)
    assert (settings.sound.fitting.gain, settings.levels.stated, setup.rehearsal, warnings) == (-20, [], True, [])
    with pytest.raises(InputError, match="--gain -20, and would now get 0"):
        resume(old_study, gain=0)
    folder = old_study.parent / "P01"
    before = logbook.read_rows(folder)
    book = logbook.Logbook(folder, folder / "part-2", logbook.read_plan(folder), ["gain from -20 to 0"])
    book.ended({"trial": 2})
    *kept, added = logbook.read_rows(folder)
    assert kept == [row | dict.fromkeys(logbook.LATER_COLUMNS, "") for row in before]
    assert added["changed_settings"] == "gain from -20 to 0"


def test_an_old_rehearsal_with_the_demos_model_resumes_with_todays(old_study):
    facts = summary(old_study.parent / "P01")
    facts["settings"]["model"] = "/old/site-packages/aadstream/data/demo.onnx"
    (old_study.parent / "P01" / "summary.json").write_text(json.dumps(facts), "utf-8")
    assert resume(old_study)[0].decoding.model == DEMO_MODEL


@pytest.mark.realtime
def test_the_gain_holds_across_sessions_and_a_change_shows_in_the_rows_and_the_reports(cli, tmp_path):
    path = write_study(tmp_path, ["left,3"] * 3, keys="cue_seconds = 0.1\nrest_seconds = 30\n")
    (tmp_path / "listener.toml").write_text("gain = -20")
    first = "--participant", "P01", "--rehearse", "--config", tmp_path / "listener.toml"
    for done, flags in enumerate([first, ["--resume"], ["--resume", "--gain", -10, "--change-settings"]], 1):
        with Live(tmp_path / "P01", path, *flags, command="study", model=None) as live:
            until((live.folder / "trials.csv").exists)
            until(lambda done=done: len(trial_rows(live.folder)) >= done)
            live.finish(interrupt=done < 3)
    ears = [soundfile.read(part / "output.wav")[0] for part in logbook.parts(live.folder)]
    energies_db = [level_db(one.ravel() * len(one) ** 0.5) for one in ears]
    assert [db - energies_db[0] for db in energies_db] == pytest.approx([0, 0, 10], abs=2)
    assert [row["changed_settings"] for row in trial_rows(live.folder)] == ["", "", "gain from -20 to -10"]
    assert cli("report", live.folder, "--out", tmp_path / "joint").code == 0
    for report in (live.folder, tmp_path / "joint"):
        assert "gain from -20 to -10" in (report / "report.html").read_text("utf-8")
