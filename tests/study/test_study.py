"""Whole studies in rehearsal: on JACK, by keyboard in Chromium, and through to the joint report and BIDS."""

import csv
import getpass
import json
import os
import re
import socket
import subprocess
from pathlib import Path

import bids_validator_deno
import mne_bids
import numpy as np
import pytest
import soundfile
from deno import find_deno_bin
from scipy import signal

from aadstream.recordings.sources import open_recording
from aadstream.settings.groups import SourceSettings
from aadstream.shipped import DEMO_TALKERS
from aadstream.study.logbook import KILLED
from tests.rig import Live, address, text, until
from tests.study.participant import lean_db, take_part, tick_words, trial_rows
from tests.study.test_protocols import write_study
from tests.support import decisions, summary

pytestmark = pytest.mark.realtime
STEERINGS = ("decoded", "off", "oracle", "sham")
KEYS = """cue_seconds = 1.5
rest_seconds = 0
controller = "hmm"
block = 1024
text = { left = "Écoutez à <b>gauche</b>", right = "右" }
ratings = [{ name = "effort", text = "How hard?" }]
""" + "".join(f'[conditions.secret-{name}]\nsteering = "{name}"\n' for name in STEERINGS)


def rehearsal(study, who, *more, env=None):
    return Live(
        study.parent / who, study, "--participant", who, "--rehearse", *more, command="study", model=None, env=env
    )


def test_from_rehearsal_through_a_kill_to_the_joint_report_and_bids(browser, jack, cli, tmp_path):
    rows = [f"{side},4,Who?,she|=he,2" for side in ("left", "right", "right", "left")] + ["free,2,,,"]
    study = write_study(tmp_path, rows, ",question,answers,correct", KEYS)
    with rehearsal(study, "P1", env=jack.env) as live:
        seen = take_part(browser, live)
        live.finish()
    assert "Écoutez à <b>gauche</b>" in "".join(seen) and "secret" not in "".join(seen)
    with rehearsal(study, "P2", env=jack.env) as live:
        take_part(browser, live, lambda kind, words: kind == "choice" and len(trial_rows(live.folder)) >= 2)
    before = {path: path.read_bytes() for path in live.folder.iterdir() if path.name != "study.json"}
    cli("study", study, "--participant", "P2", "--rehearse", "--out", live.folder).refused("--resume")
    cli("study", study, "--participant", "P3", "--rehearse", "--out", live.folder, "--resume").refused("participant")
    with rehearsal(study, "P2", "--resume", env=jack.env) as live:
        take_part(browser, live)
        live.finish()
    assert all(path.read_bytes().startswith(content) for path, content in before.items())
    assert [row["reason"] for row in trial_rows(live.folder)].count(KILLED) == 1

    folders = [tmp_path / "P1", tmp_path / "P2"]
    for folder in folders:
        done = [row for row in trial_rows(folder) if row["completed"] == "true"]
        assert [row["trial"] for row in done] == list("12345") and {row["effort"] for row in done} == {"2"}
        assert {(row["answer"], row["correct"]) for row in done[:4]} == {("'=he", "true")}
        assert {row["steering"] for row in done[:4]} == set(STEERINGS)
        heard_db = {row["steering"]: np.nanmedian(lean_db(folder, row, DEMO_TALKERS)[4:]) for row in done[:4]}
        assert abs(heard_db["off"]) < 5
        for row in done[:4]:
            hops = decisions((folder / row["recording"]).parent)
            late = [hop for hop in hops if float(row["start_s"]) + 2 < hop["time_s"] < float(row["stop_s"]) - 0.5]
            applied, steer = (np.mean([float(hop[name]) for hop in late]) for name in ("applied", "steer"))
            cued = float(row["attend"] == "left")
            assert applied == pytest.approx(
                {"decoded": steer, "off": 0.5, "oracle": cued}.get(row["steering"], applied)
            )
            assert abs(steer - cued) < 0.3  # the decoder runs in every condition
            assert heard_db[row["steering"]] - heard_db["off"] == pytest.approx(9 * (2 * applied - 1), abs=4)

    assert cli("report", *folders, "--out", tmp_path / "joint").code == 0
    joint = summary(tmp_path / "joint")
    assert (joint["trials"], joint["simulated"], len(joint["outcomes"]["effort"]["differences"])) == (10, True, 6)

    bids = tmp_path / "bids"
    assert cli("export", *folders, "--bids", bids).code == 0
    validator = Path(bids_validator_deno.__file__).with_name("bids-validator.js")
    offline = [find_deno_bin(), "run", "--allow-read", "--allow-env", "--deny-net", "--no-prompt", validator, bids]
    checked = subprocess.run(offline, env=os.environ | {"DENO_NO_UPDATE_CHECK": "1"}, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout + checked.stderr
    words = "".join(path.read_text("utf-8") for path in bids.rglob("*") if path.is_file() and path.suffix != ".eeg")
    assert not re.search(rf"\b{re.escape(socket.gethostname())}\b|{tmp_path.name}|/{getpass.getuser()}/", words)
    path = mne_bids.BIDSPath("P2", task="listening", run=2, datatype="eeg", root=bids)
    assert len(mne_bids.read_raw_bids(path, verbose="error").ch_names) == 64
    with path.update(suffix="events", extension=".tsv").fpath.open(encoding="utf-8") as file:
        events = list(csv.DictReader(file, delimiter="\t"))
    trial = next(one for one in events if one["trial_type"] == "trial")
    assert (len(trial["left_sha256"]), trial["answer"], trial["effort"]) == (64, "'=he", "2")
    assert {"marker/answer==he", "marker/rating effort=2", "marker/report=right"} <= {
        one["trial_type"] for one in events
    }


def test_a_staircase_follows_the_ticked_words_and_each_trial_is_where_its_row_says(browser, jack, tmp_path):
    keys = """cue_seconds = 0.6
rest_seconds = 0
lead_in_seconds = 1
block = 1024
adaptive = { variable = "snr", start = 4, step = 6 }
conditions = { off = { steering = "off" } }"""
    rows = [f"left,2,a b c d{number},=x{number}" for number in range(4)]
    counts = iter([4, 4, 1, 2])
    with rehearsal(write_study(tmp_path, rows, ",words,list", keys), "P1", env=jack.env) as live:
        tick_words(browser, live, lambda words: next(counts))
        live.finish()
    done = [row for row in trial_rows(live.folder) if row["completed"] == "true"]
    assert [(row["snr"], row["lowered_db"]) for row in done] == [
        ("4", "0"),
        ("-2", "2"),
        ("-8", "8"),
        ("-5.75", "5.75"),
    ]
    assert (done[2]["words_repeated"], done[2]["list"], done[2]["left_file"]) == ("a", "'=x2", "left.flac")
    assert float(done[0]["output_delay_ms"]) == pytest.approx(summary(live.folder)["output_delay_ms"], abs=0.001)

    ears, rate_hz = soundfile.read(live.folder / "output.wav")
    talker, talker_hz = soundfile.read(DEMO_TALKERS[0])
    talker = signal.resample_poly(talker[: 2 * talker_hz], rate_hz, talker_hz)[: round(1.8 * rate_hz)]
    above_the_pitch = signal.butter(4, 1000, "highpass", fs=rate_hz, output="sos")
    talker = signal.sosfiltfilt(above_the_pitch, talker)
    events = open_recording(live.folder / "session.xdf", SourceSettings()).events
    noise_db, talker_db = [], []
    for row in done:
        start_s = float(row["start_s"])
        assert min(abs(one.onset_s - start_s) for one in events if one.text == "left") < 0.0005
        start, margin = round(start_s * rate_hz), rate_hz // 10
        match = signal.correlate(ears[start - margin : start + len(talker) + margin, 0], talker, "valid")
        assert abs(match.argmax() - margin) / rate_hz < 0.002
        talker_db.append(20 * np.log10(match.max()))
        noise_db.append(10 * np.log10(np.mean(ears[start - 8 * margin : start - margin] ** 2)))
    assert np.diff(noise_db) == pytest.approx([4, 0, 0], abs=0.3)
    assert np.diff(talker_db) == pytest.approx([-2, -6, 2.25], abs=1)


def test_a_blind_experimenter_can_start_pause_repeat_and_skip(browser, tmp_path):
    keys = 'blind = true\ndashboard = true\ncue_seconds = 0.2\n[conditions.secret]\nsteering = "oracle"'
    with rehearsal(write_study(tmp_path, ["left,40", "right,2"], keys=keys), "P1") as live:
        browser.get(address(live)[0])
        for button, rows in (("start", 0), ("pause", 1), ("start", 1), ("repeat", 2), ("skip", 3)):
            if button == "start":
                until(lambda: browser.find_element("id", "start").is_displayed() and "Start" in live.log)
                until(browser.find_element("id", "start").is_enabled)
            else:
                live.row(len(live.rows()) + 8, label="left")
                assert text(browser, "level") == "hidden" and "secret" not in browser.page_source
                assert not browser.find_element("id", "steering").is_displayed()
            browser.find_element("id", button).click()
            until(lambda rows=rows: len(trial_rows(live.folder)) >= rows)
        live.finish()
    assert [row["reason"] for row in trial_rows(live.folder)] == ["paused", "repeated", "skipped", ""]
    assert "secret" not in live.log


def test_a_rehearsed_calibration_passes(tmp_path):
    plan = ("--trials", 12, "--trial-seconds", 3, "--cue-seconds", 0.3, "--rest-seconds", 0, "--decoder", "csp")
    plan += ("--rt60", 0, "--eeg-delay", 80, "--stream", "cap", "--port", 5055, "--loudspeakers", "desk")
    with Live(tmp_path / "run", "--rehearse", *plan, command="calibrate", model=None) as live:
        for number in range(1, 13):
            until(lambda number=number: f"Trial {number} of" in live.log)
        live.finish()
    assert (summary(live.folder)["good_enough"], summary(live.folder)["simulated"]) == (True, True)
    assert "no effect without --dashboard" in live.log and "no effect without --fit-beams" in live.log
    assert "A rehearsal has no amplifier, so it does not use --stream, --eeg-delay." in summary(live.folder)["warnings"]
    assert json.loads((live.folder / "study.json").read_text())["format"] == 1
