"""Fits `cca` again after every block, with its own decisions for labels (Geirnaert, Francart and Bertrand 2022).

Each block is first judged by the filters that have not seen it, and only then learned from. So no stretch can confirm
its own label. Where the side is not known, both talkers count by half, which is enough to start from nothing.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from aadstream.adapting.self_check import BLOCK_WINDOWS, WINDOW_S, Quality, Scores, estimate_quality
from aadstream.decoding import canonical
from aadstream.decoding.canonical import CONTEXT, STEP, Pairs
from aadstream.signals import Array

BLOCK_S = WINDOW_S * BLOCK_WINDOWS
MEMORY_S, CHECK_MEMORY_S = 300.0, 200.0
"""After this long, EEG counts for about a third in the filters, and in the estimate of their quality."""
RIDGE = 0.2
START_S, START_CORRELATION = 120.0, 0.2
"""A model to start from counts as so much of this listener's EEG, with this correlation."""
OPEN_WINDOWS = 20
"""A label may change for so many windows, since what follows a window tells of it too."""
SWITCHES_PER_S = 0.03


class Learned(NamedTuple):
    """All that deciding needs."""

    pairs: Pairs | None
    quality: Quality = Quality()
    seconds: float = 0.0
    """Of EEG that was learned from."""


def _standardised(values: Array) -> Array:
    """Along the last axis but one, so that a sum of products is a correlation."""
    centred = values - values.mean(axis=-2, keepdims=True)
    return np.asarray(centred / np.sqrt(np.sum(centred**2, axis=-2, keepdims=True) + 1e-30))


def rows_of(window: Array) -> tuple[Array, Array]:
    """From `(CONTEXT + samples, channels + 2)`: the EEG's rows, and each talker's as `(2, rows, taps)`."""
    starts = np.arange(STEP - 1, len(window) - CONTEXT, STEP)
    talkers = [canonical.envelope_rows(window[:, column], starts) for column in (-2, -1)]
    return canonical.eeg_rows(window[:, :-2], starts), np.array(talkers)


def correlations(pairs: Pairs, eeg: Array, talkers: Array) -> Array:
    """The weighted correlation of the EEG's rows with each talker's. Leading axes are broadcast."""
    products = _standardised(eeg @ pairs.eeg)[..., None, :, :] * _standardised(talkers @ pairs.envelope)
    return np.asarray(products.sum(axis=-2) @ pairs.weights)


def smoothed(log_odds: Array) -> Array:
    """The probability of left in each window, given the evidence of all of them: the forward-backward algorithm."""
    switch = SWITCHES_PER_S * WINDOW_S

    def predicted(evidence: Array) -> Array:
        """The log odds that each window has from those before it."""
        before = np.zeros(len(evidence))
        for index in range(1, len(evidence)):
            belief = special.expit(before[index - 1] + evidence[index - 1])
            before[index] = special.logit(belief + switch * (1 - 2 * belief))
        return before

    return np.asarray(special.expit(predicted(log_odds) + log_odds + predicted(log_odds[::-1])[::-1]))


class Learner:
    """Its time and memory for a block stay the same however long it runs."""

    def __init__(self, channels: int, start: Learned, memory_s: float = MEMORY_S) -> None:
        size = channels * len(canonical.EEG_TAPS)
        taps = len(canonical.ENVELOPE_TAPS)
        self.learned = start
        self._memory_s = memory_s
        self._start = start.pairs
        self._start_s = START_S
        self._eeg_products = np.zeros((size, size))
        self._envelope_products = np.zeros((taps, taps))
        self._remembered_s = 0.0
        self._settled = np.zeros((size, taps))
        """The products of the EEG with the attended talker, of the windows whose labels are final."""
        self._open_products = np.zeros((0, 2, size, taps))
        self._open_differences = np.zeros(0)
        self._scores: deque[Scores] = deque(maxlen=round(3 * CHECK_MEMORY_S / BLOCK_S))

    def learn(self, block: Array) -> Learned:
        """`block` is `BLOCK_WINDOWS` clean windows with speech, which do not overlap."""
        eeg, talkers = (np.array(rows, float) for rows in zip(*map(rows_of, block), strict=True))
        talkers /= np.sqrt(np.mean(talkers**2, axis=(0, 2, 3), keepdims=True))  # the louder one must not count more
        differences, quality = self._judge(eeg, talkers)
        self._remember(eeg, talkers, differences)
        pairs = self._fit(self._label(quality))
        self.learned = Learned(pairs, quality, self.learned.seconds + BLOCK_S)
        return self.learned

    def _judge(self, eeg: Array, talkers: Array) -> tuple[Array, Quality]:
        """Left minus right in each window, and the quality of the filters so far."""
        if self.learned.pairs is None:
            return np.zeros(len(eeg)), Quality()
        every_pairing = correlations(self.learned.pairs, eeg[:, None], talkers[None])
        matching = np.eye(len(eeg), dtype=bool)
        self._scores.append(Scores(every_pairing[matching], every_pairing[~matching]))
        ages_s = BLOCK_S * np.arange(len(self._scores))[::-1]
        quality = estimate_quality(list(self._scores), np.exp(-ages_s / CHECK_MEMORY_S))
        return every_pairing[matching] @ [1, -1], quality

    def _remember(self, eeg: Array, talkers: Array, differences: Array) -> None:
        kept = math.exp(-BLOCK_S / self._memory_s)
        eeg_rows = eeg.reshape(-1, eeg.shape[-1])
        talker_rows = talkers.reshape(-1, talkers.shape[-1])
        self._eeg_products = kept * self._eeg_products + eeg_rows.T @ eeg_rows
        self._envelope_products = kept * self._envelope_products + talker_rows.T @ talker_rows / 2
        self._remembered_s = kept * self._remembered_s + BLOCK_S
        self._start_s *= kept
        self._settled *= kept
        products = eeg.transpose(0, 2, 1)[:, None] @ talkers
        self._open_products = np.concatenate([kept * self._open_products, products])
        self._open_differences = np.concatenate([self._open_differences, differences])

    def _label(self, quality: Quality) -> Array:
        """The products of the EEG with the attended talker, as far as that is known."""
        p_left = smoothed(quality.slope * self._open_differences)[:, None, None]
        attended = p_left * self._open_products[:, 0] + (1 - p_left) * self._open_products[:, 1]
        total = self._settled + attended.sum(axis=0)
        self._settled += attended[:-OPEN_WINDOWS].sum(axis=0)
        self._open_products = self._open_products[-OPEN_WINDOWS:]
        self._open_differences = self._open_differences[-OPEN_WINDOWS:]
        return np.asarray(total)

    def _as_products(self, start: Pairs, eeg_products: Array) -> Array:
        """The products that would give these filters, on this listener's EEG."""
        eeg = eeg_products @ start.eeg
        envelope = self._envelope_products @ start.envelope
        sizes = np.sqrt(np.sum(start.eeg * eeg, axis=0) * np.sum(start.envelope * envelope, axis=0))
        strengths = START_CORRELATION * np.sqrt(start.weights / start.weights.max())
        return np.asarray(self._start_s / self._remembered_s * (eeg * strengths / (sizes + 1e-30)) @ envelope.T)

    def _fit(self, cross: Array) -> Pairs:
        eeg_products = canonical.with_ridge(self._eeg_products, RIDGE)
        if self._start is not None:
            cross = cross + self._as_products(self._start, eeg_products)
        return canonical.canonical_pairs(linalg.cholesky(eeg_products, lower=True), cross, self._envelope_products)
