"""The loops that set a gain for each frame: the steer, the fade-in, compression, the ceiling and the limiter."""

import math

from aadstream.compiled.jit import kernel
from aadstream.signals import Array

_PER_DB = math.log(10) / 20


@kernel
def bound(frames: Array, most: float) -> None:
    """What is no number becomes 0."""
    for index in range(frames.size):
        value = frames.flat[index]
        if not abs(value) < most:
            frames.flat[index] = math.copysign(most, value) if math.isfinite(value) else 0.0


@kernel
def mix(beams: Array, ears: Array, from_db: float, to_db: float, step_db: float) -> float:
    """Glides towards a lean, which is positive leftward. Returns the lean that it reached."""
    lean_db, kept = from_db, 1.0
    for frame in range(len(beams)):
        if not frame or lean_db != to_db:
            lean_db = min(max(to_db, from_db - (frame + 1) * step_db), from_db + (frame + 1) * step_db)
            kept = math.exp(-abs(lean_db) * _PER_DB)
        side = 0 if lean_db > 0 else 2
        for ear in range(2):
            ears[frame, ear] = (1 - kept) * beams[frame, side + ear] + kept * beams[frame, 4 + ear]
    return lean_db


@kernel
def amplify(ears: Array, gain: float, position: int, fade_frames: int) -> None:
    for frame in range(len(ears)):
        share = (position + frame) / (fade_frames - 1)
        factor = gain * math.sin(math.pi / 2 * share) ** 2 if share < 1 else gain
        ears[frame, 0] *= factor
        ears[frame, 1] *= factor


@kernel
def compress(
    bands: Array, ears: Array, state: Array, per_power: Array, pole: float, release: float, slope: float
) -> None:
    """`state` is `(bands, 2)`: the smoothed power, and the factor by which that lately exceeded the knee."""
    for frame in range(len(bands)):
        left = right = 0.0
        for band in range(len(state)):
            one, other = bands[frame, 2 * band], bands[frame, 2 * band + 1]
            state[band, 0] = power = pole * state[band, 0] + (1 - pole) * (one * one + other * other + 1e-30)
            state[band, 1] = excess = max(power * per_power[band], state[band, 1] * release, 1.0)
            gain = excess ** (-slope / 2) if excess > 1 else 1.0
            left, right = left + gain * one, right + gain * other
        ears[frame, 0], ears[frame, 1] = left, right


@kernel
def hold_level(ears: Array, state: Array, trims: Array, per_power: float, pole: float, release: float) -> int:
    """`state` is each ear's smoothed power, and then their excess. Returns the frames that were turned down."""
    limited = 0
    for frame in range(len(ears)):
        for ear in range(2):
            state[ear] = pole * state[ear] + (1 - pole) * (float(ears[frame, ear]) ** 2 + 1e-30)
        state[2] = excess = max(max(state[0], state[1]) * per_power, state[2] * release, 1.0)
        limited += excess > 10**0.01
        for ear in range(2):
            ears[frame, ear] *= trims[ear] / math.sqrt(excess)
    return limited


@kernel
def limit(ears: Array, position: int, ring: Array, most: float, step_db: float) -> int:
    """A row of `ring` holds both ears, the dB by which they must go down, and those dB held and released.

    Returns the frames that were turned down.
    """
    length, limited, busy = len(ring), 0, False
    for row in range(length):
        busy |= ring[row, 3] > 0
    row = position % length
    for frame in range(len(ears)):
        before, oldest = row - 1 if row else length - 1, row + 1 if row + 1 < length else 0
        for ear in range(2):
            ring[row, ear] = ears[frame, ear] if math.isfinite(ears[frame, ear]) else 0.0
        peak, gain = max(abs(ring[row, 0]), abs(ring[row, 1])), 1.0
        busy |= peak > most
        if busy:
            ring[row, 2] = math.log(peak / most) / _PER_DB if peak > most else 0.0
            held_db, total_db = ring[before, 3] - step_db, -ring[row, 3]
            for one in range(length):
                held_db, total_db = max(held_db, ring[one, 2]), total_db + ring[one, 3]
            ring[row, 3], gain = held_db, math.exp(-(total_db + held_db) / length * _PER_DB)
            limited += held_db > 0.1
        for ear in range(2):
            ears[frame, ear] = min(max(gain * ring[oldest, ear], -most), most)
        row = oldest
    return limited
