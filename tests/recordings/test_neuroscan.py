"""Neuroscan files whose header does not count their samples."""

import struct

import numpy as np
import pytest

from aadstream.errors import InputError
from tests.recordings.files import EEG, RATE, opened
from tests.support import EIGHT


def write_cnt(path, width, step_uv, stated, values=EEG):
    """With the event 7 at 10 s."""
    data = np.rint(values / step_uv).astype(f"<i{width}").tobytes()
    header = bytearray(900)
    for label in EIGHT:
        channel = bytearray(label.encode().ljust(75, b"\0"))
        struct.pack_into("<f8xf", channel, 59, 204.8, step_uv)
        struct.pack_into("<2f", channel, 19, len(header) % 11, len(header) % 7)
        header += channel
    struct.pack_into("<H4xH", header, 370, len(EIGHT), RATE)
    struct.pack_into("<i", header, 864, stated)
    struct.pack_into("<i", header, 886, len(header) + len(data))
    event_at = len(header) + (10 * RATE + 1) * len(EIGHT) * width
    path.write_bytes(header + data + struct.pack("<BiiH2xi", 1, 8, 0, 7, event_at))
    return path


@pytest.mark.parametrize("stated", [len(EEG), 0, -732, 10**8])
@pytest.mark.parametrize(("width", "step_uv"), [(2, 0.1), (2, 5), (4, 1), (4, 0.0001)])
def test_the_size_and_number_of_samples_are_found(tmp_path, width, step_uv, stated):
    recording = opened(write_cnt(tmp_path / "eeg.cnt", width, step_uv, stated))
    (segment,) = recording.segments
    assert segment.read(0, segment.samples, range(8)) == pytest.approx(EEG, abs=0.6 * step_uv)
    assert [(event.onset_s, event.text) for event in recording.events] == [(10, "7")]
    assert any(f"{8 * width} bits" in warning for warning in recording.warnings) == (stated != len(EEG))


def test_a_flat_or_cut_file_is_refused_in_our_words(tmp_path):
    path = write_cnt(tmp_path / "eeg.cnt", 2, 1, 0, values=0 * EEG)
    with pytest.raises(InputError, match="16 or 32 bits"):
        opened(path)
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(InputError, match="cut short"):
        opened(path)
