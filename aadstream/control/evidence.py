"""How much a decoder's output tells of the attended side, in a few numbers from which controllers are tuned."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import signal, special, stats

from aadstream.control.hmm import SUREST
from aadstream.control.posteriors import Posteriors
from aadstream.signals import Array, runs

BLOCK_S = 8.0
"""Errors that persist are found in blocks of this length."""
DRIFT_S = 5.0
"""They are taken to fade over this time."""
DOUBT_Z = 1.0
"""Evidence that is no more than so many standard errors above none is not steered by."""
MOST_SEPARATION = 4.0
SHARED_TRAINING = math.sqrt(2)
"""Each pair of trials meets twice in a cross-validation, once on either side. That doubles the variance by chance."""
ATTENTION_S = (10.0, 50.0)
"""How long an imagined listener stays with one talker: from, and to."""


@dataclass(frozen=True)
class Evidence:
    """A window's log odds towards the attended side are taken as normal. Part of their error drifts slowly."""

    window_s: float
    separation: float
    """Their mean over `spread`, which is d-prime halved."""
    error: float
    """The standard error of `separation`."""
    spread: float
    """The standard deviation that independent windows would need to be as unreliable over `BLOCK_S`."""
    drift: float = 0.0
    """The standard deviation of the part of their error that persists."""

    @property
    def trusted(self) -> float:
        """The separation, less the part of it that luck could explain."""
        if self.separation <= DOUBT_Z * self.error:
            return 0.0
        return self.separation * (1 - (DOUBT_Z * self.error / self.separation) ** 2)

    @property
    def slope(self) -> float:
        """The factor that turns the decoder's log odds into true ones."""
        return min(100.0, 2 * self.trusted / self.spread)

    def surely(self, separation: float) -> "Evidence":
        """As if it were known to have this separation."""
        return replace(self, separation=min(max(separation, 0.0), MOST_SEPARATION), error=0.0)


def _drift_variance(seconds: float) -> float:
    """Of the mean over this long of a drift with unit variance."""
    length = seconds / DRIFT_S
    return 2 * (length - 1 + math.exp(-length)) / length**2


def _drift_in_blocks(window_s: float) -> float:
    """How much a drift of unit variance adds to `spread` squared."""
    return max(3.0, BLOCK_S / window_s) * _drift_variance(max(3 * window_s, BLOCK_S))


def log_odds_of(p_left: Array) -> Array:
    """Towards the left. They are finite, also if the decoder is quite sure."""
    return np.asarray(special.logit(np.clip(p_left.astype(float), SUREST, 1 - SUREST)))


def _margins(posteriors: Posteriors, window_s: float) -> list[Array]:
    """For each stretch of one side: the log odds towards it, of the windows that lie within it."""
    margins = log_odds_of(posteriors.p_left[window_s]) * posteriors.sides
    straddling = round(window_s / posteriors.hop_s)
    stretches = []
    for start, stop in runs(posteriors.sides):
        stretch = margins[min(start + straddling, (start + stop) // 2) : stop]
        stretches.append(stretch[~np.isnan(stretch)])
    return [stretch for stretch in stretches if len(stretch)]


def measure_evidence(posteriors: Posteriors, window_s: float) -> Evidence:
    stretches = _margins(posteriors, window_s)
    if len(stretches) < 2:
        return Evidence(window_s, separation=0.0, error=MOST_SEPARATION, spread=1.0)
    margins = np.concatenate(stretches)
    mean = float(margins.mean())
    hops_per_window = max(1.0, window_s / posteriors.hop_s)

    block_windows = max(3.0, BLOCK_S / window_s)
    block_hops = min(len(margins), round(block_windows * hops_per_window))
    block_sums = np.convolve(margins - mean, np.ones(block_hops), "valid") / hops_per_window
    persistent_variance = np.mean(block_sums**2) / (block_windows - 1 / 3)  # a block's end windows count in part
    spread = max(math.sqrt(max(margins.var(), persistent_variance)), abs(mean) / MOST_SEPARATION, 1e-6)

    # What drifts from trial to trial shows only in the differences between whole stretches.
    deviations = np.array([np.sum(stretch - mean) for stretch in stretches])
    by_stretches = math.sqrt(np.sum(deviations**2) * len(stretches) / (len(stretches) - 1)) / len(margins) / spread
    by_windows = math.sqrt(hops_per_window / len(margins))
    excess = max(0.0, persistent_variance - margins.var()) / (_drift_in_blocks(window_s) - _drift_variance(window_s))
    drift = math.sqrt(min(excess, spread**2 / _drift_in_blocks(window_s)))
    error = max(by_stretches, SHARED_TRAINING * by_windows)
    return Evidence(window_s, separation=mean / spread, error=error, spread=spread, drift=drift)


def imagined_posteriors(evidence: Evidence, minutes: float) -> Posteriors:
    """Those of a long session with this separation, in which attention keeps changing. It is the same every time."""
    hops_per_window = max(1, round(evidence.window_s / 0.25))
    hop_s = evidence.window_s / hops_per_window
    hops = round(60 * minutes / hop_s)
    rng = np.random.default_rng(0)
    changes_s = np.cumsum(rng.uniform(*ATTENTION_S, math.ceil(60 * minutes / ATTENTION_S[0])))
    changes_so_far = np.searchsorted(changes_s, hop_s * np.arange(hops))
    sides = np.where(changes_so_far % 2 == 0, 1, -1)
    fleeting, drifting = rng.standard_normal((2, hops))
    drifting = signal.lfilter([1], [1, -math.exp(-hop_s / DRIFT_S)], drifting)
    fleeting_variance = max(0.0, evidence.spread**2 - evidence.drift**2 * _drift_in_blocks(evidence.window_s))
    errors = math.sqrt(fleeting_variance * hops_per_window) * stats.zscore(fleeting)
    errors += evidence.drift * stats.zscore(drifting)
    each_hop = sides * (evidence.separation * evidence.spread + errors)
    log_odds = signal.lfilter(np.ones(hops_per_window) / hops_per_window, 1, each_hop)
    return Posteriors(hop_s, sides, {evidence.window_s: special.expit(log_odds)})
