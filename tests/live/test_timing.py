"""`doctor --timing` on a real sound server, and a session that is told the delay."""

import json
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest
import pyxdf

from aadstream.audio.aid import HearingAid
from aadstream.devices import lsl
from aadstream.devices.headphones import Calibration, store_calibration
from aadstream.devices.resolver import find_amplifier
from aadstream.devices.sound_cards import Output
from aadstream.eeg.clicks import click_times_s
from aadstream.errors import InputError
from aadstream.live.amplifier_delay import click_sound
from aadstream.recordings.sources import open_recording
from aadstream.recordings.streaminfo import marker_header
from aadstream.settings.groups import LslSettings, SourceSettings
from aadstream.settings.session_file import session_settings
from tests.conftest import ROOT
from tests.rig import PATIENCE_S, FakeAmplifier, Live, until
from tests.support import AADSTREAM, summary

HEADPHONES = Output("Headphones, ALSA", rate_hz=16_000)
DELAY_MS = 150
BLOCK = 1024
"""JACK's own period, so that a block's callback comes when the block is due."""


def played(tmp_path, **flags):
    """The first three seconds at the left ear, and the frames by which the hearing aid delays them."""
    sound = click_sound(session_settings(**flags), HEADPHONES, tmp_path)
    parts, _ = sound.source.open(3 * HEADPHONES.rate_hz)()
    aid = HearingAid(sound.beams, sound.aid, 4096)
    return aid.process(parts[0], 0.5)[:, 0], aid.delay_frames


def test_the_clicks_are_on_time_and_never_louder_than_was_stated(tmp_path, monkeypatch):
    monkeypatch.setenv("AADSTREAM_LEVELS", str(tmp_path / "levels.json"))

    def peak_dbfs(**flags):
        ear, _ = played(tmp_path, **flags)
        return 20 * np.log10(np.abs(ear).max())

    ear, delay_frames = played(tmp_path)
    first_frame = click_times_s()[0] * HEADPHONES.rate_hz + delay_frames
    assert ear[: round(first_frame) + 1000].argmax() == pytest.approx(first_frame, abs=1)
    assert peak_dbfs() == pytest.approx(-30, abs=0.01)
    assert peak_dbfs(gain=-12, audiogram=ROOT / "aadstream/data/audiogram.csv") == pytest.approx(-42, abs=0.01)
    with pytest.raises(InputError, match="needs calibrated headphones"):
        peak_dbfs(ceiling=70)
    store_calibration(HEADPHONES, Calibration((120, 110), "2026-01-01"))
    assert 120 + peak_dbfs() == pytest.approx(65, abs=0.01)
    assert 120 + peak_dbfs(level=50, gain=-5) == pytest.approx(45, abs=0.01)
    assert 65 < 120 + peak_dbfs(gain=20, ceiling=70) < 70.01


def test_flags_that_would_be_ignored_are_refused(cli):
    cli("doctor", "--gain", -10).refused("--gain", "--timing")
    cli("doctor", "--timing", "--model", "model.onnx").refused("checks no model")
    cli("doctor", "--timing", "--output-device", "none").refused("needs a sound device")


@contextmanager
def running(command, env):
    with subprocess.Popen([str(word) for word in command], env=env, cwd=ROOT, stdout=subprocess.PIPE) as process:
        try:
            yield process
        finally:
            process.terminate()


def measure_through_a_loop(jack, *flags):
    """What `doctor --timing --json` prints, once its output is connected to the amplifier's input."""

    def wire():
        assert doctor.poll() is None
        ports = subprocess.run(["jack_lsp"], env=jack.env, capture_output=True, text=True).stdout.split()
        ends = [port for ending in (":out_0", ":in_0") for port in ports if port.endswith(ending)]
        return len(ends) == 2 and subprocess.run(["jack_connect", *ends], env=jack.env).returncode == 0

    with running([*AADSTREAM, "doctor", "--timing", "--json", *flags], jack.env) as doctor:
        until(wire, "the clicks' port")
        printed, _ = doctor.communicate(timeout=PATIENCE_S)
    assert doctor.returncode == 0
    return json.loads(printed)


@pytest.mark.realtime
def test_a_loop_through_jack_into_an_outlet_of_known_delay(jack, tmp_path):
    session_file = tmp_path / "lab.toml"
    session_file.write_text("eeg_delay = 400\nwait = 60\n")  # the delay must not enter the measurement
    flags = ("--config", session_file, "--stream", "wired", "--output-device", "system", "--block", BLOCK)
    amplifier = [sys.executable, "-m", "tests.live.wired_amplifier", "wired", DELAY_MS / 1e3, BLOCK]
    with running(amplifier, jack.env):
        for _ in range(3):  # on a busy machine the sound drops out, and the doctor rightly says to measure again
            timing = measure_through_a_loop(jack, *flags)
            if timing["flag"]:
                break
    assert (timing["channel"], timing["inverted"]) == ("AUX1", True), timing
    # The loop has none of the latency that JACK reports for a sound card, so the clicks are that much early.
    assert timing["output_latency_ms"] > 20
    assert timing["delay_ms"] == pytest.approx(DELAY_MS - timing["output_latency_ms"], abs=8), timing
    if timing["flag"]:
        assert timing["flag"] == f"--eeg-delay {timing['delay_ms']:g}"
        assert "eeg_delay = 400" in timing["problems"][-1]


@pytest.mark.realtime
def test_a_session_corrects_its_labels_and_stores_the_delay(tmp_path):
    with FakeAmplifier() as amplifier:
        markers = lsl.open_outlet(marker_header(f"{amplifier.name}-cues"))
        with Live(tmp_path / "run", "--stream", amplifier.name, "--eeg-delay", 500, "--wait", 60) as live:
            live.row(status="ok")
            until(markers.have_consumers, "a receiver of the cues")
            cue_s = lsl.local_clock() + 3  # ahead of its time, so that it is there for the rows that it labels
            markers.push_sample(["left"], cue_s)
            first_labelled = live.row(label="left")
            rows = live.finish(interrupt=True)
    streams, _ = pyxdf.load_xdf(live.folder / "session.xdf", synchronize_clocks=False, dejitter_timestamps=False)
    first_stamp_s = next(one for one in streams if one["info"]["type"] == ["EEG"])["time_stamps"][0]
    expected_s = cue_s - first_stamp_s + 0.5
    assert rows[first_labelled - 1]["time_s"] - 0.01 < expected_s < rows[first_labelled]["time_s"] + 0.01
    assert summary(live.folder)["settings"]["eeg_delay"] == 500
    for stated in (None, 500):
        (cue,) = open_recording(live.folder / "session.xdf", SourceSettings(eeg_delay=stated)).events
        assert cue.onset_s == pytest.approx(expected_s, abs=0.05)


@pytest.mark.realtime
def test_the_delay_also_holds_for_stamps_on_another_clock():
    with FakeAmplifier() as sender:
        sender.clock_step_s = 1e6
        with find_amplifier(SourceSettings(stream=sender.name, eeg_delay=1000), LslSettings(wait=60)) as found:
            found.amplifier.open()
            chunk = found.amplifier.first_chunk(PATIENCE_S)
            age_s = lsl.local_clock() - chunk.stamps_s[-1]
    assert found.amplifier.on_another_clock
    assert 0.5 < age_s < PATIENCE_S  # 1 s, give or take the jitter of arrival, and 0 s if the delay were lost
