"""Audio files of any format, rate and length, read a block at a time."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
import soxr

from aadstream import limits
from aadstream.errors import InputError, check_range
from aadstream.signals import Array

_BLOCK = 16384


def _unreadable(path: Path, error: Exception) -> InputError:
    cause = getattr(error, "error_string", str(error)).strip(". ")
    return InputError(f"Cannot read {path} as audio ({cause}). Give a whole WAV, FLAC or Ogg file.")


class AudioFile:
    def __init__(self, path: Path) -> None:
        if not path.is_file():
            raise InputError(f"There is no audio file {path}. Check the name and the folder.")
        try:
            info = soundfile.info(path)
        except (soundfile.SoundFileError, TypeError) as error:
            raise _unreadable(path, error) from None
        if not info.frames:
            raise InputError(f"{path} holds no sound. Record or export it again.")
        self.path = path
        self.rate_hz, self.channels = int(info.samplerate), int(info.channels)
        self.seconds = float(info.frames / info.samplerate)
        check_range(f"The rate of {path}", self.rate_hz, limits.MIN_AUDIO_RATE_HZ, limits.MAX_AUDIO_RATE_HZ, " Hz")
        check_range(f"The number of channels in {path}", self.channels, 1, limits.MAX_MICROPHONES)
        check_range(f"The length of {path}", self.seconds, 0, limits.MAX_SECONDS, " s")

    def blocks(self, rate_hz: int, *, start_s: float = 0.0, loop: bool = False) -> Iterator[Array]:
        """`(frames, channels)` float32 at `rate_hz`, in blocks of any length."""
        resampler = soxr.ResampleStream(self.rate_hz, rate_hz, self.channels) if rate_hz != self.rate_hz else None
        try:
            with soundfile.SoundFile(self.path) as file:
                file.seek(round(start_s * self.rate_hz) % file.frames)
                while True:
                    position = file.tell()
                    block = file.read(_BLOCK, "float32", always_2d=True)
                    if not len(block) and loop and position:
                        file.seek(0)
                        continue
                    block[~np.isfinite(block)] = 0
                    yield resampler.resample_chunk(block, last=not len(block)) if resampler else block
                    if not len(block):
                        return
        except soundfile.SoundFileError as error:
            raise _unreadable(self.path, error) from None

    def head(self, rate_hz: int, seconds: float) -> Array:
        """At most the first `seconds`."""
        return Frames(self.blocks(rate_hz), self.channels).take(round(min(seconds, self.seconds) * rate_hz))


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
            part, self._rest = self._rest[: count - done], self._rest[count - done :]
            result[done : done + len(part)] = part
            done += len(part)
        return result
