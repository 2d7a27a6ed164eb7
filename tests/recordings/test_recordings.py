import json

import edfio
import mne
import numpy as np
import psutil
import pytest
import soundfile

import aadstream
from aadstream.files import appender
from aadstream.recordings.caps import montage, pin_names, positions
from aadstream.recordings.channels import lay_out, pick, unit_warning
from aadstream.recordings.labels import load_labels
from aadstream.recordings.sources import open_recording
from aadstream.settings.groups import SourceSettings
from tests.support import DEMO_MODEL, EIGHT, noise, write_xdf

VALUES = 20 * noise(2560, 8)
BIOSEMI = ["Trig1", *pin_names(64), *(f"EX{n}" for n in range(1, 9))]


def exported(path):
    if path.suffix == ".xdf":
        return write_xdf(path, VALUES * 1e-3, EIGHT, 256, [(1, 3, "left"), (5, 4, "right")], unit="mV")
    raw = mne.io.RawArray(VALUES.T * 1e-6, mne.create_info(list(EIGHT), 256, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations([1, 5], [3, 4], ["left", "right"]))
    (raw.save if path.suffix == ".fif" else raw.export)(path, verbose="error")
    return path


@pytest.mark.parametrize("suffix", [".edf", ".bdf", ".vhdr", ".fif", ".set", ".xdf"])
def test_every_format_gives_the_same_microvolts_and_trials(tmp_path, suffix):
    path = exported(tmp_path / f"my run é{suffix}")
    (values,), rate_hz = aadstream.read_eeg(path, EIGHT[::-1])
    np.testing.assert_allclose(values, VALUES[:, ::-1], atol=0.01)
    trials = load_labels().of(open_recording(path, SourceSettings()))
    assert (rate_hz, [(t.start_s, t.stop_s, t.side) for t in trials]) == (256, [(1, 4, "left"), (5, 9, "right")])


@pytest.mark.parametrize(
    ("name", "cut"),
    [("a.edf", "a.edf"), ("a.bdf", "a.bdf"), ("a.fif", "a.fif"), ("a.set", "a.set"), ("a.vhdr", "a.eeg")],
)
def test_empty_cut_and_wrong_files_get_one_message(cli, tmp_path, name, cut):
    path, victim = exported(tmp_path / name), tmp_path / cut
    content = victim.read_bytes()
    for damaged in (b"", content[:100], content[: len(content) // 2 + 1], b"onset,label\n1,left\n" * 41):
        victim.write_bytes(damaged)
        result = cli("replay", path, "--model", DEMO_MODEL, "--out", tmp_path / "run")
        result.refused(name)
        assert result.out == ""


def test_what_there_is_of_a_cut_file_can_be_asked_for(cli, tmp_path):
    path = exported(tmp_path / "a.edf")
    path.write_bytes(path.read_bytes()[:-9000])
    cli("stream", path).refused("--partial")
    assert "--partial" in json.loads(cli("inspect", path, "--json").out)["warnings"][0]
    assert json.loads(cli("inspect", path, "--partial", "--json").out)["seconds"] == 7


def test_things_that_are_no_recording(cli, tmp_path):
    for name, words in (("a.txt", ".edf"), ("a.eeg", ".vhdr"), ("a.mat", "MAT file"), ("a.xdf", "not an XDF")):
        (tmp_path / name).write_text("hello " * 40)
        cli("inspect", tmp_path / name).refused(words)
    cli("inspect", tmp_path / "gone.edf").refused("There is no recording")


def test_a_wrong_unit_in_the_header_is_reported_and_can_be_corrected(tmp_path):
    signals = [
        edfio.EdfSignal(values, 256, label=label, physical_dimension="mV")
        for label, values in zip(EIGHT, VALUES.T, strict=True)
    ]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    assert "implausible" in open_recording(tmp_path / "a.edf", SourceSettings()).warnings[0]
    np.testing.assert_allclose(aadstream.read_eeg(tmp_path / "a.edf", EIGHT, unit="uV")[0][0], VALUES, atol=0.01)
    assert unit_warning(4200 + VALUES, "x") is None
    assert "e-05 uV" in unit_warning(VALUES * 1e-6, "x")


@pytest.mark.parametrize(
    ("name", "rate_hz", "channels", "others", "events"),
    [
        ("eegbci/S001R03.edf", 160, 64, 0, {"T0": 15, "T1": 8, "T2": 7}),
        ("formats/test_edf_overlapping_annotations.edf", 128, 64, 0, {"T0": 19, "T1": 10, "T2": 9}),
        ("formats/test_bdf_stim_channel.bdf", 500, 3, 1, {"1": 7, "2": 1, "4": 1}),
        ("formats/test_CA_208.vhdr", 1000, 63, 25, {"Marker/Impedance": 2}),
        ("formats/minimal.xdf", 10, 3, 0, None),
        ("formats/empty_streams.xdf", 1, 1, 0, None),
    ],
)
def test_other_peoples_files(cli, data, name, rate_hz, channels, others, events):
    found = json.loads(cli("inspect", data / name, "--json").out)
    assert (found["rate_hz"], len(found["channels"]), len(found["other_channels"])) == (rate_hz, channels, others)
    assert found["events"] == events if events else found["events"]


def layout(labels, types=(), count=None, **options):
    return lay_out("it", count or len(labels), labels, types, (), SourceSettings(**options))


def test_pins_need_an_explicit_cap():
    with pytest.raises(aadstream.InputError, match="by pin"):
        pick(["C3", "C4"], layout(["Trig1", *pin_names(128)]).labels, "it")
    assert positions(pin_names(64)) == (None,) * 64
    for cap, count in (("biosemi64", 64), ("biosemi32", 32)):
        mapped = layout(BIOSEMI, channels=cap)
        assert (mapped.eeg, mapped.names(mapped.eeg)) == (list(range(1, count + 1)), tuple(montage(cap)))
    wide = layout(pin_names(128), channels="biosemi128")
    assert positions(wide.labels, wide.cap)[0] == pytest.approx((0, 0, 0.095))


def test_a_chain_of_boxes_is_refused_until_one_is_picked():
    labels = ["Trig1", *(f"{label}_Box{box}" for box in range(1, 5) for label in BIOSEMI[1:])]
    with pytest.raises(aadstream.InputError, match="--box"):
        layout(labels)
    assert layout(labels, box=2, channels="biosemi64").eeg == list(range(73, 137))


def test_a_box_that_is_not_there_is_named():
    assert not layout(["Cz", "Pz"], box=1).warnings
    (warning,) = layout(["Cz", "Pz"], box=2).warnings
    assert "_Box2" in warning


def test_the_users_own_labels(tmp_path):
    assert "does not name" in layout(["a"], count=3).warnings[0]
    assert layout([], count=3, channels="Cz,unused,O1").eeg == [0, 2]
    assert layout(["Counter", "Ch1", "Ch2"], channels="Cz,O1").labels == ("Counter", "Cz", "O1")
    assert layout(EIGHT, channels="c3,C4").eeg == [2, 3]
    (tmp_path / "cap.csv").write_text("pin;label\nA2;Cz\nA1;O1\n")
    assert layout(["A1", "A2"], channels=str(tmp_path / "cap.csv")).labels == ("O1", "Cz")
    with pytest.raises(aadstream.InputError, match="another order"):
        layout(["C3", "Cz", "C4"], channels="C4,Cz,C3")
    with pytest.raises(aadstream.InputError, match=r"2 labels.*8 channels"):
        layout(EIGHT, channels="x,y")


def test_channels_are_picked_by_label_whatever_their_spelling():
    assert pick(["O1", "T7", "FCz"], layout(["EEG T3-Ref", "Fcz.", "O1.."]).labels, "it") == [2, 0, 1]
    with pytest.raises(aadstream.InputError, match="two channels named Cz"):
        pick(["Cz"], ["Cz", "CZ"], "it")


def test_a_wav_is_whole_after_each_flush_and_goes_on_in_a_second_file(tmp_path, monkeypatch):
    monkeypatch.setattr(appender, "WAV_DATA_BYTES", 7000)
    wav, sound = appender.WavAppender(tmp_path / "out.wav", 8000), np.tanh(noise(1500, 2))
    for block in np.split(sound, 3):
        wav.append(block)
        wav.flush()
        written = np.vstack([soundfile.read(part.path)[0] for part in wav.parts])
        np.testing.assert_allclose(written, sound[: wav.frames], atol=1e-6)
    assert [part.path.name for part in wav.parts] == ["out.wav", "out-2.wav"]


def test_what_a_full_disk_refused_is_rescued_and_makes_the_file_whole(tmp_path):
    wav, sound = appender.WavAppender(tmp_path / "out.wav", 8000), np.tanh(noise(3000, 2))
    wav.append(sound)
    limit = psutil.Process().rlimit(psutil.RLIMIT_FSIZE)
    psutil.Process().rlimit(psutil.RLIMIT_FSIZE, (5001, limit[1]))
    try:
        wav.close()
    finally:
        psutil.Process().rlimit(psutil.RLIMIT_FSIZE, limit)
    assert 0 < len(soundfile.read(tmp_path / "out.wav")[0]) < 3000
    with (tmp_path / "out.wav").open("ab") as file:
        file.write(wav.parts[0].rescue(tmp_path).read_bytes())
    np.testing.assert_allclose(soundfile.read(tmp_path / "out.wav")[0], sound, atol=1e-6)
