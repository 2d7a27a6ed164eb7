"""The loops that set a gain for each frame: the steer, the fade-in, compression, the ceiling and the limiter."""

import math

from aadstream.compiled.jit import kernel
from aadstream.signals import Array

_PER_DB = math.log(10) / 20
_NOTICED_DB = 0.1
"""A frame counts as turned down if it loses more than this."""
_NEEDED = 2
_HELD = 3
"""Columns of the limiter's ring."""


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
    lean_db = from_db
    unprocessed_share = 1.0
    for frame in range(len(beams)):
        if frame == 0 or lean_db != to_db:
            lean_db = min(max(to_db, from_db - (frame + 1) * step_db), from_db + (frame + 1) * step_db)
            unprocessed_share = math.exp(-abs(lean_db) * _PER_DB)
        side = 0 if lean_db > 0 else 2
        for ear in range(2):
            steered = beams[frame, side + ear]
            unprocessed = beams[frame, 4 + ear]
            ears[frame, ear] = (1 - unprocessed_share) * steered + unprocessed_share * unprocessed
    return lean_db


@kernel
def amplify(ears: Array, gain: float, position: int, fade_frames: int) -> None:
    """The first `fade_frames` of a session fade in. `position` counts the frames before these."""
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
        left_sum = 0.0
        right_sum = 0.0
        for band in range(len(state)):
            left, right = bands[frame, 2 * band], bands[frame, 2 * band + 1]
            power = pole * state[band, 0] + (1 - pole) * (left * left + right * right + 1e-30)
            excess = max(power * per_power[band], state[band, 1] * release, 1.0)
            state[band, 0] = power
            state[band, 1] = excess
            gain = excess ** (-slope / 2) if excess > 1 else 1.0
            left_sum += gain * left
            right_sum += gain * right
        ears[frame, 0] = left_sum
        ears[frame, 1] = right_sum


@kernel
def hold_level(ears: Array, state: Array, trims: Array, per_power: float, pole: float, release: float) -> int:
    """`state` is each ear's smoothed power, and then their excess. Returns the frames that were turned down."""
    limited = 0
    for frame in range(len(ears)):
        for ear in range(2):
            state[ear] = pole * state[ear] + (1 - pole) * (float(ears[frame, ear]) ** 2 + 1e-30)
        excess = max(max(state[0], state[1]) * per_power, state[2] * release, 1.0)
        state[2] = excess
        if excess > 10 ** (_NOTICED_DB / 10):
            limited += 1
        for ear in range(2):
            ears[frame, ear] *= trims[ear] / math.sqrt(excess)
    return limited


@kernel
def limit(ears: Array, position: int, ring: Array, most: float, step_db: float) -> int:
    """A row of `ring` holds both ears, the dB by which they must go down, and those dB held and released.

    Returns the frames that were turned down.
    """
    length = len(ring)
    limited = 0
    limiting = False
    for row in range(length):
        if ring[row, _HELD] > 0:
            limiting = True
    row = position % length
    for frame in range(len(ears)):
        previous = row - 1 if row > 0 else length - 1
        oldest = row + 1 if row + 1 < length else 0
        for ear in range(2):
            ring[row, ear] = ears[frame, ear] if math.isfinite(ears[frame, ear]) else 0.0
        peak = max(abs(ring[row, 0]), abs(ring[row, 1]))
        if peak > most:
            limiting = True
        gain = 1.0
        if limiting:
            ring[row, _NEEDED] = math.log(peak / most) / _PER_DB if peak > most else 0.0
            held_db = ring[previous, _HELD] - step_db
            others_db = -ring[row, _HELD]
            for other in range(length):
                held_db = max(held_db, ring[other, _NEEDED])
                others_db += ring[other, _HELD]
            ring[row, _HELD] = held_db
            mean_db = (others_db + held_db) / length
            gain = math.exp(-mean_db * _PER_DB)
            if held_db > _NOTICED_DB:
                limited += 1
        for ear in range(2):
            ears[frame, ear] = min(max(gain * ring[oldest, ear], -most), most)
        row = oldest
    return limited
