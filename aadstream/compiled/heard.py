"""What is noted of each block that is heard."""

import math

from aadstream.compiled.jit import kernel
from aadstream.signals import Array


@kernel
def note_heard(ears: Array, beams: Array, dry: Array, out: Array, ring: Array, position: int) -> None:
    """Plays `ears` into `out`, and writes them to `ring` with the unprocessed ears and the two talkers.

    The talkers are the last two columns of `dry`. If that is empty, the beams stand in for them.
    """
    at = position % len(ring)
    for frame in range(len(ears)):
        left, right = ears[frame, 0], ears[frame, 1]
        if out.shape[1] == 2:
            out[frame, 0] = left
            out[frame, 1] = right
        else:
            out[frame, 0] = (left + right) / 2
        for side in range(2):
            ring[at, side] = ears[frame, side]
            ring[at, 2 + side] = beams[frame, 4 + side]
            if len(dry) > 0:
                ring[at, 4 + side] = dry[frame, side - 2]
            else:
                ring[at, 4 + side] = (beams[frame, 2 * side] + beams[frame, 2 * side + 1]) / 2
        at = at + 1 if at + 1 < len(ring) else 0


@kernel
def add_energy(microphones: Array, energy: Array, products: Array) -> None:
    """Adds each microphone's squares, and its products with the first, about their means and where they are numbers."""
    for index in range(min(len(energy), microphones.shape[1])):
        total = first_total = squares = product = 0.0
        for frame in range(len(microphones)):
            value = float(microphones[frame, index]) - float(microphones[0, index])
            first = float(microphones[frame, 0]) - float(microphones[0, 0])
            total += value
            first_total += first
            squares += value * value
            product += value * first
        if math.isfinite(squares):
            energy[index] += squares - total * total / len(microphones)
        if math.isfinite(product):
            products[index] += product - total * first_total / len(microphones)


@kernel
def add_talker_energy(split: Array, attended: int, energy: Array) -> None:
    """`energy` is `(before or after, attended or the rest, ear)`, and `split` is a `Splitter`'s."""
    for stage in range(2):
        for ear in range(2):
            talker = split[stage, attended, :, ear]
            whole = split[stage, 2, :, ear]
            talker_energy = 0.0
            rest_energy = 0.0
            for frame in range(len(whole)):
                talker_energy += talker[frame] ** 2
                rest_energy += (whole[frame] - talker[frame]) ** 2
            energy[stage, 0, ear] += talker_energy
            energy[stage, 1, ear] += rest_energy
