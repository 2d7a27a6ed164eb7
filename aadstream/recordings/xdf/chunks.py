"""The chunks of an XDF file: how they are encoded, and finding the whole ones."""

import os
import struct
from collections.abc import Iterator, Sequence
from typing import BinaryIO, NamedTuple

import numpy as np

from aadstream.signals import Array

MAGIC = b"XDF:"
FILE_HEADER, STREAM_HEADER, SAMPLES, CLOCK_OFFSET, BOUNDARY, STREAM_FOOTER = range(1, 7)
BOUNDARY_MARK = bytes.fromhex("43A546DCCBF5410FB30ED5467383CBE4")
DTYPES = {"int8": "i1", "int16": "<i2", "int32": "<i4", "int64": "<i8", "float32": "<f4", "double64": "<f8"}


def varint(value: int) -> bytes:
    if value < 2**8:
        width = 1
    elif value < 2**32:
        width = 4
    else:
        width = 8
    return bytes([width]) + value.to_bytes(width, "little")


def chunk(tag: int, content: bytes, stream_id: int | None = None) -> bytes:
    start = struct.pack("<H", tag) if stream_id is None else struct.pack("<HI", tag, stream_id)
    return varint(len(start) + len(content)) + start + content


def samples_chunk(stream_id: int, format: str, stamps_s: Array, values: Array | Sequence[Sequence[str]]) -> bytes:
    if format == "string":
        parts = []
        for stamp_s, texts in zip(stamps_s, values, strict=True):
            parts.append(struct.pack("<Bd", 8, stamp_s))
            for text in texts:
                encoded = text.encode("utf-8", "replace")
                parts.append(varint(len(encoded)) + encoded)
        content = b"".join(parts)
    else:
        layout = [("width", "u1"), ("stamp", "<f8"), ("values", DTYPES[format], np.shape(values)[1:])]
        rows = np.empty(len(stamps_s), layout)
        rows["width"] = 8
        rows["stamp"] = stamps_s
        rows["values"] = values
        content = rows.tobytes()
    return chunk(SAMPLES, varint(len(stamps_s)) + content, stream_id)


class Chunk(NamedTuple):
    tag: int
    stream_id: int
    start: int
    content: int
    """Where what follows the tag and the stream's id begins."""
    stop: int


DAMAGED = 0
"""The tag of a stretch that is no whole chunk."""


def _read_chunk(file: BinaryIO, start: int, size: int) -> Chunk | None:
    file.seek(start)
    head = file.read(15)
    width = head[0]
    length = int.from_bytes(head[1 : 1 + width], "little")
    tag = int.from_bytes(head[1 + width : 3 + width], "little")
    stream_id = 0
    content = start + 3 + width
    if tag in (STREAM_HEADER, SAMPLES, CLOCK_OFFSET, STREAM_FOOTER):
        stream_id = int.from_bytes(head[3 + width : 7 + width], "little")
        content += 4
    stop = start + 1 + width + length
    if width not in (1, 4, 8) or not content <= stop <= size or not 0 < tag < 256:
        return None
    if tag == CLOCK_OFFSET and stop - content != 16:
        return None
    return Chunk(tag, stream_id, start, content, stop)


def _after_next_boundary(file: BinaryIO, start: int, size: int) -> int:
    step = 2**20
    for at in range(start, size, step):
        file.seek(at)
        found = file.read(step + len(BOUNDARY_MARK)).find(BOUNDARY_MARK)
        if found >= 0:
            return at + found + len(BOUNDARY_MARK)
    return size


def walk(file: BinaryIO) -> Iterator[Chunk]:
    """Every whole chunk. pyxdf fills a cut sample from the one before it, so it is given only these."""
    size = file.seek(0, os.SEEK_END)
    position = len(MAGIC)
    while position < size:
        found = _read_chunk(file, position, size)
        if found is None:
            stop = _after_next_boundary(file, position, size)
            found = Chunk(DAMAGED, stream_id=0, start=position, content=position, stop=stop)
        yield found
        position = found.stop
