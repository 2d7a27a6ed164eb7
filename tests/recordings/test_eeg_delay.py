"""What the amplifier's delay moves in a file, and what it leaves alone."""

import json

import mne
import numpy as np
import pytest

import aadstream
from aadstream.errors import InputError
from aadstream.recordings.envelopes import talker_envelopes, with_envelopes
from aadstream.recordings.sources import open_recording
from aadstream.recordings.streaminfo import StreamHeader, parse_header
from aadstream.settings.groups import SourceSettings
from aadstream.shipped import DEMO_TALKERS
from aadstream.signals import ENVELOPE_CHANNELS
from tests.support import DEMO_MODEL, EIGHT, decisions, noise, summary, write_xdf

RATE_HZ = 250
TIMES_S = np.arange(6 * RATE_HZ) / RATE_HZ
SESSION = {"session": "one", "envelope": "gammatone"}


def write(path, notes, events=((2, 0, "left"),), labels=EIGHT):
    """With a trigger at 3 s, and envelopes that give each sample's time."""
    trigger = 7.0 * (np.abs(TIMES_S - 3.05) < 0.051)
    values = np.column_stack([10 * noise(len(TIMES_S), len(labels)), trigger, TIMES_S, -TIMES_S])
    return write_xdf(path, values, (*labels, "Trigger", *ENVELOPE_CHANNELS), RATE_HZ, events, notes=notes)


@pytest.mark.parametrize(
    ("stored", "stated", "markers_later_s", "envelopes_later_s"),
    [(None, None, 0, 0), (None, 50, 0.05, 0.05), (50, None, 0.05, 0), (50, 50, 0.05, 0), (50, -13, -0.013, -0.063)],
)
def test_markers_and_envelopes_are_corrected_once_and_triggers_never(
    tmp_path, stored, stated, markers_later_s, envelopes_later_s
):
    path = write(tmp_path / "a.xdf", SESSION | ({"eeg_delay_ms": str(stored)} if stored else {}))
    recording = open_recording(path, SourceSettings(eeg_delay=stated))
    assert recording.eeg_delay_ms == (stated or stored)
    onsets_s = {event.text: event.onset_s for event in recording.events}
    assert onsets_s == pytest.approx({"left": 2 + markers_later_s, "7": 3}, abs=1e-6)
    (values,), _ = aadstream.read_eeg(path, ["envelope_right", "Fp1"], eeg_delay=stated)
    np.testing.assert_allclose(-values[:, 0], np.clip(TIMES_S - envelopes_later_s, 0, TIMES_S[-1]), atol=1e-6)
    np.testing.assert_array_equal(values[:, 1], 10 * noise(len(TIMES_S), 8)[:, 0])
    part = recording.segments[0].read(700, 703, [recording.columns.index("envelope_right")])
    np.testing.assert_allclose(part[:, 0], values[700:703, 0])


def test_envelopes_that_came_with_the_eeg_stay_and_those_from_audio_are_corrected(tmp_path):
    recording = open_recording(write(tmp_path / "a.xdf", {}), SourceSettings(eeg_delay=50))
    own = recording.segments[0].read(0, 1500, [recording.columns.index("envelope_left")])
    np.testing.assert_array_equal(own[:, 0], TIMES_S)
    recording = with_envelopes(recording, "hilbert", DEMO_TALKERS)
    made = recording.segments[0].read(0, 1500, [recording.columns.index(name) for name in ENVELOPE_CHANNELS])
    np.testing.assert_allclose(made, talker_envelopes(DEMO_TALKERS, "hilbert", TIMES_S - 0.05), atol=1e-6)


def test_the_delay_adds_to_a_declared_lag_and_survives_the_file():
    declaring = "<desc><synchronization><offset_mean>0.02</offset_mean></synchronization></desc>"
    header = parse_header(StreamHeader("amp", "EEG", 2, 250, "float32", description=declaring).to_xml().decode())
    stored = parse_header(header.with_eeg_delay(50).to_xml().decode())
    assert (stored.eeg_delay_ms, stored.lag_s) == (50, pytest.approx(0.07))
    assert stored.with_eeg_delay(0).lag_s == pytest.approx(0.02)


def test_replay_and_inspect_apply_a_stored_delay_and_say_so(cli, tmp_path, model):
    path = write(tmp_path / "a.xdf", SESSION | {"eeg_delay_ms": "500"}, labels=model.card.channels)
    assert "500 ms" in cli("inspect", path).out
    assert json.loads(cli("inspect", path, "--json", "--eeg-delay", 20).out)["eeg_delay_ms"] == 20
    assert cli("replay", path, "--model", DEMO_MODEL, "--out", tmp_path / "run", "--rt60", 0).code == 0
    assert summary(tmp_path / "run")["settings"]["eeg_delay"] == 500
    first = next(row for row in decisions(tmp_path / "run") if row["label"] == "left")
    assert 2.5 <= first["time_s"] < 2.57


def test_a_delay_that_can_do_nothing_is_refused(cli, tmp_path, model):
    path = write(tmp_path / "a.xdf", {}, events=(), labels=model.card.channels)
    replay = ("--model", DEMO_MODEL, "--out", tmp_path / "run", "--eeg-delay")
    cli("replay", path, *replay, 50).refused("would change nothing in a.xdf")
    cli("stream", path, "--eeg-delay", 50).refused("would change nothing in a.xdf")
    assert "would change nothing" in cli("inspect", path, "--eeg-delay", 50).err
    cli("replay", path, *replay, 5000).refused("--eeg-delay", "1000 ms")

    raw = mne.io.RawArray(1e-5 * noise(8, 1000), mne.create_info(list(EIGHT), 250, "eeg"), verbose="error")
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    with pytest.raises(InputError, match="only an XDF file"):
        open_recording(tmp_path / "a_raw.fif", SourceSettings(eeg_delay=50))
    assert open_recording(tmp_path / "a_raw.fif", SourceSettings(eeg_delay=0)).seconds == 4
