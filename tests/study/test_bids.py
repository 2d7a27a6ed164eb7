"""What an export holds, and that aadstream and mne-bids read it back. All EEG is simulated."""

import csv
import json
import os
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import bids_validator_deno
import mne
import mne_bids
import numpy as np
import pytest
from deno import find_deno_bin

from aadstream.recordings.labels import load_labels
from aadstream.recordings.sources import open_recording
from aadstream.recordings.streaminfo import OWN_EVENTS, eeg_header, marker_header
from aadstream.recordings.xdf.writer import XdfWriter
from aadstream.settings.groups import SourceSettings
from tests.conftest import ROOT
from tests.rig import FakeAmplifier, Live
from tests.support import column, decisions, noise, summary

RELEASED = ROOT / "tests" / "released" / "2"
RATE_HZ = 128
EEG = eeg_header("amplifier", ("Cz", "Pz", "C3"), (), RATE_HZ, session="one")
EEG_UV = 20 * noise(4 * RATE_HZ, 3)


def write_session(folder, connections=((EEG, EEG_UV),), markers=(), **settings):
    """A live session's folder. Each connection begins 10 s after the last, and a marker is a stream, time and text."""
    folder.mkdir()
    writer = XdfWriter(folder / "session.xdf")
    for number, (header, values) in enumerate(connections):
        writer.append(writer.add_stream(header), 100 + 10 * number + np.arange(len(values)) / RATE_HZ, values)
    streams = {}
    for name, time_s, text in markers:
        if name not in streams:
            streams[name] = writer.add_stream(marker_header(name, f"id-{name}"))
        writer.append(streams[name], np.array([100 + time_s]), [[text]])
    writer.close()
    (folder / "summary.json").write_text(json.dumps({"settings": settings}))
    return folder


def exported(cli, folder, *flags):
    root = folder.with_name(f"bids{len(flags)}")
    result = cli("export", folder, "--bids", root, *flags)
    assert result.code == 0, result.err
    return root, result.err


def table(root, name):
    with next(root.rglob(f"*_{name}.tsv")).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def sidecar(root, name="eeg"):
    return json.loads(next(root.rglob(f"*_{name}.json")).read_text("utf-8"))


def all_text(root):
    return "".join(path.read_text("utf-8") for path in root.rglob("*") if path.is_file() and path.suffix != ".eeg")


def read_by_mne_bids(root):
    """The recording, and the sample and name of each event."""
    path = mne_bids.get_bids_path_from_fname(next(root.rglob("*.vhdr")))
    raw, codes = mne_bids.read_raw_bids(path, return_event_dict=True, verbose="error")
    events, _ = mne.events_from_annotations(raw, codes, verbose="error")
    names = {code: name for name, code in codes.items()}
    return raw, [(sample, names[code]) for sample, _, code in events]


def read_back(path):
    recording = open_recording(path, SourceSettings())
    columns = range(len(recording.columns))
    return recording, np.vstack([segment.read(0, segment.samples, columns) for segment in recording.segments])


def sides(root):
    recording, _ = read_back(root)
    return [(round(one.start_s, 3), round(one.stop_s, 3), one.side) for one in load_labels().of(recording)]


def assert_valid(root):
    validator = Path(bids_validator_deno.__file__).with_name("bids-validator.js")
    offline = [find_deno_bin(), "run", "--allow-read", "--allow-env", "--deny-net", "--no-prompt", validator, root]
    checked = subprocess.run(offline, env=os.environ | {"DENO_NO_UPDATE_CHECK": "1"}, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout + checked.stderr


@pytest.fixture
def participant(tmp_path):
    """Two trials, the second with a switch of side."""
    return shutil.copytree(RELEASED / "P01", tmp_path / "P01")


def change_rows(folder, **cells):
    with (folder / "trials.csv").open(newline="") as file:
        rows = [row | cells for row in csv.DictReader(file)]
    with (folder / "trials.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0], lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def test_new_and_released_exports_replay_as_the_session_does(cli, participant, tmp_path):
    change_rows(participant, answer="left", ear="right")
    root, _ = exported(cli, participant)
    for name, source in (("session", participant / "session.xdf"), ("new", root), ("released", RELEASED / "bids")):
        result = cli("replay", source, "--model", RELEASED / "model.onnx", "--rt60", 0, "--out", tmp_path / name)
        assert result.code == 0, result.err
    original = decisions(tmp_path / "session")
    assert {row["label"] for row in original} == {"", "left", "right"}
    for name in ("new", "released"):
        rows = decisions(tmp_path / name)
        assert [row["label"] for row in rows] == [row["label"] for row in original]
        np.testing.assert_allclose(column(rows, "p_left"), column(original, "p_left"), atol=1e-3)
        assert summary(tmp_path / name)["accuracy"] == summary(tmp_path / "session")["accuracy"]
    assert read_back(root)[0].simulated and read_back(RELEASED / "bids")[0].simulated
    _, events = read_by_mne_bids(root)
    assert [event for event in events if event[1] in ("left", "right")] == [
        (456, "left"),
        (1192, "right"),
        (1452, "left"),
    ]
    assert (1060, "marker/answer=the bus") in events


def test_an_early_folder_gets_its_scene_from_its_settings(cli, participant):
    stored = summary(participant)
    stored["settings"] |= {"gain": -20.0, "noise": "C:\\Users\\anna\\cafe.wav", "audiogram": "/home/anna/anna.csv"}
    (participant / "summary.json").write_text(json.dumps(stored))
    change_rows(participant, answer="'-5", block="quiet")
    root, _ = exported(cli, participant)
    first, second = (row for row in table(root, "events") if row["trial_type"] == "trial")
    wanted = {"answer": "-5", "gain": "-20", "snr": "5", "angles": "60,-60", "block": "quiet", "counted": "true"}
    assert {name: first[name] for name in wanted} == wanted
    assert (first["depth"], second["depth"], second["sham_source"], second["switch_s"]) == ("6", "12", "trial 1", "1")
    assert sidecar(root)["aadstream"]["Settings"]["noise"] == "cafe.wav"
    assert "anna" not in all_text(root)


def test_a_trial_keeps_its_own_scene_and_columns_under_any_name(cli, participant):
    own = {"onset": "early", "value": "3.5", "description": "a", "Gain": "high", "user_value": "b", "Größe": "'=1"}
    change_rows(participant, snr="", balance="-3", angles="60,30", depth="9", **own)
    root, _ = exported(cli, participant)
    trial = next(row for row in table(root, "events") if row["trial_type"] == "trial")
    assert [trial[name] for name in ("snr", "balance", "depth", "value")] == ["n/a", "-3", "9", "3"]
    renamed = ["user_onset", "user_user_value", "user_description", "user_Gain", "user_value", "Größe"]
    assert [trial[name] for name in renamed] == list(own.values())
    assert sidecar(root, "events").keys() == trial.keys() - {"onset", "duration"}
    raw, _ = read_by_mne_bids(root)
    assert {extras["angles"] for extras in raw.annotations.extras} == {"n/a", "60, 30"}
    assert_valid(root)


@pytest.mark.parametrize(
    ("declared", "in_the_session", "flags"),
    [("volts", None, ()), ("", "V", ()), ("microvolts", "V", ()), ("", None, ("--unit", "V"))],
)
def test_a_stream_in_volts_is_exported_at_its_size(cli, tmp_path, declared, in_the_session, flags):
    stream = replace(EEG, units=(declared,) * 3), EEG_UV * 1e-6
    root, said = exported(cli, write_session(tmp_path / "a", [stream], unit=in_the_session), *flags)
    np.testing.assert_allclose(read_back(root)[1], EEG_UV, atol=1e-3)
    assert {row["units"] for row in table(root, "channels")} == {"µV"} and "unit" not in said


@pytest.mark.parametrize(("unit", "microvolts"), [("V", 1e6), ("mV", 1e3), ("nV", 1e-3), ("1e-5", 1e-5), ("4e8", 4e8)])
def test_a_stated_unit_has_a_name_that_a_header_can_hold(unit, microvolts):
    name = EEG.layout("amplifier", SourceSettings(unit=unit)).stated_unit
    assert replace(EEG, units=(name,) * 3).layout("file", SourceSettings()).gains == (microvolts,) * 3


def test_an_unknown_unit_is_marked_or_refused(cli, tmp_path):
    without_unit = replace(EEG, units=())
    root, said = exported(cli, write_session(tmp_path / "a", [(without_unit, EEG_UV)], [(OWN_EVENTS, 1, "left")]))
    assert "is not known" in said and "unit is not known" in (root / "README").read_text("utf-8")
    assert {row["units"] for row in table(root, "channels")} == {"n/a"}
    np.testing.assert_allclose(read_by_mne_bids(root)[0].get_data().T * 1e6, EEG_UV, atol=1e-3)
    assert_valid(root)
    in_volts = write_session(tmp_path / "b", [(without_unit, EEG_UV * 1e-6)])
    cli("export", tmp_path / "a", in_volts, "--bids", tmp_path / "refused").refused("not microvolts", "--unit")
    assert not (tmp_path / "refused").exists()


@pytest.mark.realtime
def test_a_stated_unit_is_stored_with_the_eeg(tmp_path):
    per_count = 0.02235
    with FakeAmplifier() as amplifier:
        amplifier.corrupt = lambda values: values / per_count
        with Live(
            tmp_path / "run", "--stream", amplifier.name, "--unit", per_count, "--rt60", 0, "--seconds", 1
        ) as live:
            live.finish()
    _, stored_uv = read_back(live.folder / "session.xdf")
    assert stored_uv.std() == pytest.approx(per_count * np.vstack(amplifier.sent).std(), rel=0.5)


def test_gaps_missing_samples_envelopes_and_a_changed_unit_come_back(cli, tmp_path):
    envelopes = ("envelope_left", "envelope_right")
    header = eeg_header("amplifier", EEG.labels, envelopes, RATE_HZ, session="one", envelope="onsets")
    values = np.hstack([EEG_UV, abs(EEG_UV[:, :2]) / 20])
    values[7, 1] = np.nan
    in_millivolts = replace(header, units=("millivolts",) * 3 + ("", "")), values / [1e3, 1e3, 1e3, 1, 1]
    marks = [(OWN_EVENTS, *mark) for mark in ((1, "left"), (5, "right"), (6, "stop"), (12, "left"))]
    root, _ = exported(cli, write_session(tmp_path / "a", [(header, values), in_millivolts], marks))
    recording, samples = read_back(root)
    np.testing.assert_allclose(samples, np.vstack([values, values]), atol=1e-3)
    assert (len(recording.segments), recording.envelope, recording.simulated) == (2, "onsets", False)
    assert sides(root) == [(1, 4, "left"), (6, 8, "left")]
    assert sidecar(root)["RecordingType"] == "discontinuous"


@pytest.mark.parametrize(
    ("description", "manufacturer", "reference"),
    [
        ("", "n/a", "n/a"),
        (
            "<manufacturer>Acme</manufacturer><reference><label>M1</label><label>M2</label></reference>",
            "Acme",
            "M1, M2",
        ),
        (
            "<acquisition><manufacturer>Acme</manufacturer><serial_number>7a7a</serial_number></acquisition>"
            "<reference><label>Cz</label><subtracted>No</subtracted></reference>",
            "Acme",
            "Cz (not subtracted)",
        ),
    ],
)
def test_only_what_the_amplifier_declared_is_said_of_it(cli, tmp_path, description, manufacturer, reference):
    header = replace(EEG, description=f"<desc>{description}</desc>")
    root, _ = exported(cli, write_session(tmp_path / "a", [(header, EEG_UV)]))
    assert (sidecar(root)["Manufacturer"], sidecar(root)["EEGReference"]) == (manufacturer, reference)
    assert {row["high_cutoff"] for row in table(root, "channels")} == {"n/a"}
    assert "7a7a" not in all_text(root)


def test_other_programs_free_text_is_left_out_unless_asked_for(cli, tmp_path):
    texts = ["T1", "loaded /home/anna/a.wav", "12", "19840229", "right", "T2"]
    markers = [("stimuli", 0.5 * number, text) for number, text in enumerate(texts, 1)]
    folder = write_session(tmp_path / "a", markers=markers, events="left=T1,right=T2")
    root, said = exported(cli, folder)
    assert [row["trial_type"] for row in table(root, "events")] == ["left", "marker/12", "marker/right", "right"]
    assert "anna" not in all_text(root) and "--all-markers" in said
    with_all, _ = exported(cli, folder, "--all-markers")
    assert (RATE_HZ, "marker/loaded /home/anna/a.wav") in read_by_mne_bids(with_all)[1]
    assert sides(root) == sides(with_all) == [(0.5, 3, "left"), (3, 4, "right")]


@pytest.mark.parametrize(("markers", "side"), [(None, "left"), ("keys", "right"), ("id-keys", "right")])
def test_the_labels_are_those_that_the_live_session_took(cli, tmp_path, markers, side):
    folder = write_session(tmp_path / "a", markers=[("cues", 1, "left"), ("keys", 2, "right")])
    (folder / "summary.json").write_text(json.dumps({"settings": {"markers": markers}}))
    root, _ = exported(cli, folder)
    assert [label for _, _, label in sides(root)] == [side]
