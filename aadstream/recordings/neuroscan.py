"""Opens a Neuroscan file, which does not say whether its samples have 16 or 32 bits, and often not how many it has."""

import struct
from pathlib import Path
from typing import Any

import numpy as np

from aadstream import limits
from aadstream.errors import InputError

_HEADER_BYTES = 900
_CHANNEL_BYTES = 75
_CHANNELS_AT, _SAMPLES_AT, _EVENTS_AT = 370, 864, 886
_POINTERS_HOLD_BYTES = 2e9
"""In a larger file, the header's pointer to the events has overflowed."""
_LOOKED_AT_BYTES = 2**22
_EXPORT = "Export it from the program that wrote it as EDF or BrainVision."


def _width_by_content(path: Path, channels: int, start: int, data_bytes: int) -> int:
    """A sample's bytes. Every second 16 bits are either another channel, or an upper half that hardly moves."""
    frame_bytes = 4 * channels
    frames = data_bytes // frame_bytes
    count = min(frames, _LOOKED_AT_BYTES // frame_bytes)
    middle = start + (frames - count) // 2 * frame_bytes
    pairs = np.fromfile(path, "<i2", count * channels * 2, offset=middle).reshape(count, channels, 2)
    movement = np.abs(np.diff(pairs.astype(float), axis=0)).sum(axis=0)
    moving = movement[movement.any(axis=1)]
    if len(moving):
        first, second = np.median(moving, axis=0)
        if second < first / 5:
            return 4
        if second > first / 3:
            return 2
    raise InputError(f"{path} does not say whether its samples have 16 or 32 bits, nor do they show it. {_EXPORT}")


def open_neuroscan(path: Path, notes: list[str]) -> Any:
    """MNE's raw recording. What the user should know of it is added to `notes`."""
    import mne

    size = path.stat().st_size
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES).ljust(_HEADER_BYTES, b"\0")
    (channels,) = struct.unpack_from("<H", header, _CHANNELS_AT)
    (stated,) = struct.unpack_from("<i", header, _SAMPLES_AT)
    (events_at,) = struct.unpack_from("<i", header, _EVENTS_AT)
    start = _HEADER_BYTES + _CHANNEL_BYTES * channels
    stop = events_at if size < _POINTERS_HOLD_BYTES else size
    if not 1 <= channels <= limits.MAX_CHANNELS or stop <= start:
        raise InputError(f"{path} has no header of a Neuroscan or ANT recording. Copy it again. {_EXPORT}")
    if stop > size:
        raise InputError(f"{path} is cut short, and has lost the events at its end. Copy it again.")
    data_bytes = stop - start
    if data_bytes in (2 * channels * stated, 4 * channels * stated):
        width = data_bytes // (channels * stated)
    else:
        width = _width_by_content(path, channels, start, data_bytes)
        notes.append(
            f"{path.name} does not state the size of its samples. By their values, they have {8 * width} bits."
        )
    room = data_bytes // (channels * width)
    options: dict[str, Any] = {"data_format": f"int{8 * width}"}
    if stated > room:
        options["recompute_n_samples"] = True
    raw = mne.io.read_raw_cnt(path, **options)
    if room - raw.n_times > raw.info["sfreq"]:
        notes.append(f"{path.name} has room for {room} samples, but only the {raw.n_times} that it states are read.")
    return raw
