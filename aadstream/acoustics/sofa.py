"""Reads a head's impulse responses from a SOFA file (AES69)."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from aadstream import limits
from aadstream.errors import InputError, check_range
from aadstream.signals import Array

MAX_VALUES = 2**28


@dataclass(frozen=True)
class MeasuredHead:
    directions: Array
    """`(directions, 3)` unit vectors: x ahead, y left, z up."""
    responses: Array
    """`(directions, taps, mics)`, left front and right front first."""
    rate_hz: float


def unit_vectors(azimuths_deg: Any, elevations_deg: Any = 0.0) -> Array:
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuths_deg), np.radians(elevations_deg))
    flat = np.cos(elevation)
    return np.stack([flat * np.cos(azimuth), flat * np.sin(azimuth), np.sin(elevation)], axis=-1)


def _cartesian(variable: Any, default: str) -> Array:
    values = np.asarray(variable, float)
    values = values[..., 0] if values.ndim == 3 else np.atleast_2d(values)
    if "spherical" in str(variable.attrs.get("Type", default)).lower():
        return np.asarray(unit_vectors(values[:, 0], values[:, 1]) * values[:, 2:])
    return values


def _microphone_order(responses: Array, directions: Array, places: Array) -> list[int]:
    """Sides are told by which half of space each microphone hears better: some files have y reversed."""
    power = (responses**2).sum(axis=1)
    lean = directions[:, 1] @ (power / power.sum(axis=1, keepdims=True) - 1 / power.shape[1])
    half = len(lean) // 2
    by_side = np.argsort(-lean, kind="stable")
    left, right = (sorted(side, key=lambda m: (-places[m, 0], m)) for side in (by_side[:half], by_side[half:]))
    return [int(microphone) for pair in zip(left, right, strict=True) for microphone in pair]


def read_sofa(path: Path) -> MeasuredHead:
    """Opened with h5py: pyroomacoustics' own reader tries a download first."""
    import h5py

    if not path.is_file():
        raise InputError(f"There is no head file {path}. Give bte6, ears or a SOFA file.")
    try:
        with h5py.File(path, "r") as file:
            if file["Data.IR"].size > MAX_VALUES:
                raise ValueError(f"Data.IR has more than {MAX_VALUES} values")
            responses = np.asarray(file["Data.IR"], float)
            responses = (responses[..., 0] if responses.shape[3:] == (1,) else responses).transpose(0, 2, 1)
            rate_hz = float(np.ravel(file["Data.SamplingRate"])[0])
            directions = _cartesian(file["SourcePosition"], "spherical")
            count, _, mics = responses.shape
            if len(directions) != count:
                raise ValueError("it does not give a source position for each response")
            has_places = "ReceiverPosition" in file
            places = _cartesian(file["ReceiverPosition"], "cartesian") if has_places else np.zeros((mics, 3))
            delays = np.broadcast_to(np.asarray(file.get("Data.Delay", 0.0), float), (count, mics))
    except (OSError, KeyError, ValueError, IndexError) as error:
        raise InputError(
            f"{path} is not a SOFA file of head-related impulse responses ({error}). "
            "Give one in the SimpleFreeFieldHRIR convention."
        ) from None
    check_range(f"The rate of {path}", rate_hz, limits.MIN_AUDIO_RATE_HZ, limits.MAX_AUDIO_RATE_HZ, " Hz")
    distances = np.linalg.norm(directions, axis=1, keepdims=True)
    usable = np.isfinite(responses).all() and responses.any(axis=1).all() and (distances > 0).all()
    if not usable or mics % 2 or mics > limits.MAX_MICROPHONES or not np.ptp(delays) < rate_hz:
        raise InputError(f"{path} must hold finite, non-silent responses of microphones in left/right pairs.")
    if np.ptp(delays):
        late = delays - delays.min()
        size = responses.shape[1] + int(late.max()) + 32
        shift = np.exp(-2j * np.pi * np.fft.rfftfreq(size)[:, None] * (late[:, None] + 16))
        responses = np.fft.irfft(np.fft.rfft(responses, size, axis=1) * shift, size, axis=1)
    directions = directions / distances
    return MeasuredHead(directions, responses[:, :, _microphone_order(responses, directions, places)], rate_hz)
