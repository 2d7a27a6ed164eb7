"""How near a staircase of 30 trials comes to the threshold of a simulated listener."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import special

from aadstream.study.staircase import Adaptive, Step, next_level_db, threshold_db

TASKS = {"five words": (5, 0.0), "a question with four answers": (1, 1 / 4), "a question with two answers": (1, 1 / 2)}
"""How many things are scored in a trial, and the chance of guessing each."""


def errors_db(items: int, chance: float, true_db: float, slope_per_db: float, tracks: int, seed: int) -> list[float]:
    """Of those tracks that give a threshold."""
    rng = np.random.default_rng(seed)
    adaptive = Adaptive("snr")
    errors = []
    for _ in range(tracks):
        steps: list[Step] = []
        for _ in range(30):
            level_db = next_level_db(adaptive, steps)
            right = chance + (1 - chance) * special.expit(slope_per_db * (level_db - true_db))
            steps.append(Step(level_db, rng.binomial(items, right) / items, chance))
        found_db = threshold_db(adaptive, steps)
        if found_db is not None:
            errors.append(found_db - true_db)
    return errors


def measure(_: Path) -> Iterator[tuple[str, list[list[str]]]]:
    rows = [["each trial has", "mean bias", "largest bias of any case", "one threshold's standard deviation"]]
    cases = [(true_db, slope) for true_db in (-15, -7, 0, 8) for slope in (0.3, 0.6)]
    for task, (items, chance) in TASKS.items():
        errors = [errors_db(items, chance, *case, tracks=400, seed=seed) for seed, case in enumerate(cases, 100)]
        biases_db = [float(np.mean(one)) for one in errors]
        spreads_db = [float(np.std(one)) for one in errors]
        spread = f"{min(spreads_db):.1f} to {max(spreads_db):.1f} dB"
        rows.append([task, f"{np.mean(biases_db):+.2f} dB", f"{max(biases_db, key=abs):+.2f} dB", spread])
    yield "thresholds", rows
