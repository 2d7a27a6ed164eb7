"""One sound out of an audio file with any number of channels."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from aadstream.errors import InputError
from aadstream.files.audiofiles import AudioFile, FileVersion, Frames, version_of
from aadstream.files.names import split_channel
from aadstream.signals import Array

UNUSED_DB = 40.0
"""A channel this far below the loudest carries no sound of its own."""
SAME_DB = 12.0
"""Two channels are the same sound if, in every second, what they do not share is this far below what they do."""
SAME_RHYTHM = 0.8
"""The correlation of two channels' envelopes from which they are one talker at two microphones."""
_FRAMES_PER_S = 20


@dataclass(frozen=True)
class MonoSound:
    path: Path
    """Of the file, without any channel's number."""
    weights: tuple[float, ...]
    """How much of each channel the sound has."""
    caution: str = ""

    def blocks(self, rate_hz: int, *, start_s: float = 0.0, loop: bool = False) -> Iterator[Array]:
        """`(frames, 1)` float32 at `rate_hz`, in blocks of any length."""
        weights = np.array(self.weights, np.float32)[:, None]
        for block in AudioFile(self.path).blocks(rate_hz, start_s=start_s, loop=loop):
            yield block @ weights


def _measure_channels(file: AudioFile) -> tuple[Array, Array]:
    """Each second's covariance, `(seconds, channels, channels)`, and the envelopes, `(frames, channels)`."""
    frames = Frames(file.blocks(file.rate_hz), file.channels)
    frame_length = file.rate_hz // _FRAMES_PER_S
    covariances = []
    envelopes = []
    for _ in range(int(np.ceil(file.seconds))):
        second = frames.take(frame_length * _FRAMES_PER_S).T.astype(float)
        covariances.append(np.cov(second))
        envelopes.append(second.reshape(file.channels, _FRAMES_PER_S, frame_length).std(axis=2).T)
    envelope_frames = max(2, int(file.seconds * _FRAMES_PER_S))
    return np.array(covariances), np.concatenate(envelopes)[:envelope_frames]


def _is_copy(covariances: Array, channel: int, original: int) -> bool:
    """Whether the channel is the original times one factor, which may be negative."""
    own = covariances[:, channel, channel]
    shared = covariances[:, channel, original]
    originals = covariances[:, original, original]
    factor = shared.sum() / originals.sum()
    unexplained = own - 2 * factor * shared + factor**2 * originals
    usual_power = np.average(own, weights=own)  # a pause is judged against the speech around it
    return bool(np.all(unexplained < np.maximum(own, usual_power) * 10 ** (-SAME_DB / 10)))


@lru_cache(maxsize=1024)
def _mixed(version: FileVersion, any_sounds: bool) -> MonoSound:
    file = AudioFile(version.path)
    covariances, envelopes = _measure_channels(file)
    covariance = covariances.sum(axis=0)
    powers = np.diag(covariance)
    used = np.flatnonzero(powers > powers.max() * 10 ** (-UNUSED_DB / 10)).tolist()
    if not used:
        return MonoSound(file.path, (1 / file.channels,) * file.channels)  # silent, which its level will show
    first, *others = used
    weights = np.zeros(file.channels)
    if all(_is_copy(covariances, other, first) for other in others):
        weights[used] = np.sign(covariance[first, used]) / len(used)
        return MonoSound(file.path, tuple(weights.tolist()))

    how_to_pick = f"name it as {file.path.name}:1 or {file.path.name}:2"
    same_rhythm = all(np.corrcoef(envelopes[:, first], envelopes[:, other])[0, 1] > SAME_RHYTHM for other in others)
    steady = np.all(envelopes[:, used].std(axis=0) < 0.3 * envelopes[:, used].mean(axis=0))
    if not (same_rhythm or steady or any_sounds):
        raise InputError(
            f"The channels of {file.path} hold different sounds, such as two talkers, or speech and triggers. "
            f"To pick this talker's channel, {how_to_pick}."
        )
    weights[used] = 1 / len(used)
    caution = f"The channels of {file.path.name} are not the same sound, and are averaged. To play one, {how_to_pick}."
    return MonoSound(file.path, tuple(weights.tolist()), caution)


def open_mono(path: Path, any_sounds: bool = False) -> MonoSound:
    """The channel that the name picks, or else what all channels share. Unless `any_sounds`, that is one talker."""
    file_path, number = split_channel(path)
    channels = AudioFile(file_path).channels
    if number is None and channels > 1:
        return _mixed(version_of(file_path), any_sounds)
    if number is not None and not 1 <= number <= channels:
        raise InputError(f"{file_path} has no channel {number}. Its channels count from 1 to {channels}.")
    weights = [0.0] * channels
    weights[(number or 1) - 1] = 1.0
    return MonoSound(file_path, tuple(weights))


def with_channels(talkers: tuple[Path, Path]) -> tuple[Path, Path]:
    """One stereo file that is given for both sides means its left and its right channel."""
    left, right = talkers
    if left.is_file() and right.is_file() and left.samefile(right) and AudioFile(left).channels == 2:
        return left.with_name(f"{left.name}:1"), right.with_name(f"{right.name}:2")
    return talkers
