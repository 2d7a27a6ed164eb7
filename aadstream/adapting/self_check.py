"""How good an envelope decoder is, told without labels from windows that it had not yet learned from.

Each window gives a correlation with each talker. Their difference has a mean of plus or minus some margin, so it
spreads more than differences by chance do (Lopez-Gordo et al. 2025). That alone needs hours for a weak decoder. But
their sum has a mean too, which is known within a minute, and the margin lies between none and all of that.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from aadstream.signals import Array

WINDOW_S = 2.0
BLOCK_WINDOWS = 5
"""The accuracy is estimated for blocks of 10 s."""
DOUBT_Z = 1.5
"""The sum must be so many standard errors above 0 before it counts at all."""
_SHARES = np.linspace(0.05, 1, 20)


class Scores(NamedTuple):
    """Of one block."""

    talkers: Array
    """`(windows, 2)`: the correlation with the left and the right talker."""
    by_chance: Array
    """`(pairs, 2)`: the same with envelopes from other times."""


class Quality(NamedTuple):
    separation: float = 0.0
    """For one window, the margin over the spread."""
    spread: float = 1.0
    """The standard deviation of a window's difference."""
    p_value: float = 1.0
    """Of there being no response to either talker."""

    @property
    def slope(self) -> float:
        """The factor from a window's difference to the log odds of left."""
        return 2 * self.separation / self.spread

    @property
    def least_slope(self) -> float:
        """With no evidence yet, a decision still shows its side, but too faintly to steer."""
        return max(self.slope, 1e-3 / self.spread)

    def accuracy(self, window_s: float = WINDOW_S * BLOCK_WINDOWS) -> float:
        return float(special.ndtr(self.separation * math.sqrt(window_s / WINDOW_S)))


def estimate_quality(blocks: list[Scores], weights: Array) -> Quality:
    """`weights` says how much each block counts, from 0 to 1."""

    def mean(values: list[float]) -> float:
        return float(np.average(values, weights=weights))

    spread = math.sqrt(mean([np.mean(np.diff(block.by_chance) ** 2) for block in blocks]))
    sums = [block.talkers.sum(axis=1) for block in blocks]
    mean_sum = mean([np.mean(one) for one in sums])
    sum_variance = mean([np.mean((one - mean_sum) ** 2) for one in sums])
    chance_variance = mean([np.mean(block.by_chance.sum(axis=1) ** 2) for block in blocks])
    windows = BLOCK_WINDOWS * weights.sum() ** 2 / np.sum(weights**2)
    error = math.sqrt(max(sum_variance, chance_variance) / windows)
    if not (spread > 0 and error > 0):
        return Quality()
    p_value = float(stats.norm.sf(mean_sum / error))
    if mean_sum <= DOUBT_Z * error:
        return Quality(0.0, spread, p_value)

    separations = _SHARES * mean_sum * (1 - (DOUBT_Z * error / mean_sum) ** 2) / spread
    differences = np.array([np.diff(block.talkers).sum() / spread for block in blocks])
    either_side = np.logaddexp(np.outer(separations, differences), -np.outer(separations, differences))
    log_likelihoods = (either_side - BLOCK_WINDOWS * separations[:, None] ** 2 / 2) @ weights
    return Quality(float(special.softmax(log_likelihoods) @ separations), spread, p_value)
