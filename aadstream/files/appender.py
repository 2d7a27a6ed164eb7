"""Files that grow while a session runs, and stay readable if it is killed or the disk fills."""

import os
import struct
from collections import deque
from pathlib import Path

import numpy as np

from aadstream.signals import Array

MAX_WAITING_BYTES = 2**30
WAV_DATA_BYTES = 2**32 - 2**20


class Appender:
    """What the disk refuses waits in memory, and is written in order once there is room."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file = path.open("wb", buffering=0)
        self._waiting: deque[memoryview] = deque()
        self.waiting_bytes = 0
        self.written_bytes = 0
        self.lost_bytes = 0
        self.error: OSError | None = None

    def append(self, content: bytes) -> bool:
        """Queue one whole piece. False if it was dropped, because too much waits already."""
        if self.waiting_bytes + len(content) > MAX_WAITING_BYTES:
            self.lost_bytes += len(content)
            return False
        self._waiting.append(memoryview(content))
        self.waiting_bytes += len(content)
        return True

    def flush(self, sync: bool = False) -> None:
        """Never raises: see `error`. With `sync`, the data also survives a power cut."""
        try:
            while self._waiting:
                count = self._file.write(self._waiting[0])
                self.written_bytes += count
                self.waiting_bytes -= count
                rest = self._waiting.popleft()[count:]
                if len(rest):
                    self._waiting.appendleft(rest)
            if sync:
                os.fsync(self._file.fileno())
            self.error = None
        except OSError as error:
            self.error = error

    def overwrite_start(self, content: bytes) -> None:
        if self.written_bytes >= len(content):
            try:
                self._file.seek(0)
                self._file.write(content)
            except OSError as error:
                self.error = error
            self._file.seek(self.written_bytes)

    def rescue(self, folder: Path) -> Path:
        """Write what waits to another disk. Appended to the file, it makes the file whole."""
        path = folder / f"{self.path.name}.rest"
        with path.open("wb") as file:
            file.writelines(self._waiting)
        return path

    def close(self) -> None:
        self.flush(sync=True)
        self._file.close()

    def check(self) -> None:
        """For offline work, where a full disk simply ends the command."""
        if self.error:
            raise OSError(self.error.errno, self.error.strerror, str(self.path))


class WavAppender:
    """24-bit stereo, with a header that is kept true. Past WAV's 4 GB it goes on in `name-2.wav`."""

    _HEADER_BYTES = 44
    _FRAME_BYTES = 6

    def __init__(self, path: Path, rate_hz: int) -> None:
        self._path = path
        self._rate_hz = rate_hz
        self.parts: list[Appender] = []
        self.frames = 0
        self._begin(path)

    def _begin(self, path: Path) -> None:
        self.parts.append(Appender(path))
        self.parts[-1].append(self._header(0))

    def _header(self, size: int) -> bytes:
        pcm = 1
        channels = 2
        bits = 24
        bytes_per_s = self._rate_hz * self._FRAME_BYTES
        sample_format = struct.pack("<HHIIHH", pcm, channels, self._rate_hz, bytes_per_s, self._FRAME_BYTES, bits)
        riff_chunk = struct.pack("<4sI4s", b"RIFF", size + 36, b"WAVE")
        format_chunk = struct.pack("<4sI", b"fmt ", len(sample_format)) + sample_format
        data_chunk = struct.pack("<4sI", b"data", size)
        return riff_chunk + format_chunk + data_chunk

    def append(self, ears: Array) -> None:
        whole = np.rint(np.clip(ears, -1, 1) * (2**23 - 1)).astype("<i4", order="C")
        content = whole.view(np.uint8).reshape(-1, 4)[:, :3].tobytes()
        part = self.parts[-1]
        if part.written_bytes + part.waiting_bytes + len(content) > WAV_DATA_BYTES and not part.error:
            self._begin(self._path.with_stem(f"{self._path.stem}-{len(self.parts) + 1}"))
        self.parts[-1].append(content)
        self.frames += len(ears)

    def flush(self, sync: bool = False) -> None:
        for part in self.parts:
            part.flush(sync)
            size = max(0, part.written_bytes - self._HEADER_BYTES)
            part.overwrite_start(self._header(size - size % self._FRAME_BYTES))

    def close(self) -> None:
        """The header then counts what still waits too, so that the rescued rest makes the file whole."""
        for part in self.parts:
            part.flush()
            part.overwrite_start(self._header(part.written_bytes + part.waiting_bytes - self._HEADER_BYTES))
            part.close()
