"""Where events come from, which of them are labels, and what is EEG."""

import json
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

import aadstream
from aadstream.recordings.channels import lay_out
from aadstream.recordings.streaminfo import StreamHeader, parse_header
from aadstream.recordings.triggers import Triggers
from aadstream.settings.groups import SourceSettings
from tests.recordings.files import EEG, RATE, SIDES, TRIALS, eight, opened, pulses, trials, write_edf, write_streams
from tests.support import EIGHT, chunks, noise

CODES, ONSETS, NUMBERS = "left=1,right=2", [0, 10, 20, 30], [1, 2, 2, 1]


def held(values, at_s, change):
    values[at_s * RATE - 50 : at_s * RATE + 50] ^= change
    return values


@pytest.mark.parametrize(
    ("values", "others"),
    [
        (pulses(), []),
        (pulses(0xFF00 | 1 << 20), []),
        (held(pulses(0xFF00), 10, 0x100), ["key 9"]),
        (held(pulses(0xF0), 20, 0x80), ["key 8"]),
        (held(pulses(), 10, 0x100), ["256"]),
        (np.where(pulses(), pulses(), -1), []),
        (np.where(pulses(), pulses(), 255), []),
        (pulses() + 0.02 * noise(len(EEG)), []),
    ],
)
def test_idle_bits_keys_and_noise_are_no_cues(values, others):
    triggers = Triggers("Status")
    for block, times_s in zip(chunks(values), chunks(np.arange(len(values)) / RATE), strict=True):
        triggers.add(block, times_s)
    cues = [(round(one.onset_s), one.text) for one in triggers.events() if one.text in "12"]
    assert cues == list(zip(ONSETS, "1221", strict=True))
    assert [one.text for one in triggers.events() if one.text not in "12"] == others


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([0] * 50 + [1, 3, 3, 3, 2] + [0] * 50, ["3"]),
        ([0] * 50 + [513] * 3 + [0] * 50, ["513"]),
        ([1] * 70 + [2] * 20 + [1] * 10, ["1", "2", "1"]),
        (3 * noise(9000), []),
    ],
)
def test_bits_that_settle_wide_codes_held_codes_and_a_loose_input(values, expected):
    triggers = Triggers("Status")
    triggers.add(np.array(values), np.arange(len(values)) / RATE)
    assert ([one.text for one in triggers.events()], bool(triggers.warnings)) == (expected, not expected)


def test_an_emotiv_export(tmp_path):
    others = {
        name: np.arange(len(EEG)) % 128 for name in ("COUNTER", "RAW_CQ", "TIME_STAMP_s", "TIME_STAMP_ms", "CQ_O1")
    }
    path = write_edf(tmp_path / "a.edf", eight(**others, MARKER=pulses(width=1)))
    assert (opened(path).channels, opened(path).warnings, trials(path, CODES)) == (EIGHT, (), TRIALS)


def test_what_makers_call_their_other_channels():
    others = "TRG DC1 DC12 OSAT PR Pleth SpO2 Pulse Photic EQ.AF3 CQ.O1 MOT.Q0 POW.F3.Alpha HEO LOC X1 CM Thor".split()  # noqa: SIM905
    eeg = ["Fp1", "AFz", "FCC5h", "PO10", "A1", "M2", "E12", "Iz", "TP9", "I1", "D12", "Oz", "P9", "CPz", "F10"]
    layout = lay_out(
        "it",
        len(others) + len(eeg) + 2,
        [*others, "POL DC03", "Sat", *eeg],
        (),
        [""] * 19 + ["%"] + [""] * 15,
        SourceSettings(),
    )
    assert list(layout.names(layout.eeg)) == eeg


@pytest.mark.parametrize("name", ["TRG", "Trigger"])
def test_a_trigger_channel_in_xdf(tmp_path, name):
    path = write_streams(tmp_path / "a.xdf", extra={name: pulses()})
    assert (opened(path).channels, trials(path, CODES)) == (EIGHT, TRIALS)


@pytest.mark.parametrize(
    "stream",
    [
        ("m", "Cues", 0, "int32", ONSETS, NUMBERS),
        ("m", "", 0, "float32", ONSETS, NUMBERS),
        ("m", "Markers", 100, "int32", ONSETS, NUMBERS),
        ("m", "Markers", RATE, "float32", np.arange(len(EEG)) / RATE, pulses()),
        ("m", "Stim", 1, "string", ONSETS, ["1.0", "2.0", "2.0", "1.0"]),
        ("m", "Markers", 0, "string", ONSETS, [["cue", str(number)] for number in NUMBERS]),
    ],
)
def test_a_marker_stream_whatever_it_declares(tmp_path, stream):
    assert trials(write_streams(tmp_path / "a.xdf", stream), CODES) == TRIALS


def test_labels_of_two_origins_are_never_merged_silently(cli, tmp_path):
    cues, blinks = ("Cues", "Markers", 0, "int32", ONSETS, NUMBERS), ("blink", "Markers", 0, "int32", [12, 25], [1, 1])
    path = write_streams(tmp_path / "a.xdf", cues, blinks)
    with pytest.raises(aadstream.InputError, match=r"'Cues' \(4\), 'blink' \(2\).*--markers"):
        trials(path, CODES, required=False)
    assert trials(path, CODES, markers="Cues") == TRIALS
    assert json.loads(cli("inspect", path, "--json").out)["origins"] == {"Cues": {"1": 2, "2": 2}, "blink": {"1": 2}}
    cli("train", path, "--events", CODES, "--markers", "cue", "--out", tmp_path / "m.onnx").refused(
        "Did you mean 'Cues'"
    )
    assert trials(write_streams(tmp_path / "b.xdf", cues, extra={"TRG": pulses()}), CODES) == TRIALS


@pytest.mark.parametrize(
    ("left", "right", "events"),
    [
        ("mi,2,0,15", "mi,2,1,15", "left=mi,2,0,15,right=mi,2,1,15"),
        ("go,right=0", "go,right=1", 'left="go,right=0", right="go,right=1"'),
        ('{"side": 0}', '{"side": 1}', 'left={"side": 0},right={"side": 1}'),
        ("a", "A", "left=a,right=A"),
    ],
)
def test_any_event_can_be_named(tmp_path, left, right, events):
    assert (
        trials(write_streams(tmp_path / "a.xdf", ("m", "x", 0, "string", ONSETS, [left, right, right, left])), events)
        == TRIALS
    )


@pytest.mark.parametrize(
    ("start_s", "onsets", "words"),
    [
        (1.7e9, ONSETS, "different clocks.*before"),
        (167.0, ONSETS, "different clocks.*4833 s after"),
        (5000.0, [0, 0.01, 0.02, 0.03], "One label covers nearly all.*another unit"),
    ],
)
def test_labels_that_cannot_be_right_name_the_cause_and_give_no_accuracy(cli, tmp_path, start_s, onsets, words):
    path = write_streams(tmp_path / "a.xdf", ("m", "Markers", 0, "string", onsets, SIDES), start_s=start_s)
    with pytest.raises(aadstream.InputError, match=words):
        trials(path)
    assert trials(path, required=False) == []
    assert words.partition(".")[0] in cli("inspect", path).err


def test_bids_events_and_channels_are_found_and_any_column_serves(tmp_path):
    path, table = write_edf(tmp_path / "sub-01_task-a_eeg.edf", eight()), tmp_path / "sub-01_task-a_events.tsv"
    rows = [
        f"{onset}\tn/a\tstimulus\t{onset * RATE}\t{number}\t{3 - number}"
        for onset, number in zip(ONSETS, NUMBERS, strict=True)
    ]
    table.write_text("\n".join(["onset\tduration\ttrial_type\tsample\tvalue\tresponse", *rows]))
    kinds = {"Fp1": "VEOG\tgood", "C3": "EEG\tbad"}
    lines = [name + "\t" + kinds.get(name, "EEG\tgood") for name in EIGHT]
    (tmp_path / "sub-01_task-a_channels.tsv").write_text("\n".join(["name\ttype\tstatus", *lines]))
    assert (opened(tmp_path).channels, opened(path).bad_channels) == (EIGHT[1:], ("C3",))
    assert trials(path, CODES, markers="value") == trials(path, CODES, markers="value", labels=table) == TRIALS
    with pytest.raises(aadstream.InputError, match=r"value.*response"):
        trials(path, CODES)
    table.write_text("\n".join(line.rpartition("\t")[0] for line in table.read_text().splitlines()))
    assert trials(path, CODES) == trials(path, CODES, labels=table) == TRIALS


def test_a_declared_lag_is_applied_and_a_recording_keeps_what_the_stream_said(tmp_path):
    description = (
        "<desc><reference><label>M1</label></reference><synchronization><offset_mean>0.5</offset_mean></synchronization>"
        "<channels><channel><label>old</label><location><X>7</X></location></channel></channels></desc>"
    )
    path = write_streams(tmp_path / "a.xdf", ("m", "Markers", 0, "string", ONSETS, SIDES), description=description)
    assert trials(path)[1] == (10.5, 20.5, "right")
    header = parse_header(
        StreamHeader("a", "EEG", 1, 100, "float32", ("Cz",), description=description).to_xml().decode()
    )
    stored = ElementTree.fromstring(replace(header, labels=("C3",)).to_xml())
    paths = "reference/label", "channels/channel/label", "channels/channel/location/X", "channels/channel/type"
    assert [stored.findtext(f"desc/{one}") for one in paths] == ["M1", "C3", "7", None]
