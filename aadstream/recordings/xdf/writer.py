"""Writes XDF in whole chunks, so that the file opens at any moment."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from aadstream.files.appender import Appender
from aadstream.recordings.streaminfo import StreamHeader
from aadstream.recordings.xdf import chunks
from aadstream.signals import Array

FORMAT = "1"
"""The version of what aadstream keeps in an XDF file, stored as `desc/aadstream/format` of the EEG."""
_OFFSET_EVERY_S = 5.0


@dataclass
class _Stream:
    format: str
    count: int = 0
    first_s: float = 0.0
    last_s: float = 0.0
    offset_written_s: float = -1e300


class XdfWriter:
    """All stamps must be on one clock, so every clock offset is written as zero."""

    def __init__(self, path: Path) -> None:
        self.file = Appender(path)
        self._streams: list[_Stream] = []
        header = b'<?xml version="1.0"?><info><version>1.0</version></info>'
        self.file.append(chunks.MAGIC + chunks.chunk(chunks.FILE_HEADER, header))

    def add_stream(self, header: StreamHeader) -> int:
        self._streams.append(_Stream(header.format))
        self.file.append(chunks.chunk(chunks.STREAM_HEADER, header.to_xml(), len(self._streams)))
        return len(self._streams)

    def append(self, stream_id: int, stamps_s: Array, values: Array | Sequence[Sequence[str]]) -> None:
        stream = self._streams[stream_id - 1]
        if not len(stamps_s):
            return
        queued = self.file.append(chunks.samples_chunk(stream_id, stream.format, stamps_s, values))
        if not queued:
            return
        if not stream.count:
            stream.first_s = float(stamps_s[0])
        stream.count += len(stamps_s)
        stream.last_s = float(stamps_s[-1])
        if stream.last_s - stream.offset_written_s >= _OFFSET_EVERY_S:
            stream.offset_written_s = stream.last_s
            self.file.append(chunks.chunk(chunks.CLOCK_OFFSET, struct.pack("<dd", stream.last_s, 0), stream_id))
            self.file.append(chunks.chunk(chunks.BOUNDARY, chunks.BOUNDARY_MARK))

    def close(self) -> None:
        for stream_id, stream in enumerate(self._streams, 1):
            footer = (
                f"<info><first_timestamp>{stream.first_s!r}</first_timestamp>"
                f"<last_timestamp>{stream.last_s!r}</last_timestamp>"
                f"<sample_count>{stream.count}</sample_count></info>"
            )
            self.file.append(chunks.chunk(chunks.STREAM_FOOTER, footer.encode(), stream_id))
        self.file.close()
