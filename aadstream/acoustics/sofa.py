"""Reads a head's impulse responses from a SOFA file (AES69)."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from aadstream import limits
from aadstream.errors import InputError, check_range
from aadstream.signals import Array

MAX_VALUES = 2**28
DISTANCE_M = 1.5
"""Of a direction's responses, the one measured nearest this distance is used."""
SAME_DEG = 0.5
SAME_M = 0.02
AHEAD = (1.0, 0.0, 0.0)
UP = (0.0, 0.0, 1.0)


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


def _is_spherical(variable: Any, default: str = "cartesian") -> bool:
    kind = str(variable.attrs.get("Type", default)).lower()
    if "harmonics" in kind:
        raise ValueError("it holds spherical harmonics, not directions")
    return "spherical" in kind


def _points(file: Any, name: str, default: str = "cartesian") -> Array:
    """Cartesian, with the coordinates last. The origin, if the file does not say."""
    if name not in file:
        return np.zeros((1, 3))
    values = np.moveaxis(np.atleast_2d(np.asarray(file[name], float)), 1, -1)
    if _is_spherical(file[name], default):
        return np.asarray(unit_vectors(values[..., 0], values[..., 1]) * values[..., 2:])
    return values


def _pointing(file: Any, name: str, default: tuple[float, ...], spherical: bool) -> Array:
    values = np.asarray(file.get(name, default), float).reshape(-1, 3)
    if name not in file or not values.any() or (default == UP and (values == UP).all()):
        return np.array([default])  # writers leave the cartesian default for up beside a spherical view
    if _is_spherical(file[name], "spherical" if spherical else "cartesian"):
        return unit_vectors(values[:, 0], values[:, 1])
    return values


def _axes(file: Any, whose: str) -> Array:
    """`(1 or measurements, 3, 3)`: ahead, left and up of the `Listener` or `Source`, as rows. Up is typed as View."""
    spherical = f"{whose}View" in file and _is_spherical(file[f"{whose}View"])
    ahead = _pointing(file, f"{whose}View", AHEAD, spherical)
    up = _pointing(file, f"{whose}Up", UP, spherical)
    left = np.cross(up, ahead)
    axes = np.stack(np.broadcast_arrays(ahead, left, np.cross(ahead, left)), axis=1)
    lengths = np.linalg.norm(axes, axis=2, keepdims=True)
    if not (lengths > 1e-9).all():
        raise ValueError(f"{whose}View and {whose}Up do not give an orientation")
    return np.asarray(axes / lengths)


def _responses(file: Any) -> tuple[Array, Array]:
    """`(measurements, emitters, taps, mics)`, and their delays in samples, `(measurements, emitters, mics)`."""
    if file["Data.IR"].size > MAX_VALUES:
        raise ValueError(f"Data.IR has more than {MAX_VALUES} values")
    values = np.asarray(file["Data.IR"], float)
    delays = np.asarray(file.get("Data.Delay", 0.0), float)
    if values.ndim == 3:
        values = values[..., None]
    elif values.shape[3] != len(_points(file, "EmitterPosition")):  # MultiSpeakerBRIR has emitters before taps
        values = values.swapaxes(2, 3)
    count, mics, _, emitters = values.shape
    delays = np.broadcast_to(delays if delays.ndim == 3 else delays[..., None], (count, mics, emitters))
    return values.transpose(0, 3, 2, 1), delays.swapaxes(1, 2)


def _seen_by_listener(file: Any, count: int, emitters: int) -> tuple[Array, Array]:
    """For each response, where its emitter is from the head, and the cosine of how far the head is turned."""
    if "SourcePosition" not in file:
        raise ValueError("it has no SourcePosition")
    source = _points(file, "SourcePosition", "spherical").reshape(-1, 1, 3)
    listener = _points(file, "ListenerPosition").reshape(-1, 1, 3)
    axes = _axes(file, "Listener")
    offsets = _points(file, "EmitterPosition")
    offsets = offsets.reshape(len(offsets), -1, 3).swapaxes(0, 1)
    if emitters == 1:  # the drivers of one loudspeaker
        offsets = offsets.mean(axis=1, keepdims=True)
    if offsets.any():
        offsets = offsets @ _axes(file, "Source")
    lengths = {len(source), len(listener), len(axes), len(offsets)}
    if lengths - {1} != {count} - {1} or offsets.shape[1] != emitters:
        raise ValueError("it does not give a source position or a listener's view for each response")
    places = (source + offsets - listener) @ axes.swapaxes(1, 2)
    return places.reshape(-1, 3), np.repeat(np.broadcast_to(axes[:, 0, 0], count), emitters)


def _one_for_each_direction(path: Path, directions: Array, distances_m: Array, facing: Array) -> Array:
    """The indices of those nearest `DISTANCE_M`. Among equals, the one with the head least turned."""
    off_m = np.abs(distances_m - DISTANCE_M)
    ranked = np.lexsort((-facing, -distances_m.round(2), off_m.round(2)))
    _, firsts, groups = np.unique(directions[ranked].round(4) + 0.0, axis=0, return_index=True, return_inverse=True)
    kept = ranked[firsts]
    several = (np.abs(distances_m[ranked] - distances_m[kept][groups.ravel()]) > SAME_M).any()
    pairs = kept[KDTree(directions[kept]).query_pairs(np.radians(SAME_DEG), output_type="ndarray")]
    beaten = pairs[off_m[pairs] > off_m[pairs[:, ::-1]] + SAME_M]
    kept = np.setdiff1d(kept, beaten)
    if several or beaten.size:
        logging.getLogger(__name__).warning(
            "%s was measured at distances of %s m. For each direction the one nearest %g m is used: %s m.",
            path,
            _span(distances_m),
            DISTANCE_M,
            _span(distances_m[kept]),
        )
    return kept


def _span(values: Array) -> str:
    return " to ".join(dict.fromkeys(f"{value:.3g}" for value in (values.min(), values.max())))


def _microphone_order(responses: Array, directions: Array, places: Array) -> list[int]:
    """Sides are told by which half of space each microphone hears better: some files have y reversed."""
    power = (responses**2).sum(axis=1)
    lean = directions[:, 1] @ (power / power.sum(axis=1, keepdims=True) - 1 / power.shape[1])
    half = len(lean) // 2
    by_side = np.argsort(-lean, kind="stable")
    left = sorted(by_side[:half], key=lambda mic: (-places[mic, 0], mic))
    right = sorted(by_side[half:], key=lambda mic: (-places[mic, 0], mic))
    return [int(microphone) for pair in zip(left, right, strict=True) for microphone in pair]


def read_sofa(path: Path) -> MeasuredHead:
    """Opened with h5py: pyroomacoustics' own reader tries a download first."""
    import h5py

    if not path.is_file():
        raise InputError(f"There is no head file {path}. Give bte6, ears or a SOFA file.")
    try:
        with h5py.File(path, "r") as file:
            responses, delays = _responses(file)
            count, emitters, taps, mics = responses.shape
            responses = responses.reshape(-1, taps, mics)
            delays = delays.reshape(-1, mics)
            rate_hz = float(np.ravel(file["Data.SamplingRate"])[0])
            directions, facing = _seen_by_listener(file, count, emitters)
            places = _points(file, "ReceiverPosition")
            places = np.broadcast_to(places.reshape(len(places), -1, 3)[:, 0], (mics, 3))
    except (OSError, KeyError, ValueError, IndexError) as error:
        raise InputError(
            f"{path} is not a SOFA file of head-related impulse responses ({error}). "
            "Give one in the SimpleFreeFieldHRIR or MultiSpeakerBRIR convention."
        ) from None
    check_range(f"The rate of {path}", rate_hz, limits.MIN_AUDIO_RATE_HZ, limits.MAX_AUDIO_RATE_HZ, " Hz")
    distances_m = np.linalg.norm(directions, axis=1)
    if not (np.isfinite(distances_m) & (distances_m > 0)).all():
        raise InputError(f"{path} has a source in no direction from the listener. Mend its SourcePosition.")
    directions = directions / distances_m[:, None]
    kept = _one_for_each_direction(path, directions, distances_m, facing)
    directions = directions[kept]
    responses = responses[kept]
    delays = delays[kept]
    usable = np.isfinite(responses).all() and responses.any(axis=1).all()
    if not usable or mics % 2 or mics > limits.MAX_MICROPHONES or not np.ptp(delays) < rate_hz:
        raise InputError(f"{path} must hold finite, non-silent responses of microphones in left/right pairs.")
    if np.ptp(delays):
        late = delays - delays.min()
        size = responses.shape[1] + int(late.max()) + 32
        shift = np.exp(-2j * np.pi * np.fft.rfftfreq(size)[:, None] * (late[:, None] + 16))
        responses = np.fft.irfft(np.fft.rfft(responses, size, axis=1) * shift, size, axis=1)
    return MeasuredHead(directions, responses[:, :, _microphone_order(responses, directions, places)], rate_hz)
