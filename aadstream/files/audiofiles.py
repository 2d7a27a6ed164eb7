"""Audio files of any format, rate and length, read a block at a time."""

import io
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
import soxr

from aadstream import limits
from aadstream.errors import InputError, check_range
from aadstream.files.mp3 import MendedMp3, with_true_length
from aadstream.signals import Array

_BLOCK = 16384
_OTHER_FORMATS = {b"ftyp": "MP4, M4A or AAC", b"\x1a\x45\xdf\xa3": "WebM or Matroska", b"\x30\x26\xb2\x75": "WMA"}
"""By bytes near their start. Such files are often named .mp3."""


class FileVersion(NamedTuple):
    """A key under which results can be kept for as long as the file stays as it is."""

    path: Path
    place: Path
    modified_ns: int
    size: int


def version_of(path: Path) -> FileVersion:
    status = path.stat()
    return FileVersion(path, path.resolve(), status.st_mtime_ns, status.st_size)


def _unreadable(path: Path, error: Exception) -> InputError:
    cause = getattr(error, "error_string", str(error)).strip(". ")
    if getattr(error, "code", None) == 7:  # libsndfile's words for this one say that the file does not exist
        cause = "it holds no MP3 sound"
    return InputError(f"Cannot read {path} as audio ({cause}). Give a whole WAV, FLAC, Ogg or MP3 file.")


@lru_cache(maxsize=8)
def _mended_mp3(version: FileVersion) -> MendedMp3:
    return with_true_length(version.path.read_bytes())


@lru_cache(maxsize=1024)
def _is_mp3(version: FileVersion) -> bool:
    with version.path.open("rb") as file:
        start = file.read(8)
    for mark, name in _OTHER_FORMATS.items():
        if mark in (start[:4], start[4:]):
            raise InputError(f"it is {name}")
    if start.startswith((b"ID3", b"\xff")) and version.path.suffix.lower() == ".mp3":
        return True  # without asking the library, which prints its doubts about the header
    return bool(soundfile.info(version.path).subtype == "MPEG_LAYER_III")


class _Unseekable(soundfile.SoundFile):  # type: ignore[misc]
    """soundfile seeks after each read. In an MP3 that loses the bits which a frame keeps in the ones before it."""

    def seekable(self) -> bool:
        return False


def _read_blocks(file: soundfile.SoundFile) -> Iterator[Array]:
    while True:
        block = file.read(_BLOCK, "float32", always_2d=True)
        if not len(block):
            return
        yield block


class AudioFile:
    def __init__(self, path: Path) -> None:
        if not path.is_file():
            raise InputError(f"There is no audio file {path}. Check the name and the folder.")
        try:
            version = version_of(path)
            self._mp3 = _mended_mp3(version) if _is_mp3(version) else None
            info = soundfile.info(io.BytesIO(self._mp3.content) if self._mp3 else path)
        except (soundfile.SoundFileError, TypeError, InputError) as error:
            raise _unreadable(path, error) from None
        if not info.frames:
            raise InputError(f"{path} holds no sound. Record or export it again.")
        self.path = path
        self.rate_hz = int(info.samplerate)
        self.channels = int(info.channels)
        self._frames = int(info.frames) + (self._mp3.skipped_samples if self._mp3 else 0)
        self.seconds = self._frames / self.rate_hz
        check_range(f"The rate of {path}", self.rate_hz, limits.MIN_AUDIO_RATE_HZ, limits.MAX_AUDIO_RATE_HZ, " Hz")
        check_range(f"The number of channels in {path}", self.channels, 1, limits.MAX_MICROPHONES)
        check_range(f"The length of {path}", self.seconds, 0, limits.MAX_SECONDS, " s")

    def _to_the_end(self, first: int) -> Iterator[Array]:
        """The file's own samples, from this frame on."""
        if self._mp3 is None:
            with soundfile.SoundFile(self.path) as file:
                file.seek(first)
                yield from _read_blocks(file)
            return
        with _Unseekable(io.BytesIO(self._mp3.content)) as file:
            if first < self._mp3.skipped_samples:
                yield np.zeros((self._mp3.skipped_samples - first, self.channels), np.float32)
            position = self._mp3.skipped_samples
            for block in _read_blocks(file):
                if position + len(block) > first:
                    yield block[max(0, first - position) :]
                position += len(block)

    def _own_blocks(self, start_s: float, loop: bool) -> Iterator[Array]:
        yield from self._to_the_end(round(start_s * self.rate_hz) % self._frames)
        while loop:
            loop = False  # unless there is something to read
            for block in self._to_the_end(0):
                loop = True
                yield block

    def blocks(self, rate_hz: int, *, start_s: float = 0.0, loop: bool = False) -> Iterator[Array]:
        """`(frames, channels)` float32 at `rate_hz`, in blocks of any length."""
        resampler = soxr.ResampleStream(self.rate_hz, rate_hz, self.channels) if rate_hz != self.rate_hz else None
        try:
            for block in self._own_blocks(start_s, loop):
                block[~np.isfinite(block)] = 0
                yield resampler.resample_chunk(block) if resampler else block
        except soundfile.SoundFileError as error:
            raise _unreadable(self.path, error) from None
        if resampler:
            yield resampler.resample_chunk(np.zeros((0, self.channels), np.float32), last=True)

    def head(self, rate_hz: int, seconds: float) -> Array:
        """At most the first `seconds`."""
        frames = Frames(self.blocks(rate_hz), self.channels)
        return frames.take(round(min(seconds, self.seconds) * rate_hz))


class Frames:
    """Hands out exactly as many frames as are asked for, and silence once the blocks run out."""

    def __init__(self, blocks: Iterator[Array], channels: int) -> None:
        self._blocks = blocks
        self._rest = np.zeros((0, channels), np.float32)

    def take(self, count: int) -> Array:
        result = np.zeros((count, self._rest.shape[1]), np.float32)
        done = 0
        while done < count:
            if not len(self._rest):
                block = next(self._blocks, None)
                if block is None:
                    break
                self._rest = block
            part = self._rest[: count - done]
            self._rest = self._rest[count - done :]
            result[done : done + len(part)] = part
            done += len(part)
        return result
