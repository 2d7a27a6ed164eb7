"""Notices inputs of a sound card that have no microphone on them."""

import numpy as np

from aadstream.signals import Array

LISTEN_S = 3.0
BELOW_DB = 30.0
"""Further below the loudest input than a head's shadow explains. A spare input still has its own noise."""
FLOOR_POWER = 1e-14


class SilentInputs:
    def __init__(self, inputs: int) -> None:
        self._frames, self._energy = 0, np.zeros(inputs)

    def check(self, energy: Array, frames: int, rate_hz: int) -> list[str]:
        """A warning or none, once in `LISTEN_S`. `energy` is each input's sum over the `frames` so far."""
        if frames - self._frames < LISTEN_S * rate_hz:
            return []
        power = (energy - self._energy) / (frames - self._frames)
        self._frames, self._energy = frames, energy.copy()
        silent = np.flatnonzero(power < max(FLOOR_POWER, power.max() * 10 ** (-BELOW_DB / 10))) + 1
        if len(silent) == len(power):
            return ["All inputs are silent. Check their gain and cables, and that this program may use the microphone."]
        if not len(silent):
            return []
        which = f"Inputs {', '.join(map(str, silent))} are" if len(silent) > 1 else f"Input {silent[0]} is"
        return [
            f"{which} silent, but the beams count on {len(power)} microphones. Check their gain and cables, or say "
            "what is connected with --microphones and --head."
        ]
