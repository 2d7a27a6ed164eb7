"""Pauses, cuts and marks of bad data, and files that are intact but unusual."""

import json
import struct
import sys

import mne
import numpy as np
import pybv
import pytest

import aadstream
from aadstream.progress import no_progress
from aadstream.training.data import Data, read_each
from tests.recordings.files import (
    EEG,
    RATE,
    SIDES,
    TRIALS,
    eight,
    opened,
    pulses,
    segments,
    trials,
    write_edf,
    write_streams,
)
from tests.support import EIGHT

CODES = "left=1,right=2"


def raw_with(*notes):
    raw = mne.io.RawArray(EEG.T * 1e-6, mne.create_info(list(EIGHT), RATE, "eeg"), verbose="error")
    notes = [*((start, 0, side) for start, _, side in TRIALS), *notes]
    return raw.set_annotations(mne.Annotations(*zip(*notes, strict=True)))


def test_edf_with_a_pause_keeps_later_labels_and_triggers_on_their_samples(tmp_path):
    starts = [0.25 + record + 15 * (record >= 20) for record in range(40)]
    notes = [
        f"+{at}\x14\x14\0" + f"+{at}\x1510\x14{SIDES[r // 10]}\x14é\x14\0" * (r % 10 == 0)
        for r, at in enumerate(starts)
    ]
    path = write_edf(tmp_path / "a.edf", eight(Trigger=pulses()), "EDF+D", notes)
    assert segments(path) == [(0, 20), (35, 20)]
    assert trials(path) == [(0, 10, "left"), (10, 20, "right"), (35, 45, "right"), (45, 55, "left")]
    assert [start for start, _, _ in trials(path, CODES)] == [0, 10, 35, 45]
    np.testing.assert_allclose(aadstream.read_eeg(path, EIGHT)[0][1], EEG[20 * RATE :], atol=0.51)


def test_biosemi_marks_a_pause_with_a_status_bit(tmp_path):
    status = pulses(1 << 20) | (np.arange(len(EEG)) // RATE % 22 == 0) << 16
    path = write_edf(tmp_path / "a.bdf", eight(Status=status), "24BIT", units={"Status": "Boolean"})
    assert (segments(path), trials(path, CODES)) == ([(0, 22), (22, 18)], TRIALS)


@pytest.mark.parametrize(
    ("name", "note", "expected"),
    [
        ("a.set", (15 - 0.5 / RATE, 3, "boundary"), [(0, 15), (15, 25)]),
        ("a.set", (15 - 0.5 / RATE, 0, "-99"), [(0, 15), (15, 25)]),
        ("a_raw.fif", (15, 0, "EDGE boundary"), [(0, 15), (15, 25)]),
        ("a_raw.fif", (15, 3, "BAD_ACQ_SKIP"), [(0, 15), (18, 22)]),
    ],
)
def test_cuts_and_skips(tmp_path, name, note, expected):
    raw = raw_with(note)
    (raw.save if "fif" in name else raw.export)(tmp_path / name, verbose="error")
    assert (segments(tmp_path / name), trials(tmp_path / name), opened(tmp_path / name).bad_spans) == (
        expected,
        TRIALS,
        (),
    )


@pytest.mark.parametrize("name", ["a.set", "a-epo.fif"])
def test_epochs_are_segments(tmp_path, name):
    events = [[2560 * index + RATE, 0, 1 + (side == "right")] for index, side in enumerate(SIDES)]
    values, info = EEG.reshape(4, -1, 8).transpose(0, 2, 1) * 1e-6, mne.create_info(list(EIGHT), RATE, "eeg")
    epochs = mne.EpochsArray(values, info, np.array(events), -1, {"left": 1, "right": 2}, verbose="error")
    (epochs.save if "fif" in name else epochs.export)(tmp_path / name, verbose="error")
    assert segments(tmp_path / name) == [(start, 10) for start, _, _ in TRIALS]
    assert trials(tmp_path / name) == [(start + 1, stop, side) for start, stop, side in TRIALS]


def test_brainvision_that_was_renamed_and_has_a_new_segment_and_a_late_marker(tmp_path):
    events = np.array([[start * RATE, 1 + (side == "right")] for start, _, side in TRIALS])
    pybv.write_brainvision(
        data=EEG.T * 1e-6, sfreq=RATE, ch_names=list(EIGHT), fname_base="old", folder_out=tmp_path, events=events
    )
    with (tmp_path / "old.vmrk").open("a") as file:
        file.write("Mk8=New Segment,,3841,1,0\nMk9=Comment,end,10300,1,0\n")
    for path in list(tmp_path.iterdir()):
        path.rename(path.with_stem("new é"))
    path = tmp_path / "new é.vhdr"
    assert (segments(path), trials(path, "left=S1,right=S2")) == ([(0, 15), (15, 25)], TRIALS)
    assert "new é.eeg is read in its place" in opened(path).warnings[0]


def test_what_is_marked_bad_is_left_out_of_training_with_a_note(tmp_path, caplog):
    raw = raw_with((12, 5, "BAD_blink"))
    raw.info["bads"] = ["C3"]
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    found, (spans,) = read_each(
        Data((tmp_path / "a_raw.fif",)).sources(), lambda _, one, __: one.bad_spans, no_progress
    )
    assert (set(EIGHT) - set(found.channels), spans) == ({"C3"}, ((12, 17),))
    assert "marks C3 as bad" in caplog.text and "marks 5.0 s as bad" in caplog.text


def test_channels_at_other_rates_neither_spoil_the_eeg_nor_hide_their_triggers(tmp_path):
    others = {"Audio": np.zeros(4 * len(EEG)), "SpO2": np.full(40, 98), "Marker": pulses()[::2]}
    path = write_edf(tmp_path / "a.edf", eight(**others))
    (values,), rate_hz = aadstream.read_eeg(path, EIGHT)
    np.testing.assert_allclose(values, EEG, atol=0.51)
    assert (rate_hz, trials(path, CODES)) == (RATE, TRIALS)


def test_an_edf_with_bytes_to_spare_is_not_cut_short(tmp_path):
    path = write_edf(tmp_path / "a.edf", eight())
    path.write_bytes(path.read_bytes() + bytes(700))
    assert (segments(path), opened(path).warnings) == ([(0, 40)], ())


def test_inspect_describes_what_other_commands_refuse(cli, tmp_path):
    def warnings(path):
        found = json.loads(cli("inspect", path, "--json").out)
        assert len(found["channels"]) == 8
        return " ".join(found["warnings"])

    for rate_hz, words in ((240, "come at 256 Hz"), (0, "declares no sampling rate")):
        path = write_streams(tmp_path / f"{rate_hz}.xdf", rate_hz=rate_hz)
        assert words in warnings(path)
        with pytest.raises(aadstream.InputError, match=words):
            opened(path)
    mne.io.RawArray(EEG.T * 1e-6, mne.create_info(list(EIGHT), 31, "eeg"), verbose="error").save(
        tmp_path / "a_raw.fif", verbose="error"
    )
    assert "rate of 31 Hz" in warnings(tmp_path / "a_raw.fif")


def test_egi(tmp_path):
    head = struct.pack(">i6hi5hih", 4, 2020, 1, 1, 10, 0, 0, 0, RATE, 8, 1, 0, 0, len(EEG), 2) + b"LEFTRGHT"
    (tmp_path / "a.raw").write_bytes(
        head + np.c_[EEG, pulses(width=1) == 1, pulses(width=1) == 2].astype(">f4").tobytes()
    )
    assert trials(tmp_path / "a.raw", "left=LEFT,right=RGHT") == TRIALS
    np.testing.assert_allclose(aadstream.read_eeg(tmp_path / "a.raw", ["E1"])[0][0], EEG[:, :1], atol=1e-3)


def test_a_format_that_needs_an_extra_gets_the_install_line(cli, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "antio", None)
    (tmp_path / "a.cnt").write_bytes(b"RIFF" + bytes(99))
    cli("inspect", tmp_path / "a.cnt").refused('pip install ".[formats]"')


def test_neuroscan(tmp_path):
    head, values = bytearray(900 + 75 * 8), np.rint(EEG).astype("<i2")
    head[:11] = b"Version 3.0"
    for place, form, value in (
        (370, "H", 8),
        (376, "H", RATE),
        (864, "i", len(EEG)),
        (886, "i", len(head) + values.nbytes),
    ):
        struct.pack_into(f"<{form}", head, place, value)
    for index, name in enumerate(EIGHT):
        struct.pack_into("<10s9xff32xf8xf", head, 900 + 75 * index, name.encode(), index, index % 3, 204.8, 1)
    rows = [
        struct.pack("<HBBi", code, 0, 0, len(head) + 16 * (start * RATE + 1))
        for start, code in ((0, 1), (10, 2), (20, 2), (30, 1))
    ]
    (tmp_path / "a.cnt").write_bytes(head + values.tobytes() + struct.pack("<Bii", 1, 32, 0) + b"".join(rows))
    assert trials(tmp_path / "a.cnt", CODES) == TRIALS
    np.testing.assert_allclose(aadstream.read_eeg(tmp_path / "a.cnt", EIGHT)[0][0], EEG, atol=0.51)
