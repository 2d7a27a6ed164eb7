"""Makes a network's output true log odds."""

import numpy as np

from aadstream.signals import Array


def calibration_slope(log_odds: Array, sides: Array) -> float:
    """The factor on these log odds that makes them the most likely: logistic regression through zero."""
    margins = log_odds * sides
    slope = 0.0
    for _ in range(50):  # Newton's method, with a slight ridge for classes that do not overlap
        wrong = 0.5 - 0.5 * np.tanh(slope * margins / 2)
        slope += (margins @ wrong - 0.01 * slope) / (margins**2 @ (wrong * (1 - wrong)) + 0.01)
    return float(np.clip(slope, 0, 100))
