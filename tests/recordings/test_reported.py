"""Situations from public reports, rebuilt as small synthetic files."""

import struct

import edfio
import eeglabio.raw
import mne
import numpy as np
import pybv
import pytest
from scipy.io import loadmat, savemat

from aadstream import InputError
from aadstream.recordings.labels import load_labels
from aadstream.recordings.streaminfo import StreamHeader
from aadstream.recordings.xdf.writer import XdfWriter
from aadstream.settings.groups import LabelSettings
from tests.recordings.files import opened
from tests.support import EIGHT, noise

RATE = 128
EEG_UV = 10 * noise(8, 40 * RATE)
CUES = ((2, 1), (12, 2), (22, 2), (32, 1))
"""Seconds of stored samples before each cue, and its code."""
WHOLE = [(2, 12, "left"), (12, 22, "right"), (22, 32, "right"), (32, 40, "left")]
HALVED = [(0, 2, "left"), (0, 12, "right"), (1, 2, "right"), (1, 12, "left")]


def trials(recording, events="left=1,right=2"):
    found = load_labels(LabelSettings(events=events)).of(recording, required=True)
    return [(round(trial.start_s, 3), round(trial.stop_s, 3), trial.side) for trial in found]


def places(recording, events="left=1,right=2"):
    """The segment in which each trial starts, the seconds into it, and the side."""
    return [
        (index, round(start_s - segment.start_s, 3), side)
        for start_s, _, side in trials(recording, events)
        for index, segment in enumerate(recording.segments)
        if segment.start_s <= start_s < segment.stop_s
    ]


def lengths_s(recording):
    return [segment.samples / RATE for segment in recording.segments]


def pulses():
    codes = np.zeros(40 * RATE)
    for second, code in CUES:
        codes[second * RATE : second * RATE + 4] = code
    return codes


def write_edf(path, annotations=None):
    signals = [edfio.EdfSignal(x, RATE, label=n, physical_dimension="uV") for x, n in zip(EEG_UV, EIGHT, strict=True)]
    edfio.Edf(signals, annotations=annotations).write(path)
    return path


def write_bdf(path, labels, status_range=(-(2**23), 2**23 - 1)):
    """The last channel is Status, with the cues and the bit that says that CMS is in range."""
    counts = np.vstack([32 * 10 * noise(len(labels), 40 * RATE), pulses() + 2**20])
    scales = [(name, "uV", (-262144, 262143)) for name in labels] + [("Status", "Boolean", status_range)]
    signals = [
        edfio.BdfSignal.from_digital(x.astype("i4"), RATE, label=name, physical_dimension=unit, physical_range=span)
        for x, (name, unit, span) in zip(counts, scales, strict=True)
    ]
    edfio.Bdf(signals).write(path)
    return path


def write_brainvision(folder, first_line, markers):
    pybv.write_brainvision(data=EEG_UV * 1e-6, sfreq=RATE, ch_names=list(EIGHT), fname_base="a", folder_out=folder)
    markers = sorted([*markers, *((second, f"Stimulus,S  {code}", "") for second, code in CUES)])
    rows = [f"Mk{n}={name},{second * RATE + 1},1,0{date}\n" for n, (second, name, date) in enumerate(markers, 1)]
    (folder / "a.vmrk").write_text(first_line + "[Marker Infos]\n" + "".join(rows), "utf-8")
    return folder / "a.vhdr"


def test_edf_pause_with_two_texts_at_one_time(tmp_path):
    """https://github.com/brainstorm-tools/brainstorm3/pull/202
    Events after an EDF+D pause are timed by the clock, and one time stamp may carry several texts."""
    path = write_edf(tmp_path / "a.edf", [edfio.EdfAnnotation(0, None, "room" * 10)])
    content = bytearray(path.read_bytes().replace(b"EDF+C", b"EDF+D", 1))
    head, eeg = 256 * 10, 8 * RATE * 2
    size = (len(content) - head) // 40
    for record in range(40):
        clock_s, code = record + 7 * (record >= 20), dict(CUES).get(record)
        text = f"+{clock_s}\x14\x14\0" + (f"+{clock_s}\x14cue\x14{code}\x14\0" if code else "")
        content[head + record * size + eeg : head + (record + 1) * size] = text.encode().ljust(size - eeg, b"\0")
    path.write_bytes(content)
    recording = opened(path)
    assert [(segment.start_s, segment.samples) for segment in recording.segments] == [(0, 2560), (27, 2560)]
    assert places(recording) == HALVED


def test_bdf_status_with_the_scale_of_eeg(tmp_path):
    """https://github.com/fieldtrip/fieldtrip/pull/397
    mBrainTrain wrote a wrong physical range for Status (pull 395: the EEG's), so only its raw counts are codes."""
    recording = opened(write_bdf(tmp_path / "a.bdf", EIGHT, status_range=(-262144, 262143)))
    assert (recording.channels, lengths_s(recording)) == (EIGHT, [40])
    assert trials(recording) == WHOLE


def test_eeglab_boundary_as_a_number(tmp_path):
    """https://github.com/sccn/eeglab/issues/854
    With ERPLAB's numeric event types, a cut is an event of type -99 that lies between two samples."""
    path = tmp_path / "a.set"
    eeglabio.raw.export_set(str(path), EEG_UV * 1e-6, RATE, list(EIGHT))
    rows = [(code, second * RATE + 1, 0) for second, code in CUES]
    rows.insert(2, (-99, 20 * RATE + 0.5, 5 * RATE))
    fields = {name: value for name, value in loadmat(path).items() if not name.startswith("__")}
    savemat(path, fields | {"event": np.array(rows, [("type", "f8"), ("latency", "f8"), ("duration", "f8")])})
    recording = opened(path)
    assert lengths_s(recording) == [20, 20]
    assert places(recording) == HALVED


def test_brainvision_pause(tmp_path):
    """https://github.com/mne-tools/mne-python/issues/13095
    The first New Segment marker only dates the file, and Recorder adds another when it resumes after a pause."""
    starts = [(0, "New Segment,", ",20240305090000000000"), (20, "New Segment,", ",20240305090130000000")]
    recording = opened(write_brainvision(tmp_path, "Brain Vision Data Exchange Marker File, Version 1.0\n\n", starts))
    assert lengths_s(recording) == [20, 20]
    assert places(recording, "left=S1,right=S2") == HALVED


def test_brainvision_markers_without_their_first_line(tmp_path):
    """https://github.com/mne-tools/mne-python/issues/9999
    A published marker file begins at [Marker Infos], with no version line, and is otherwise whole."""
    recording = opened(write_brainvision(tmp_path, "", []))
    assert trials(recording, "left=S1,right=S2") == WHOLE


def test_fif_acquisition_skip(tmp_path):
    """https://github.com/mne-tools/mne-python/pull/4006
    A FIF recording that was stopped and restarted holds a skip, which MNE fills with zeros that are no EEG."""
    values = np.insert(np.vstack([EEG_UV * 1e-6, pulses()]), [20 * RATE] * 4 * RATE, 0, axis=1)[:, : 40 * RATE]
    raw = mne.io.RawArray(values, mne.create_info([*EIGHT, "STI 014"], RATE, ["eeg"] * 8 + ["stim"]), verbose=False)
    raw.set_annotations(mne.Annotations([20], [4], ["BAD_ACQ_SKIP"]))
    raw.save(tmp_path / "a_raw.fif", buffer_size_sec=1, verbose=False)
    recording = opened(tmp_path / "a_raw.fif")
    assert [(segment.start_s, segment.samples) for segment in recording.segments] == [(0, 2560), (24, 2048)]
    assert places(recording) == HALVED


def test_xdf_eeg_stamped_in_unix_time(tmp_path):
    """https://github.com/sccn/labstreaminglayer/issues/13
    BlueMuse stamps EEG from 1970 while the markers count from another computer's start, and no offset joins them."""
    writer = XdfWriter(tmp_path / "a.xdf")
    eeg = writer.add_stream(StreamHeader("Muse", "EEG", 8, RATE, "float32", EIGHT, (), ("microvolts",) * 8))
    markers = writer.add_stream(StreamHeader("Videos", "Markers", 1, 0, "string"))
    for part in np.split(np.arange(40 * RATE), 8):
        writer.append(eeg, 1.548e9 + part / RATE, EEG_UV.T[part])
    for second, code in CUES:
        writer.append(markers, np.array([8400.0 + second]), [[str(code)]])
    writer.close()
    recording = opened(tmp_path / "a.xdf")
    assert lengths_s(recording) == [40]
    with pytest.raises(InputError, match="different clocks"):
        trials(recording)


@pytest.mark.parametrize("table", [False, True])
def test_biosemi_sensors_and_a_channel_table_without_status(tmp_path, table):
    """https://github.com/mne-tools/mne-bids/issues/587
    OpenNeuro's ds001787 has BioSemi's seven sensor channels, and its channels.tsv leaves out the BDF's Status."""
    pins, sensors = tuple(f"A{n}" for n in range(1, 9)), ("GSR1", "GSR2", "Erg1", "Erg2", "Resp", "Plet", "Temp")
    if table:
        rows = [f"{name}\tEEG\tuV\n" for name in pins] + [f"{name}\tMISC\tn/a\n" for name in sensors]
        (tmp_path / "sub-01_task-a_channels.tsv").write_text("name\ttype\tunits\n" + "".join(rows), "utf-8")
    recording = opened(write_bdf(tmp_path / "sub-01_task-a_eeg.bdf", pins + sensors))
    assert len(recording.channels) == 8
    assert set(sensors) <= set(recording.other_channels)
    assert trials(recording) == WHOLE


@pytest.mark.parametrize("events", ["left=1,right=2", "left=probe,right=stimuli"])
def test_bids_events_with_a_row_for_each_end_of_a_pulse(tmp_path, events):
    """https://github.com/mne-tools/mne-bids/issues/224
    MNE-BIDS wrote each trigger's return to zero as a row of its own, with the type n/a and the value 0."""
    rows = ["onset\tduration\ttrial_type\tvalue\tsample\n"]
    for second, code in CUES:
        rows.append(f"{second}.0\t0.0\t{('probe', 'stimuli')[code - 1]}\t{code}\t{second * RATE}\n")
        rows.append(f"{second}.5\t0.0\tn/a\t0\t{second * RATE + RATE // 2}\n")
    (tmp_path / "sub-01_task-a_events.tsv").write_text("".join(rows), "utf-8")
    recording = opened(write_edf(tmp_path / "sub-01_task-a_eeg.edf"))
    assert trials(recording, events) == WHOLE
    assert "n/a" not in {event.text for event in recording.events}


def test_egi_inputs_stored_out_of_order(tmp_path):
    """https://github.com/mne-tools/mne-python/pull/12122
    EGI may store DIN2 before DIN1, so numbering inputs by position swaps them (reported of MFF, built as .raw)."""
    header = struct.pack(">i6hi5hih", 4, 2023, 10, 2, 9, 0, 0, 0, RATE, 8, 1, 0, 0, 40 * RATE, 2) + b"DIN2DIN1"
    inputs = np.zeros((2, 40 * RATE))
    for second, code in CUES:
        inputs[code - 1, second * RATE] = 1
    (tmp_path / "a.raw").write_bytes(header + np.vstack([EEG_UV, inputs]).T.astype(">f4").tobytes())
    recording = opened(tmp_path / "a.raw")
    assert len(recording.channels) == 8
    assert trials(recording, "left=DIN2,right=DIN1") == WHOLE


def test_gdf_events_that_overlap(tmp_path):
    """https://github.com/mne-tools/mne-python/issues/5024
    A BCI Competition file gave codes that nobody sent, as happens when overlapping GDF events are added up."""
    header = b"GDF 1.25" + b"X X".ljust(160) + b"2004120110000000" + struct.pack("<q44xq3I", 256 * 9, 40, 1, 1, 8)
    header += b"".join(name.encode().ljust(16) for name in EIGHT) + b" " * 640 + b"uV".ljust(8) * 8
    header += (
        np.repeat([-3200, 3200], 8).astype("<f8").tobytes() + np.repeat([-32000, 32000], 8).astype("<i8").tobytes()
    )
    header += b" " * 640 + np.repeat([RATE, 3], 8).astype("<i4").tobytes() + bytes(256)
    samples = (10 * EEG_UV).reshape(8, 40, RATE).swapaxes(0, 1).astype("<i2").tobytes()
    rows = [row for second, code in CUES for row in ((second - 2, 768, 8), (second, 768 + code, 4))]
    starts_s, codes, durations_s = np.transpose(rows)
    table = struct.pack("<BHxI8I8H16x8I", 3, RATE, 8, *(starts_s * RATE + 1), *codes, *(durations_s * RATE))
    (tmp_path / "a.gdf").write_bytes(header + samples + table)
    recording = opened(tmp_path / "a.gdf")
    assert (recording.channels, len(recording.events)) == (EIGHT, 8)
    assert trials(recording, "left=769,right=770") == [(start_s, start_s + 4, side) for start_s, _, side in WHOLE]
