"""Files as each format version stored them, from simulated EEG. They are never edited."""

import json
import shutil

import numpy as np
import pytest
import pyxdf

from aadstream.devices.headphones import read_calibrations
from aadstream.evaluation.experiment import load_experiment
from tests.conftest import ROOT
from tests.support import column, decisions, summary


@pytest.mark.parametrize("folder", sorted((ROOT / "tests" / "released").iterdir()), ids=lambda folder: folder.name)
def test_what_was_stored_still_opens_and_gives_the_same_decisions(cli, folder, tmp_path):
    assert cli("replay", "--config", folder / "session.toml", "--out", tmp_path).code == 0
    streams = pyxdf.load_xdf(folder / "session.xdf")[0]
    stored = next(stream["time_series"] for stream in streams if stream["info"]["type"] == ["Decisions"])
    rows = decisions(tmp_path)[: len(stored)]
    np.testing.assert_allclose(np.transpose([column(rows, "p_left"), column(rows, "steer")]), stored[:, :2], atol=1e-5)
    assert (rows[-1]["status"], rows[-1]["label"], summary(tmp_path)["settings"]["depth"]) == ("ok", "left", 20)
    assert any("will calm it" in text for text in summary(tmp_path)["warnings"]) == (folder.name == "1")
    assert sum("Training it again" in text for text in summary(tmp_path)["warnings"]) == (int(folder.name) < 4)
    assert load_experiment([folder / "experiment.toml"], []).decoders[0].is_pooled


def test_a_stored_study_still_opens(cli, tmp_path, monkeypatch):
    folder = shutil.copytree(ROOT / "tests" / "released" / "2", tmp_path / "study")
    again = cli("study", folder / "study.toml", "--participant", "P01", "--out", folder / "P01", "--resume")
    again.refused("Every trial", "is finished")
    assert cli("report", folder / "P01", "--out", tmp_path / "joint").code == 0
    assert summary(tmp_path / "joint")["outcomes"]["effort"]["conditions"]["sham"]["each"] == {"P01": 2}
    assert cli("export", folder / "P01", "--bids", tmp_path / "bids").code == 0
    assert "answer=the bus" in next((tmp_path / "bids").rglob("*_events.tsv")).read_text("utf-8")
    monkeypatch.setenv("AADSTREAM_LEVELS", str(folder / "levels.json"))
    assert read_calibrations()["Example headphones, ALSA"].full_scale_db == (100, 102.5)


def test_a_stored_threshold_study_and_its_export_still_open(cli, tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "released" / "4", tmp_path / "study")
    resumed = cli("study", folder / "study.toml", "--out", folder / "P01", "--resume", "--check")
    assert resumed.code == 0 and "The schedule of P01" in resumed.out
    cli("study", folder / "study.toml", "--out", folder / "P01", "--resume", "--gain", 0).refused("--gain -6")
    assert cli("report", folder / "P01", "--out", tmp_path / "joint").code == 0
    track = summary(tmp_path / "joint")["thresholds"]["tracks"]["P01"]["closed"]
    assert track == summary(folder / "joint")["thresholds"]["tracks"]["P01"]["closed"] and track["threshold_db"] < 0
    exported = json.loads(cli("inspect", next(folder.rglob("*.vhdr")), "--json").out)
    assert (exported["events"]["left"], exported["events"]["words=3/4"]) == (5, 1)
