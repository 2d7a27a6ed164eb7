"""Faults against the real `live` command. Times are read from its rows, never from the test's own clock."""

import csv
import signal
import time
from dataclasses import replace

import numpy as np
import psutil
import pytest
import pyxdf
import soundfile

import aadstream
from aadstream.devices import lsl
from aadstream.recordings.streaminfo import StreamHeader
from tests.rig import FakeAmplifier, Live, gone, until
from tests.support import DEMO_MODEL, assert_same_posteriors, column, decisions, level_db, summary

pytestmark = pytest.mark.realtime


def neutral_and_back(live, begin, end, status, words):
    """Steer is neutral within 2 s of the last good row, the status says why, and decoding resumes."""
    start = live.steering_left()
    begin()
    neutral = live.row(start, status=lambda found: found in status, steer=0.5, detail=lambda text: words in text)
    rows = live.rows()
    first = next(
        number
        for number in range(start, neutral + 1)
        if rows[number]["steer"] == 0.5 and rows[number]["status"] != "ok"
    )
    last_good = max(number for number in range(first) if rows[number]["status"] == "ok")
    assert rows[first]["time_s"] - rows[last_good]["time_s"] < 1.0  # which leaves a second to notice the fault
    end()
    live.steering_left()


def recorded(folder, name):
    return [
        stream
        for stream in pyxdf.load_xdf(folder / "session.xdf", dejitter_timestamps=False)[0]
        if stream["info"]["name"] == [name]
    ]


def assert_steady_rows(rows):
    steps_s = np.diff(column(rows, "time_s"))
    assert steps_s.min() > 0 and steps_s.max() < 1 / 8 + 0.01


def spoil(amplifier, channels, value):
    def corrupt(values):
        values[:, channels] = value
        return values

    return lambda: setattr(amplifier, "corrupt", corrupt)


def test_an_outlet_that_stalls_drops_samples_and_steps_its_clock(tmp_path):
    with FakeAmplifier() as amp, Live(tmp_path / "run", "--stream", amp.name) as live:
        for fault in ("holding", "dropping"):
            neutral_and_back(
                live, *(lambda on=on, fault=fault: setattr(amp, fault, on) for on in (True, False)), ["stale"], "no EEG"
            )
        amp.clock_step_s = -100
        live.row(len(live.rows()), status="warmup")
        live.steering_left()
        # An app that stamps by counting, and so comes back from a pause with stamps that stay late.
        neutral_and_back(live, amp.pause, amp.go_on_counting, ["stale"], "no EEG")
        rows = live.finish(interrupt=True)
    assert_steady_rows(rows)
    found = summary(live.folder)
    assert found["eeg_gaps"] == 3
    assert any("clock stepped" in warning for warning in found["warnings"])
    aadstream.replay(live.folder / "session.xdf", DEMO_MODEL, tmp_path / "again")
    assert_same_posteriors(rows, decisions(tmp_path / "again"), 30)


def test_nans_and_flat_or_railed_channels(tmp_path):
    with FakeAmplifier() as amp, Live(tmp_path / "run", "--stream", amp.name) as live:
        mend = lambda: setattr(amp, "corrupt", None)  # noqa: E731
        neutral_and_back(live, spoil(amp, slice(None), np.nan), mend, ["artifact"], "not a number")
        neutral_and_back(live, spoil(amp, slice(0, 30), 0), mend, ["artifact"], "channels are bad")
        live.row(len(live.rows()), status="ok", detail="")
        spoil(amp, [12, 40], [262_000, 0])()
        start = live.row(len(live.rows()), detail="repaired: C3 (flat), F6 (flat)")
        live.row(start + 16)
        rows = live.finish(interrupt=True)
    assert {(row["status"], row["steer"] > 0.6) for row in rows[start:]} == {("ok", True)}
    assert "Channel C3 is flat: it is repaired" in live.log
    assert_steady_rows(rows)
    assert np.isfinite(soundfile.read(live.folder / "output.wav")[0]).all()


def test_an_outlet_that_vanishes_and_returns_with_other_channels(tmp_path):
    with FakeAmplifier() as amp, Live(tmp_path / "run", "--stream", amp.name) as live:
        whole, make = amp.header, amp.make

        def return_with(columns):
            amp.close()
            amp.header = replace(whole, channel_count=len(columns), labels=tuple(whole.labels[i] for i in columns))
            amp.make = lambda count: make(count)[:, columns]
            amp.start()

        def return_lacking_and_then_reversed():
            return_with(list(range(1, 64)))
            live.row(len(live.rows()), status="stale", detail=lambda text: "lacks 1 of the 64 channels" in text)
            return_with(list(range(63, -1, -1)))

        neutral_and_back(live, amp.close, return_lacking_and_then_reversed, ["stale"], "gone")
        rows = live.finish(interrupt=True)
    assert_steady_rows(rows)
    assert [stream["time_series"].shape[1] for stream in recorded(live.folder, amp.name)] == [64, 63, 64]
    assert soundfile.info(live.folder / "output.wav").duration > rows[-1]["time_s"] - 1
    aadstream.replay(live.folder / "session.xdf", DEMO_MODEL, tmp_path / "again")
    assert_same_posteriors(rows, decisions(tmp_path / "again"), 20)


def test_a_twin_that_starts_later_is_never_taken_and_a_rate_that_goes_wrong_does_not_steer(tmp_path):
    with FakeAmplifier() as amp, Live(tmp_path / "run", "--stream", amp.name) as live:
        live.row(80)
        with FakeAmplifier(name=amp.name) as twin:
            neutral_and_back(
                live, lambda: setattr(amp, "every", 2), lambda: setattr(amp, "every", 1), ["stale"], "128 Hz"
            )
            amp.close()
            live.row(len(live.rows()) + 64, status="stale")
            live.finish(interrupt=True)
    assert twin.sent == []


def test_a_decoder_that_stalls_or_dies_and_a_loop_that_stalls_lose_no_eeg(tmp_path):
    options = (
        "--beamformer",
        "ideal",
        "--depth",
        60,
        "--rt60",
        0,
        "--talkers",
        tmp_path / "low.wav",
        tmp_path / "high.wav",
    )
    for name, frequency_hz in (("low", 500), ("high", 2000)):
        soundfile.write(
            tmp_path / f"{name}.wav", 0.1 * np.sin(2 * np.pi * frequency_hz * np.arange(16_000) / 16_000), 16_000
        )
    with FakeAmplifier() as amp, Live(tmp_path / "run", "--stream", amp.name, *options) as live:
        neutral_and_back(live, lambda: live.child("aad-decoder").suspend(), lambda: None, ["stale"], "the decoder is")
        start = live.steering_left()
        live.child("aad-decoder").kill()  # it may well be back before steer has glided all the way
        live.row(start, status="stale", detail="the decoder is restarting", steer=lambda steer: steer < 0.9)
        start = live.steering_left()
        live.process.suspend()
        time.sleep(3)
        live.process.resume()
        backlog = live.row(start, status="stale")
        live.steering_left()
        rows = live.finish(interrupt=True)
    assert_steady_rows(rows)
    found = summary(live.folder)
    assert (found["decoder_restarts"], found["eeg_gaps"]) == (2, 0)
    assert found["backlog_hops"] > 0
    kept = recorded(live.folder, amp.name)[0]["time_series"]
    np.testing.assert_array_equal(kept, np.vstack(amp.sent)[: len(kept)].astype(np.float32))
    assert len(kept) == found["eeg_samples"] > 256 * rows[-1]["time_s"]
    # While the loop was stopped, the audio went to neutral by itself: the right talker is back.
    sound, stalled_s = soundfile.read(live.folder / "output.wav")[0][:, 1], rows[backlog]["time_s"]
    during = sound[round((stalled_s + 1.75) * 16_000) :][:4000]
    assert np.abs(np.fft.rfft(during))[500] > np.abs(np.fft.rfft(during))[125]


def test_no_other_thread_takes_pythons_lock_from_the_callback(tmp_path, jack):
    with (
        FakeAmplifier() as amp,
        Live(tmp_path / "run", "--stream", amp.name, "--output-device", "jack", env=jack.env) as live,
    ):
        start, audio = live.steering_left(), live.child("aad-audio")
        naps = audio.num_ctx_switches().voluntary  # of its main thread
        live.row(start + 48)
        assert audio.num_ctx_switches().voluntary == naps
        live.finish(interrupt=True)


def test_a_sound_device_that_stops_and_comes_back(tmp_path, jack):
    with (
        FakeAmplifier() as amp,
        Live(tmp_path / "run", "--stream", amp.name, "--output-device", "jack", env=jack.env) as live,
    ):
        neutral_and_back(live, jack.stop, jack.start, ["stale"], "sound device has stopped")
        live.row(len(live.rows()) + 16)
        rows = live.finish(interrupt=True)
    assert_steady_rows(rows)
    found, (sound, rate_hz) = summary(live.folder), soundfile.read(live.folder / "output.wav")
    assert found["audio_restarts"] >= 1
    assert found["eeg_gaps"] == 0
    assert level_db(sound[-2 * rate_hz :]).max() > -60


def test_dropouts_leave_the_sound_in_step_with_the_decisions(tmp_path, jack):
    server = psutil.Process(jack.process.pid)
    with (
        FakeAmplifier() as amp,
        Live(tmp_path / "run", "--stream", amp.name, "--output-device", "jack", env=jack.env) as live,
    ):
        live.row(32)
        for _ in range(8):
            server.suspend()
            time.sleep(0.3)  # too short for the device to be opened again
            server.resume()
            live.row(len(live.rows()) + 20)
        rows = live.finish(interrupt=True)
    assert soundfile.info(live.folder / "output.wav").duration > rows[-1]["time_s"] - 0.7
    assert summary(live.folder)["dropouts"] > 0


def test_a_disk_that_fills_and_is_freed_loses_nothing(tmp_path):
    with FakeAmplifier() as amp, Live(tmp_path / "run", "--stream", amp.name) as live:
        unlimited = live.process.rlimit(psutil.RLIMIT_FSIZE)

        def fill():  # to the program this is a full disk, but the short table of decisions can still be watched
            live.process.rlimit(
                psutil.RLIMIT_FSIZE, ((live.folder / "session.xdf").stat().st_size + 1001, unlimited[1])
            )

        neutral_and_back(
            live, fill, lambda: live.process.rlimit(psutil.RLIMIT_FSIZE, unlimited), ["stale"], "disk is full"
        )
        rows = live.finish(interrupt=True)
    kept = recorded(live.folder, amp.name)[0]["time_series"]
    np.testing.assert_array_equal(kept, np.vstack(amp.sent)[: len(kept)].astype(np.float32))
    assert len(kept) > 256 * rows[-1]["time_s"]


def test_after_kill_9_all_files_open_with_at_most_the_last_second_missing(cli, tmp_path):
    with FakeAmplifier() as amp, Live(tmp_path / "run", "--stream", amp.name) as live:
        live.row(64)
        children, sent_s = live.process.children(), sum(map(len, amp.sent)) / 256
        live.process.send_signal(signal.SIGKILL)
        gone(children)
    assert len(recorded(live.folder, amp.name)[0]["time_stamps"]) / 256 > sent_s - 1
    assert soundfile.info(live.folder / "output.wav").duration > sent_s - 1
    with (live.folder / "decisions.csv").open() as file:
        assert float(list(csv.DictReader(file))[-1]["time_s"]) > sent_s - 1
    assert aadstream.replay(live.folder / "session.xdf", DEMO_MODEL, tmp_path / "again")["hops"]["ok"] > 30
    assert cli("report", live.folder).code == 0
    found = summary(live.folder)
    assert (found["mode"], found["source"], found["hops"]["ok"] > 30) == ("live", amp.name, True)
    assert "did not end in good order" in (live.folder / "report.html").read_text()


def test_markers_label_the_rows_decisions_are_published_and_ctrl_c_leaves_nothing_behind(tmp_path):
    lsl.library(network=False)
    markers = lsl.open_outlet(StreamHeader("cues", "Markers", 1, 0, "int32", source_id="cues"))
    with FakeAmplifier() as amp, Live(tmp_path / "run", "--stream", amp.name, "--events", "left=1,right=2") as live:
        live.row()
        inlet = lsl.Inlet(lsl.find_eeg("aadstream", 30)[0])
        inlet.open()
        markers.push_sample([1])
        live.row(label="left", steer=1.0)
        amp.side = -1
        markers.push_sample([2])
        live.row(label="right", steer=0.0)
        published, children = inlet.pull()[0].copy(), live.process.children()
        rows = live.finish(interrupt=True)
    gone(children)
    assert inlet.header.labels[:2] == ("p_left", "steer")
    assert {0.0, 1.0} <= set(published[:, 1])
    found = summary(live.folder)
    assert found["accuracy"] > 0.8 and found["switches"] == 1 and found["sir_gain_db"] is not None
    assert recorded(live.folder, "cues")[0]["time_series"].ravel().tolist() == [1, 2]
    stored = recorded(live.folder, "aadstream")[0]
    np.testing.assert_allclose(stored["time_series"][:, 0], column(rows, "p_left"), atol=1e-6)
    assert stored["footer"]["info"]["sample_count"] == [str(len(rows))]
    assert (live.folder / "report.html").exists()


def test_adaptive_beams_are_fitted_apart_and_the_sound_outlives_their_process(tmp_path):
    options = "--beamformer", "adaptive", "--head", "ears"
    with FakeAmplifier() as amp, Live(tmp_path / "run", "--stream", amp.name, *options) as live:
        start = live.steering_left()
        first = live.child("aad-fitter")
        first.kill()
        gone([first])
        fitter = live.child("aad-fitter")
        until(lambda: fitter.nice() > live.process.nice(), "low priority")
        busy_s = sum(fitter.cpu_times()[:2])
        until(lambda: len(live.rows()) > 200 and sum(fitter.cpu_times()[:2]) > busy_s + 1, "a few fits")
        fitter.suspend()
        live.row(len(live.rows()) + 32)
        rows = live.finish(interrupt=True)
    assert summary(live.folder)["beam_fits"] > 0
    assert not [row for row in rows[start:] if "sound" in row["detail"]]
    assert level_db(soundfile.read(live.folder / "output.wav")[0][-32_000:]).min() > -50
