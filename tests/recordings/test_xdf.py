import struct

import numpy as np
import pytest
import pyxdf
from hypothesis import given, settings
from hypothesis import strategies as st

from aadstream.errors import InputError
from aadstream.recordings.streaminfo import StreamHeader
from aadstream.recordings.xdf import chunks
from aadstream.recordings.xdf.writer import XdfWriter
from tests.recordings.files import opened
from tests.support import noise, write_xdf

VALUES = (20 * noise(12, 2)).astype(np.float32)
NASTY = "<b>&\"'é\x01"


def header(name="EEG", **more):
    return StreamHeader(name, "EEG", 2, 100, "float32", ("C3", "C4"), **more)


def samples(recording):
    return np.vstack([segment.read(0, segment.samples, [0, 1]) for segment in recording.segments])


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    path = tmp_path_factory.mktemp("xdf") / "small.xdf"
    writer = XdfWriter(path)
    eeg, markers = writer.add_stream(header(NASTY)), writer.add_stream(StreamHeader("m", "Markers", 1, 0, "string"))
    for start in range(0, 12, 4):
        writer.append(eeg, 50 + np.arange(start, start + 4) / 100, VALUES[start : start + 4])
        writer.append(markers, np.array([50 + start / 100]), [[NASTY]])
    writer.close()
    return path


def test_pyxdf_reads_what_we_write(small):
    eeg, markers = pyxdf.load_xdf(small)[0]
    np.testing.assert_array_equal(eeg["time_series"], VALUES)
    assert eeg["info"]["name"] == [NASTY.replace("\x01", "\ufffd")]
    assert eeg["footer"]["info"]["sample_count"] == ["12"]
    assert markers["time_series"] == [[NASTY]] * 3


def test_a_file_cut_at_any_byte_gives_its_whole_chunks_and_no_invented_value(small, tmp_path):
    content, cut = small.read_bytes(), tmp_path / "cut.xdf"
    ends = [content.index(VALUES[row].tobytes()) + 8 for row in (3, 7, 11)]
    with small.open("rb") as file:
        boundaries = {chunk.stop for chunk in chunks.walk(file)}
    for size in range(len(content)):
        cut.write_bytes(content[:size])
        if whole := sum(end <= size for end in ends):
            recording = opened(cut)
            np.testing.assert_array_equal(samples(recording), VALUES[: 4 * whole])
            assert any("cut short" in warning for warning in recording.warnings) == (size not in boundaries)
        else:
            with pytest.raises(InputError):
                opened(cut)


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.data())
def test_damaged_bytes_give_a_recording_or_one_error(small, data):
    content, damaged = bytearray(small.read_bytes()), small.with_name("damaged.xdf")
    for place in data.draw(st.lists(st.integers(0, len(content) - 1), min_size=1, max_size=3)):
        content[place] = data.draw(st.integers(0, 255))
    damaged.write_bytes(content)
    try:
        assert 0 < sum(segment.samples for segment in opened(damaged).segments) <= 12
    except InputError as error:
        assert "damaged.xdf" in str(error)


def test_damage_in_the_middle_costs_only_the_stretch_to_the_next_boundary(tmp_path):
    values = noise(3000, 2)
    path = write_xdf(tmp_path / "a.xdf", values, ("C3", "C4"), 100)
    content = bytearray(path.read_bytes())
    with path.open("rb") as file:
        content[[chunk for chunk in chunks.walk(file) if chunk.tag == chunks.SAMPLES][2].start] = 99
    path.write_bytes(content)
    recording = opened(path)
    np.testing.assert_array_equal(samples(recording), np.delete(values, slice(1000, 1500), axis=0))
    assert recording.segments[1].start_s == pytest.approx(15)


def test_gaps_drift_and_a_step_back_become_segments_on_the_real_clock(tmp_path):
    stamps = 1000 + np.arange(30_000) / 500.6 + 0.002 * noise(30_000)
    stamps[10_000:] += 2
    stamps[20_000:] -= 100
    recording = opened(write_xdf(tmp_path / "a.xdf", 20 * noise(30_000, 2), ("C3", "C4"), 500, stamps=stamps))
    assert [segment.samples for segment in recording.segments] == [10_000] * 3
    assert [segment.rate_hz for segment in recording.segments] == pytest.approx([500.6] * 3, abs=0.01)
    assert [segment.start_s for segment in recording.segments] == pytest.approx([0, 21.976, 41.952], abs=0.01)
    assert "steps by -100.0 s" in recording.warnings[0]


def test_a_wrong_rate_is_refused_with_both_figures_unless_it_is_corrected(tmp_path):
    path = write_xdf(tmp_path / "a.xdf", 20 * noise(2000, 2), ("C3", "C4"), 250, stamps=np.arange(2000) / 125)
    with pytest.raises(InputError, match=r"250 Hz.*125 Hz"):
        opened(path)
    assert opened(path, rate=125).seconds == pytest.approx(16)


def test_stamps_that_are_left_out_are_deduced_across_batches_and_offsets_are_applied(tmp_path):
    def unstamped(first):
        rows = [
            (struct.pack("<Bd", 8, 10.0) if first and not index else b"\0") + row.tobytes()
            for index, row in enumerate(VALUES)
        ]
        return chunks.chunk(chunks.SAMPLES, chunks.varint(12) + b"".join(rows), 1)

    offset = chunks.chunk(chunks.CLOCK_OFFSET, struct.pack("<dd", 10, 500), 1)
    parts = [
        chunks.chunk(chunks.STREAM_HEADER, header().to_xml(), 1),
        unstamped(True),
        offset,
        unstamped(False),
        chunks.chunk(chunks.STREAM_HEADER, StreamHeader("m", "Markers", 1, 0, "int32").to_xml(), 2),
        chunks.samples_chunk(2, "int32", np.array([510.1]), np.array([[7]])),
    ]
    (tmp_path / "a.xdf").write_bytes(chunks.MAGIC + b"".join(parts))
    recording = opened(tmp_path / "a.xdf")
    assert [segment.samples for segment in recording.segments] == [24]
    assert (recording.events[0].text, recording.events[0].onset_s) == ("7", pytest.approx(0.1))


def test_an_empty_stream_is_passed_over_and_twins_are_never_guessed_between(tmp_path):
    writer = XdfWriter(tmp_path / "a.xdf")
    writer.add_stream(header(source_id="empty"))
    for name, gain in (("one", 1), ("two", 2)):
        writer.append(writer.add_stream(header(source_id=name)), np.arange(12) / 100, gain * VALUES)
    writer.close()
    with pytest.raises(InputError, match=r"(?s)2 streams.*'one'.*'two'"):
        opened(tmp_path / "a.xdf")
    np.testing.assert_array_equal(samples(opened(tmp_path / "a.xdf", stream="two")), 2 * VALUES)


def test_a_session_of_a_newer_format_is_refused(tmp_path):
    with pytest.raises(InputError, match="newer"):
        opened(write_xdf(tmp_path / "a.xdf", VALUES, ("C3", "C4"), 100, notes={"format": "2"}))


def test_one_stretch_at_a_wrong_rate_costs_only_itself(tmp_path):
    stamps = np.concatenate([np.arange(5000) / 250, 21 + np.arange(1000) / 200, 27 + np.arange(5000) / 250])
    recording = opened(write_xdf(tmp_path / "a.xdf", 20 * noise(11_000, 2), ("C3", "C4"), 250, stamps=stamps))
    assert [segment.start_s for segment in recording.segments] == pytest.approx([0, 27])
    assert "1000 samples came at about 200 Hz" in recording.warnings[0]
