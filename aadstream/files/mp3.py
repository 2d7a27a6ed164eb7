"""Gives an MP3 file a header that states its true length.

libsndfile stops where it expects the sound to end. It takes that from a header that many files lack, or that counts
only the first of several files which were joined. With no header, it guesses from the size of the first frame.
"""

from collections.abc import Iterator
from typing import NamedTuple

from aadstream.errors import InputError

_MPEG_1 = 3
_RATES_HZ = {_MPEG_1: (44100, 48000, 32000), 2: (22050, 24000, 16000), 0: (11025, 12000, 8000)}
_KBITS_MPEG_1 = (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320)
_KBITS_MPEG_2 = (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160)
_HAS_FRAME_COUNT = 1
_HAS_BYTE_COUNT = 2
_DECODER_DELAY = 529


class MendedMp3(NamedTuple):
    content: bytes
    skipped_samples: int
    """The silence at the start that the decoder leaves out only because a header was added."""


class _Frame(NamedTuple):
    start: int
    stop: int
    rate_hz: int
    mono: bool

    @property
    def tag_at(self) -> int:
        """Where in the frame the header of a file's length stands, if this frame is one."""
        if self.rate_hz >= 32000:
            return 21 if self.mono else 36
        return 13 if self.mono else 21


def _frame_at(content: bytes, start: int) -> _Frame | None:
    """The Layer III frame that begins here, by the bit fields of ISO 11172-3."""
    header = content[start : start + 4]
    if len(header) < 4 or header[0] != 0xFF or header[1] & 0xE6 != 0xE2:
        return None
    version = header[1] >> 3 & 3
    bit_rate_index = header[2] >> 4
    rate_index = header[2] >> 2 & 3
    if version not in _RATES_HZ or bit_rate_index in (0, 15) or rate_index == 3:
        return None
    rate_hz = _RATES_HZ[version][rate_index]
    if version == _MPEG_1:
        size = 144_000 * _KBITS_MPEG_1[bit_rate_index] // rate_hz
    else:
        size = 72_000 * _KBITS_MPEG_2[bit_rate_index] // rate_hz
    padding = header[2] >> 1 & 1
    return _Frame(start, start + size + padding, rate_hz, mono=header[3] >> 6 == 3)


def _starts_a_run(content: bytes, frame: _Frame | None) -> bool:
    """Other bytes can look like one frame, but not like three in a row."""
    for _ in range(2):
        frame = frame and _frame_at(content, frame.stop)
    return frame is not None


def _frames(content: bytes) -> Iterator[_Frame]:
    """Every whole frame, without the tags and pictures around them."""
    position = 0
    in_a_run = False
    while position < len(content):
        frame = _frame_at(content, position)
        if frame and frame.stop <= len(content) and (in_a_run or _starts_a_run(content, frame)):
            yield frame
            position = frame.stop
            in_a_run = True
            continue
        in_a_run = False
        if content.startswith(b"ID3", position):
            tag_size = 0
            for digit in content[position + 6 : position + 10]:  # seven bits each
                tag_size = 128 * tag_size + (digit & 0x7F)
            position += 10 + tag_size
        else:
            position += 1


def _empty_header(content: bytes, first: _Frame) -> bytearray:
    """A silent frame in the format of `first`, marked as the header."""
    _, version, rates, mode = content[first.start : first.start + 4]
    no_checksum = 1
    large_frame = 0x90
    start = bytes([0xFF, version | no_checksum, large_frame | rates & 0x0C, mode])
    frame = _frame_at(start, 0)
    assert frame is not None
    header = bytearray(start.ljust(frame.stop, b"\0"))
    header[first.tag_at : first.tag_at + 8] = b"Xing" + _HAS_FRAME_COUNT.to_bytes(4)
    return header


def with_true_length(content: bytes) -> MendedMp3:
    """The file's frames behind a right header. Content with no Layer III frames comes back as it is."""
    frames = list(_frames(content))
    if not frames:
        return MendedMp3(content, 0)
    first = frames[0]
    if any((frame.rate_hz, frame.mono) != (first.rate_hz, first.mono) for frame in frames):
        raise InputError("its rate or its number of channels changes along the way")
    tag_at = first.tag_at
    header = bytearray(content[first.start : first.stop])
    if bytes(header[tag_at : tag_at + 4]) in (b"Xing", b"Info") and header[tag_at + 7] & _HAS_FRAME_COUNT:
        frames.pop(0)  # the encoder's own header is kept, since it also says how much silence the encoder added
        skipped_samples = 0
    else:
        header = _empty_header(content, first)
        skipped_samples = _DECODER_DELAY
    sound = b"".join(content[frame.start : frame.stop] for frame in frames)
    header[tag_at + 8 : tag_at + 12] = len(frames).to_bytes(4)
    if header[tag_at + 7] & _HAS_BYTE_COUNT:
        header[tag_at + 12 : tag_at + 16] = (len(header) + len(sound)).to_bytes(4)
    return MendedMp3(bytes(header) + sound, skipped_samples)
