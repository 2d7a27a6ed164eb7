"""EEG as the text that the programs for OpenBCI and Muse save."""

import datetime

import numpy as np
import pytest

from aadstream import limits
from aadstream.errors import InputError
from aadstream.recordings.sources import find_sources
from aadstream.settings.groups import SourceSettings
from tests.files.test_workbooks import write_workbook
from tests.recordings.files import opened
from tests.support import EIGHT, noise

EEG = (20 * noise(4000, 16)).round(2)
MARKS = {500: 1, 3000: 2}
MUSE = ("TP9", "AF7", "AF8", "TP10")
START_S = 1_600_041_595.0  # five seconds before midnight
GUI = ["%OpenBCI Raw EXG Data", "%Number of channels = 8", "%Sample Rate = 250 Hz"]


def clock(stamp_s, form):
    return datetime.datetime.fromtimestamp(stamp_s, datetime.UTC).strftime(form)[:-3]


def joined(separator, *cells):
    return separator.join(map(str, cells))


def gui(k, stamp_s):
    return joined(", ", float(k % 256), *EEG[k, :8], 0.1, stamp_s, float(MARKS.get(k, 0)), clock(stamp_s, "%F %T.%f"))


def old_gui(k, stamp_s):
    accelerometer = [0.0, 0.0, 1.0] if k % 10 == 0 else []
    return joined(", ", k % 256, *EEG[k, :8], *accelerometer, clock(stamp_s, "%T.%f"))


def german_gui(k, stamp_s):
    values = [str(value).replace(".", ",") for value in EEG[k, :8]]
    return joined(", ", k % 256, *values, "0,0", "0,0", "1,0", clock(stamp_s, "%T.%f"), round(1000 * stamp_s))


def daisy(k, stamp_s):
    return joined("\t", f"{2 * k % 256:.6f}", *EEG[k], *[0.0] * 13, f"{stamp_s:.6f}", f"{MARKS.get(k, 0):.6f}")


def ganglion(k, stamp_s):
    packet = (k % 201 + 1) // 2
    return joined(",", packet and packet + 100, *EEG[k, :4], *[0] * 8, f"{stamp_s:.6f}", MARKS.get(k, 0))


def muse_lsl(k, stamp_s):
    return joined(",", f"{stamp_s:.3f}", *EEG[k, :5], *([MARKS.get(k, 0)] if k > 11 else []))


def blue_muse(k, stamp_s):
    return joined(",", f"{1000 * stamp_s:.3f}", *EEG[k, :5], MARKS.get(k, 0))


def mind_monitor(k, stamp_s):
    stamp = clock(stamp_s, "%F %T.%f")
    marker = f"{stamp},,,,,,,/Marker/{MARKS[k]}\n" if k in MARKS else ""
    return marker + joined(",", stamp, 0.5, *EEG[k, :4], 1.0)


NAMED = joined(
    ", ",
    "Sample Index",
    *(f"EXG Channel {k}" for k in range(8)),
    "Accel Channel 0, Timestamp, Marker Channel, Timestamp (Formatted)",
)
PROGRAMS = {  # the header, the rate, the number of channels, and the markers
    gui: ([*GUI, NAMED], 250, 8, ["1", "2"]),
    old_gui: (["%OpenBCI Raw EEG Data", "%", "%Sample Rate = 250.0 Hz"], 250, 8, []),
    german_gui: (GUI, 250, 8, []),
    daisy: ([], 125, 16, ["1", "2"]),
    ganglion: ([], 200, 4, ["1", "2"]),
    muse_lsl: (["timestamps,TP9,AF7,AF8,TP10,Right AUX"], 256, 4, ["1", "2"]),
    blue_muse: (["timestamps,TP9,AF7,AF8,TP10,Right AUX,Marker0"], 256, 4, ["1", "2"]),
    mind_monitor: (
        ["TimeStamp,Delta_TP9,RAW_TP9,RAW_AF7,RAW_AF8,RAW_TP10,HSI_TP9,Elements"],
        256,
        4,
        ["/Marker/1", "/Marker/2"],
    ),
}


def write(path, program, lost=(), late=(), rate_hz=None, samples=len(EEG)):
    header, usual_hz, _, _ = PROGRAMS[program]
    stamps_s = START_S + np.arange(samples) / (rate_hz or usual_hz)
    if late:
        stamps_s[late] = stamps_s[late[-1]]
    rows = [program(k, float(stamps_s[k])) for k in range(samples) if k not in lost]
    path.write_text("\n".join([*header, *rows]) + "\n")
    return path


@pytest.mark.parametrize("program", PROGRAMS, ids=lambda program: program.__name__)
def test_lost_samples_are_a_gap_and_late_ones_are_not(tmp_path, program):
    _, rate_hz, channels, markers = PROGRAMS[program]
    recording = opened(write(tmp_path / "eeg.txt", program, lost=range(2000, 2256), late=range(1000, 1200)))
    assert (recording.rate_hz, len(recording.channels)) == (rate_hz, channels)
    assert (recording.channels == MUSE) == (rate_hz == 256)
    before, after = recording.segments
    assert (before.samples, after.start_s) == (2000, pytest.approx(2256 / rate_hz, abs=0.01))
    assert np.array_equal(after.read(0, after.samples, range(channels)), EEG[2256:, :channels])
    assert [event.text for event in recording.events] == markers
    onsets_s = [sample / rate_hz for sample in MARKS] if markers else []
    assert [event.onset_s for event in recording.events] == pytest.approx(onsets_s, abs=0.01)


def test_the_sample_index_shows_a_loss_that_the_stamps_do_not(tmp_path):
    recording = opened(write(tmp_path / "eeg.txt", gui, lost=[1500]))
    assert [segment.samples for segment in recording.segments] == [1500, 2499]


def test_one_lost_packet_shows_in_stamps_that_are_rounded_to_milliseconds(tmp_path):
    recording = opened(write(tmp_path / "eeg.csv", muse_lsl, lost=range(2400, 2412)))
    assert [segment.samples for segment in recording.segments] == [2400, 1588]


def test_inspect_describes_it_and_channels_names_it(cli, tmp_path):
    path = write(tmp_path / "OpenBCI-RAW.txt", gui)
    result = cli("inspect", path)
    assert result.code == 0 and "250 Hz" in result.out and "--channels" in result.out + result.err
    recording = opened(path, channels=",".join(EIGHT))
    assert (list(recording.channels), recording.warnings) == (list(EIGHT), ())


def test_a_workbook_reads_as_its_text_does(tmp_path):
    rows = [[START_S + k / 256, *EEG[k, :4]] for k in range(300)]
    recording = opened(write_workbook(tmp_path / "muse.xlsx", [["timestamps", *MUSE], *rows]))
    assert recording.rate_hz == 256
    assert np.array_equal(recording.segments[0].read(0, 300, range(4)), EEG[:300, :4])


def test_a_folder_gives_each_recording_once(tmp_path):
    first = write(tmp_path / "OpenBCI-RAW-1.txt", gui, samples=60)
    write(tmp_path / "BrainFlow-RAW_1.csv", daisy, samples=60)
    (tmp_path / "labels.csv").write_text("onset,label\n0,left\n")
    assert [source.path for source in find_sources([tmp_path], SourceSettings())] == [first]


def test_bad_text_is_refused_with_its_cause(tmp_path, monkeypatch):
    path = tmp_path / "eeg.csv"
    with pytest.raises(InputError, match="interval to Constant"):
        opened(write(path, mind_monitor, rate_hz=1, samples=60))
    with pytest.raises(InputError, match="declared as 250 Hz, but its samples come at 125 Hz"):
        opened(write(path, gui, rate_hz=125))
    assert opened(path, rate=125).seconds == pytest.approx(32, abs=0.01)
    text = write(path, gui, samples=100).read_text()
    path.write_text(text[:-70])
    with pytest.raises(InputError, match=r"cut short.*--partial"):
        opened(path)
    assert opened(path, partial=True).segments[0].samples == 99
    path.write_text(text.replace("\n5.0, ", "\n5.0, x"))
    with pytest.raises(InputError, match=r"line 10: 'x.*is not a number"):
        opened(path)
    monkeypatch.setattr(limits, "MAX_EEG_TEXT_BYTES", 1000)
    with pytest.raises(InputError, match="larger than the limit"):
        opened(path)
    path.write_text("a,b,c\n1,2,3\n")
    with pytest.raises(InputError, match=r"OpenBCI GUI.*EDF"):
        opened(path)
