"""Notices inputs of a sound card that have no microphone on them, or that seem to be in another order."""

import numpy as np

from aadstream.audio.microphone_order import order_warnings
from aadstream.signals import Array

LISTEN_S = 3.0
BELOW_DB = 30.0
"""Further below the loudest input than a head's shadow explains. A spare input still has its own noise."""
FLOOR_POWER = 1e-14


class InputCheck:
    """`columns` are the device's channels, in the order in which the beams take them."""

    def __init__(self, columns: tuple[int, ...]) -> None:
        self._numbers = np.array(columns) + 1
        self._frames = 0
        self._energies = np.zeros(len(columns))

    def check(self, energies: Array, products: Array, frames: int, rate_hz: int) -> list[str]:
        """A warning or none, once in `LISTEN_S`. The sums are those of `add_energy`, over the `frames` so far."""
        if frames - self._frames < LISTEN_S * rate_hz:
            return []
        power = (energies - self._energies) / (frames - self._frames)
        self._frames = frames
        self._energies = energies.copy()
        least_power = max(FLOOR_POWER, power.max() * 10 ** (-BELOW_DB / 10))
        silent = np.sort(self._numbers[power < least_power])
        if len(silent) == len(power):
            return ["All inputs are silent. Check their gain and cables, and that this program may use the microphone."]
        if not len(silent):
            return order_warnings(energies, products)
        which = f"Inputs {', '.join(map(str, silent))} are" if len(silent) > 1 else f"Input {silent[0]} is"
        return [
            f"{which} silent, but the beams count on {len(power)} microphones. Check their gain and cables, or say "
            "what is connected with --microphones and --head."
        ]
