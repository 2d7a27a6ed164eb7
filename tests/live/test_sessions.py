"""Whole sessions: stream into live, calibrate to live, and the sound devices."""

import json
import os
import re
import subprocess
import threading
import uuid
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import soundfile

import aadstream
from aadstream.control.outlook import Outlook
from aadstream.devices import lsl
from aadstream.devices.sound_cards import Output
from aadstream.live.sound.audio_process import Callback
from aadstream.live.sound.player import new_link
from aadstream.recordings.envelopes import talker_envelopes
from aadstream.recordings.streaminfo import StreamHeader
from aadstream.session.sound import passages_for, prepare_sound
from aadstream.settings.groups import TalkerSettings
from aadstream.settings.learning import Plan
from aadstream.settings.session_file import session_settings
from aadstream.shipped import DEMO_TALKERS
from aadstream.study.calibration import calibration_protocol
from aadstream.study.verdict import verdict
from tests.rig import FakeAmplifier, Live, until
from tests.study.participant import trial_rows
from tests.support import AADSTREAM, DEMO_MODEL, assert_same_posteriors, decisions, level_db, planted, scored, summary
from tests.training.test_decoders import SCORE, SIDE, quick_model

pytestmark = pytest.mark.realtime


class Stream:
    def __init__(self, *arguments):
        self.name = f"replay-{uuid.uuid4().hex[:6]}"
        self._process = subprocess.Popen(
            [*AADSTREAM, "stream", *map(str, arguments), "--name", self.name], stderr=subprocess.DEVNULL
        )

    def __enter__(self):
        return "--stream", self.name, "--wait", 60

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()


def test_real_eeg_streamed_into_live_on_portaudio_gives_replays_posteriors(data, jack, tmp_path):
    runs, events = [data / "eegbci" / f"S001R{run}.edf" for run in (11, 12)], "left=T1,right=T2"
    aadstream.train(runs[0], tmp_path / "m.onnx", events=events)
    aadstream.replay(runs[1], tmp_path / "m.onnx", tmp_path / "replay", events=events, rt60=0)
    with (
        Stream(runs[1]) as stream,
        Live(
            tmp_path / "live", *stream, "--seconds", 10, "--events", events, model=tmp_path / "m.onnx", env=jack.env
        ) as live,
    ):
        rows = live.finish()
    replayed = decisions(tmp_path / "replay")
    assert_same_posteriors(rows, replayed, 60, 1e-6)
    assert np.mean([a["label"] == b["label"] for a, b in zip(rows, replayed, strict=False)]) > 0.9
    found, (sound, rate_hz) = summary(live.folder), soundfile.read(live.folder / "output.wav")
    assert "JACK" in found["output_device"] and found["dropouts"] >= 0
    assert (rate_hz, sound.shape[1]) == (48_000, 2) and level_db(sound).min() > -45


@pytest.mark.parametrize(("name", "score"), list(zip(SIDE, [*SCORE, *[None] * len(SIDE)], strict=False)))
def test_every_decoder_gives_the_same_output_replayed_and_live(name, score, tmp_path):
    recording = planted(tmp_path / "a.xdf", trials=6, trial_s=4, rate_hz=200)
    model = quick_model(name, recording, tmp_path / "m.onnx")
    score_model = score and quick_model(score, scored(tmp_path / "b.xdf", 8), tmp_path / "s.onnx")
    aadstream.replay(recording, model, tmp_path / "replay", score_model=score_model, rt60=0, head="ears")
    beside = ("--score-model", score_model) if score else ()
    with (
        Stream(recording) as stream,
        Live(tmp_path / "live", *stream, "--seconds", 5, "--rt60", 0, *beside, model=model) as live,
    ):
        assert_same_posteriors(live.finish(), decisions(tmp_path / "replay"), 10)
    if score:
        ours, theirs = (
            np.loadtxt(tmp_path / run / "scores.csv", delimiter=",", skiprows=1, ndmin=2) for run in ("live", "replay")
        )
        assert len(ours)
        np.testing.assert_allclose(ours[:, 1], np.interp(ours[:, 0], *theirs.T), atol=0.2)


def test_from_calibrate_to_live_with_a_listener_who_follows_the_cues(tmp_path):
    def follow(amp, stop):
        cues = lsl.Inlet(until(lambda: [one for one in lsl.search(0.7) if one.header.name == "aadstream-events"])[0])
        cues.open()
        while not stop.is_set():
            try:
                for (text,) in cues.pull(0.1)[0]:
                    amp.side = 1 if "left" in text else -1 if "right" in text else 0
            except lsl.Lost:
                return

    plan = ("--trials", 10, "--trial-seconds", 5, "--cue-seconds", 0.2, "--rest-seconds", 0.1, "--fit-beams")
    with FakeAmplifier() as amp:
        stop, foreign = (
            threading.Event(),
            lsl.open_outlet(StreamHeader("other", "Markers", 1, 0, "string", source_id="o")),
        )
        threading.Thread(target=follow, args=(amp, stop), daemon=True).start()
        with Live(
            tmp_path / "calibration", "--stream", amp.name, *plan, command="calibrate", model=None
        ) as calibration:
            calibration.row(label="left")
            foreign.push_sample(["right"])
            amp.holding = True  # the trial is interrupted, and the next waits for the EEG
            calibration.row(calibration.row(status="stale") + 40)
            assert calibration.log.count("Trial ") < 6
            amp.holding = False
            rows = calibration.finish()
        stop.set()
        assert "This model helps" in calibration.log
        assert {row["steer"] for row in rows} == {0.5}
        folder, amp.side = calibration.folder, 1
        beams = ("--beamformer", "learned", "--fit", folder / "fit-left.wav", folder / "fit-right.wav")
        with Live(tmp_path / "run", "--stream", amp.name, *beams, model=folder / "model.onnx") as live:
            live.steering_left()
            amp.side = -1
            live.row(len(live.rows()), steer=0.0)
            live.finish(interrupt=True)
    events = json.loads(subprocess.check_output([*AADSTREAM, "inspect", folder / "session.xdf", "--json"]))["events"]
    tries = trial_rows(folder)
    assert [row["trial"] for row in tries if row["completed"] == "true"] == [str(n) for n in range(1, 11)]
    assert any("no EEG" in row["reason"] for row in tries) and events["other: right"] == 1
    assert events["left"] + events["right"] == events["stop"] == sum(bool(row["start_s"]) for row in tries)
    page, found = (folder / "report.html").read_text(), summary(folder)
    assert re.search('class="success"><b>This model helps, and is good enough to go live', page)
    assert "n/a" not in re.sub(r'base64,[^"]*', "", page.split("<details>")[0])  # a picture's code may spell anything
    assert (found["good_enough"], found["plan"]["trials"], found["verdict"] in calibration.log) == (True, 10, True)


def test_the_plan_balances_sides_and_voices_and_the_verdict_is_plain(model):
    plans = [calibration_protocol(Plan(20, seed=seed), TalkerSettings()).trials for seed in (1, 2)]
    assert set(Counter((trial.attend, trial.talkers) for trial in plans[0]).values()) == {5}
    assert [trial.attend for trial in plans[0]] != [trial.attend for trial in plans[1]]

    def with_outlooks(hmm, markov, card=model.card):
        outlooks = {"hmm": hmm, "markov": markov}
        tunings = {name: replace(one, outlook=outlooks[name]) for name, one in card.controllers.items()}
        return verdict(replace(card, controllers=tunings, mesd_s=30.0))

    helps, doubtful, useless = Outlook(0.3, 0.1, 0.5), Outlook(0.1, -0.05, 0.3, 7), Outlook(0.0, -0.01, 0.05)
    good, text = with_outlooks(helps, doubtful)
    assert good and "--controller hmm, expect a benefit of 0.30 (95 % interval 0.10 to 0.50)" in text
    assert "expect a benefit of 0.90 if attention" in with_outlooks(Outlook(0.9, 0.9, 0.9), doubtful)[1]
    assert with_outlooks(doubtful, useless)[1].startswith("About 7 more minutes")
    assert with_outlooks(replace(doubtful, more_minutes=1), useless)[1].startswith("About one more minute of")
    assert with_outlooks(useless, useless)[1].startswith("This model does NOT help")
    few = replace(model.card, above_chance=False, provenance={"trials": 6})
    good, text = with_outlooks(helps, helps, few)
    assert not good and "at least 8 trials" in text
    hmm = model.card.controllers["hmm"]
    restless = model.card.controllers | {"hmm": replace(hmm, checked=replace(hmm.expected, false_switches_per_min=3))}
    assert (
        "--controller markov"
        in with_outlooks(helps, Outlook(0.2, 0.1, 0.3), replace(model.card, controllers=restless))[1]
    )


def test_live_envelopes_are_those_of_the_sound_on_the_eegs_clock_and_replay_exactly(tmp_path):
    recording = planted(tmp_path / "a.xdf", trials=6, trial_s=4)
    model = quick_model("linear", recording, tmp_path / "m.onnx")
    with (
        FakeAmplifier(rate_hz=250, real_hz=255) as amp,
        Live(tmp_path / "run", "--stream", amp.name, "--seconds", 10, model=model) as live,
    ):
        rows = live.finish()
    aadstream.replay(live.folder / "session.xdf", model, tmp_path / "again", rt60=0)
    assert_same_posteriors(rows, decisions(tmp_path / "again"), 50)
    envelopes = aadstream.read_eeg(live.folder / "session.xdf", ["envelope_left", "envelope_right"])[0][0]
    times_s, lags_s = np.arange(len(envelopes)) / 255, np.arange(-0.1, 0.5, 0.004)

    def lag_s(part):
        fits = [
            np.corrcoef(envelopes[part, 0], talker_envelopes(DEMO_TALKERS, "gammatone", times_s[part] - lag)[:, 0])[
                0, 1
            ]
            for lag in lags_s
        ]
        assert max(fits) > 0.9
        return lags_s[np.argmax(fits)]

    assert lag_s(slice(-700, None)) == pytest.approx(
        lag_s(slice(255, 955)), abs=0.03
    )  # counting samples would be 0.14 s off


def test_the_microphones_of_an_input_device(jack, tmp_path):
    devices = ("--input-device", "system", "--output-device", "system")
    with FakeAmplifier() as amp:
        with Live(tmp_path / "run", "--stream", amp.name, *devices, "--seconds", 2, env=jack.env) as live:
            live.finish()
        with Live(tmp_path / "wrong", "--output-device", "Scarlett", env=jack.env) as wrong:
            assert wrong.process.wait(90) == 2
    assert "system, JACK" in wrong.log
    assert soundfile.info(live.folder / "output.wav").duration > 1
    assert summary(live.folder)["sir_gain_db"] is None


def test_the_demo_plays_where_there_is_a_device(jack, tmp_path):
    with Live(tmp_path / "demo", "--seconds", 4, command="demo", model=None, env=jack.env) as demo:
        assert {row["label"] for row in demo.finish()} >= {"left", "right"}
    found = summary(demo.folder)
    assert (found["mode"], found["simulated"], "JACK" in found["output_device"]) == ("live", True, True)


def test_without_portaudio_the_rest_works_and_the_message_says_what_to_install(tmp_path):
    (tmp_path / "sounddevice.py").write_text("raise OSError('PortAudio library not found')")
    env = os.environ | {"PYTHONPATH": str(tmp_path)}
    with FakeAmplifier() as amp, Live(tmp_path / "run", "--stream", amp.name, "--seconds", 2, env=env) as live:
        live.finish()
    assert "apt install libportaudio2" in live.log
    assert level_db(soundfile.read(live.folder / "output.wav")[0]).min() > -45
    with Live(tmp_path / "asked", "--output-device", "usb", model=DEMO_MODEL, env=env) as asked:
        assert asked.process.wait(90) == 2
    assert "apt install libportaudio2" in asked.log


@pytest.mark.parametrize("channels", [1, 2])
def test_the_callback_fills_every_block_whatever_happens(channels):
    settings = session_settings(rt60=0).sound
    link = new_link([prepare_sound(settings, passages_for(settings.scene))], Output(channels=channels), 64)
    callback, controls = Callback(link), link.controls

    def block(frames=64):
        out = np.full((frames, channels), np.nan, np.float32)
        callback.output(out, frames, None, None)
        return out

    assert not block().any()
    controls.playing = 1
    assert not block().any() and controls.dropouts == 1
    link.source.write(np.ones((640, 8)))
    assert np.vstack([block() for _ in range(9)])[-1].min() > 0 and controls.dropouts == 1
    assert not block(63).any() and controls.errors == 1
