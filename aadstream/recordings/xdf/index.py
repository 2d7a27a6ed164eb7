"""An XDF file's streams, decoded by pyxdf a batch of chunks at a time so that memory stays flat."""

import io
import logging
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from aadstream import limits
from aadstream.errors import InputError
from aadstream.recordings.streaminfo import StreamHeader, parse_header
from aadstream.recordings.xdf import chunks
from aadstream.signals import Array

BATCH_BYTES = 2**20
logging.getLogger("pyxdf").addHandler(logging.NullHandler())


@dataclass
class Batch:
    spans: list[tuple[int, int]]
    offsets_before: int
    """How many clock offsets came earlier in the file."""
    size: int = 0
    count: int = 0
    previous_stamp_s: float = 0.0


@dataclass
class FileStream:
    path: Path
    stream_id: int
    header: StreamHeader
    batches: list[Batch] = field(default_factory=list)
    offsets: list[tuple[float, float]] = field(default_factory=list)

    def decode(self, batch: Batch) -> tuple[Array, Any]:
        """Raw stamps and values."""
        import pyxdf

        header = self.header
        blank: Any = np.full((1, header.channel_count), "" if header.format == "string" else 0)
        parts = [
            chunks.MAGIC,
            chunks.chunk(chunks.STREAM_HEADER, _bare(header).to_xml(), self.stream_id),
            # A sample may leave its stamp to be deduced from the one before, so that one goes in front.
            chunks.samples_chunk(self.stream_id, header.format, np.array([batch.previous_stamp_s]), blank),
        ]
        with self.path.open("rb") as file:
            for start, stop in batch.spans:
                file.seek(start)
                parts.append(file.read(stop - start))
        try:
            with np.errstate(all="ignore"):
                content = io.BytesIO(b"".join(parts))
                streams, _ = pyxdf.load_xdf(content, synchronize_clocks=False, dejitter_timestamps=False)
            stamps_s = streams[0]["time_stamps"][1:]
            values = streams[0]["time_series"][1:]
            whole = len(stamps_s) == batch.count and bool((np.abs(stamps_s) < 1e12).all())
        except Exception:  # pyxdf raises whatever its parsing runs into
            whole = False
        if not whole:
            raise InputError(f"{self.path} is damaged after byte {batch.spans[0][0]}. Use another copy.")
        return stamps_s, values

    def scan(self) -> Iterator[tuple[Array, Array, Any]]:
        """Each batch's raw stamps, its stamps on the recording computer's clock, and its values."""
        previous_s = 0.0
        for batch in self.batches:
            batch.previous_stamp_s = previous_s
            stamps_s, values = self.decode(batch)
            previous_s = float(stamps_s[-1])
            yield stamps_s, stamps_s + self._offsets_s(batch, stamps_s) - self.header.lag_s, values

    def _offsets_s(self, batch: Batch, stamps_s: Array) -> Array | float:
        """Of the measurements written before and after the batch, the nearer in time: clocks can be reset."""
        around = np.array(self.offsets[max(0, batch.offsets_before - 1) : batch.offsets_before + 1])
        if not len(around):
            return 0.0
        measured_at_s = around[:, 0]
        nearest = np.abs(stamps_s[:, None] - measured_at_s).argmin(axis=1)
        return np.asarray(around[nearest, 1])


def _bare(header: StreamHeader) -> StreamHeader:
    return StreamHeader("stream", "", header.channel_count, header.rate_hz, header.format)


def _stream(path: Path, stream_id: int, content: bytes) -> FileStream | None:
    try:
        header = parse_header(content.decode("utf-8", "replace"))
    except ValueError:
        return None
    known = header.format in chunks.DTYPES or header.format == "string"
    sane = 0 < header.channel_count <= 2**20 and 0 <= header.rate_hz < 1e9
    return FileStream(path, stream_id, header) if known and sane else None


def _add_samples(stream: FileStream, chunk: chunks.Chunk, head: bytes) -> bool:
    """False if the chunk cannot hold as many samples as it claims."""
    if not head or head[0] not in (1, 4, 8):
        return False
    width = head[0]
    count = int.from_bytes(head[1 : 1 + width], "little")
    value_bytes = np.dtype(chunks.DTYPES.get(stream.header.format, "i2")).itemsize
    sample_bytes = 1 + value_bytes * stream.header.channel_count
    spare_bytes = chunk.stop - chunk.content - 1 - width - count * sample_bytes
    if spare_bytes < 0:
        return False
    # Among numbers, all that is spare must be stamps: 8 bytes each, and at most one a sample.
    if stream.header.format != "string" and (spare_bytes % 8 or spare_bytes > 8 * count):
        return False
    if count:
        last = stream.batches[-1] if stream.batches else None
        if last is None or last.size > BATCH_BYTES or last.offsets_before < len(stream.offsets):
            last = Batch(spans=[], offsets_before=len(stream.offsets))
            stream.batches.append(last)
        last.spans.append((chunk.start, chunk.stop))
        last.size += chunk.stop - chunk.start
        last.count += count
    return True


def index_file(path: Path) -> tuple[list[FileStream], list[str]]:
    """The file's streams, and a warning if some of it had to be passed over."""
    streams: dict[int, FileStream] = {}
    skipped = 0
    with path.open("rb") as file:
        if file.read(4) != chunks.MAGIC:
            raise InputError(f"{path} is not an XDF file: it does not start with XDF:. Check the file.")
        for chunk in chunks.walk(file):
            file.seek(chunk.content)
            stream = streams.get(chunk.stream_id)
            size = chunk.stop - chunk.content
            whole = True
            if chunk.tag == chunks.STREAM_HEADER and not stream and size <= limits.MAX_METADATA_BYTES:
                stream = _stream(path, chunk.stream_id, file.read(size))
                if stream:
                    streams[chunk.stream_id] = stream
            elif chunk.tag == chunks.SAMPLES:
                whole = stream is not None and _add_samples(stream, chunk, file.read(min(9, size)))
            elif chunk.tag == chunks.CLOCK_OFFSET and stream:
                offset = struct.unpack("<dd", file.read(16))
                if all(abs(value) < 1e12 for value in offset):
                    stream.offsets.append(offset)
            if chunk.tag == chunks.DAMAGED or not whole:
                skipped += chunk.stop - chunk.start
    warnings = []
    if skipped:
        warnings.append(
            f"{path.name} is cut short or damaged: {skipped} bytes that are no whole chunk were passed over."
        )
    return list(streams.values()), warnings
