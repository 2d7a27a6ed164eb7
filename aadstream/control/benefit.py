"""What a steer is worth to the listener: a prediction from how intelligibility follows the depth.

The curve is a logistic one through the change of MBSTOI that was measured with real microphones, for depths from
-12 to 12 dB. It meets each of those points within 0.035 of a perfect steer's gain.
"""

import numpy as np

from aadstream.signals import Array

STEEPEST_DB = -7.25
WIDTH_DB = 4.75
TUNING_DEPTH_DB = 12.0
"""Controllers are tuned for the default depth."""


def gain_at(depth_db: Array | float) -> Array:
    """The change of intelligibility, up to a factor. A negative depth turns the attended talker down."""
    curve = np.tanh((np.asarray(depth_db) - STEEPEST_DB) / WIDTH_DB / 2)
    return np.asarray(curve - np.tanh(-STEEPEST_DB / WIDTH_DB / 2))


MEASURED_CAUTION = float(-gain_at(-TUNING_DEPTH_DB) / gain_at(TUNING_DEPTH_DB))
"""How much worse a wrong steer is than a right one is good: about 3.4."""


def benefit(steer: Array, sides: Array, depth_db: Array | float, caution: float = MEASURED_CAUTION) -> float:
    """Over the hops that `sides` labels: 1 for a perfect steer, 0 for none, and below 0 for one that does harm.

    Where the depth is 0 the steering is bypassed, and a perfect steer would have had the greatest of the other depths.
    """
    labelled = sides != 0
    depths_db = np.broadcast_to(depth_db, sides.shape)
    perfect = gain_at(np.where(depths_db > 0, depths_db, depths_db.max()))[labelled].sum()
    gains = gain_at(depths_db * (2 * steer - 1) * sides)[labelled]
    gains[gains < 0] *= caution / MEASURED_CAUTION
    return float(gains.sum() / perfect) if perfect > 0 else 0.0
