"""MBSTOI (Andersen et al. 2018) from pyclarity, which `make tables` installs without its many dependencies.

pyclarity searches the equalisation-cancellation grid one segment at a time, which would make the tables take an hour.
That one stage is done here for all segments at once. The first result is checked against pyclarity's own.
"""

import importlib
from unittest.mock import patch

import numpy as np

from aadstream.signals import Array


def _moments(a: list[Array], b: list[Array]) -> Array:
    """The covariance of two cancelled signals' powers is these nine sums times nine functions of the grid."""

    def dot(one: Array, other: Array) -> Array:
        return np.einsum("tk,tk->t", one, other)

    left, right = (dot(a[ear], b[2]) + dot(b[ear], a[2]) for ear in (0, 1))
    mixed, twice = dot(a[0], b[1]) + dot(a[1], b[0]) + 2 * dot(a[2], b[2].conj()).real, dot(a[2], b[2])
    parts = [part for one in (left, right, twice) for part in (one.real, -one.imag)]
    return np.stack([dot(a[0], b[0]), dot(a[1], b[1]), mixed, *parts], axis=1)


def _search(*given: Array) -> tuple[Array, Array]:
    *spectra, _, frames, edges, centres, delays_s, _, levels, _, scores, ratios, level_jitter, delay_jitter = given
    gain, spread = 10.0**levels, np.exp(2 * (np.log(10) * level_jitter) ** 2)
    for band, ((low, high), omega) in enumerate(zip(edges.astype(int), centres, strict=True)):
        turn = np.exp(-1j * omega * delays_s - (omega * delay_jitter) ** 2 / 2)[:, None] * spread**0.25
        twice = np.exp(-2j * omega * delays_s - 2 * (omega * delay_jitter) ** 2)[:, None]
        terms = [part for one in (-2 * gain * turn, -2 / gain * turn, 2 * twice) for part in (one.real, one.imag)]
        grid = np.reshape(np.broadcast_arrays(gain**2 * spread, spread / gain**2, 1.0, *terms), (9, -1))
        signals = []
        for left, right in np.reshape([one[low - 1 : high] for one in spectra], (2, 2, high - low + 1, -1)):
            powers = (abs(left) ** 2).sum(axis=0), (abs(right) ** 2).sum(axis=0), (left * right.conj()).sum(axis=0)
            segments = (np.lib.stride_tricks.sliding_window_view(power, frames) for power in powers)
            signals.append([one - one.mean(axis=1, keepdims=True) for one in segments])
        clean, heard = (_moments(one, one) for one in signals)
        best = grid.T[((clean @ grid) / (heard @ grid)).argmax(axis=1)]
        clean, heard, both = ((one * best).sum(axis=1) for one in (clean, heard, _moments(*signals)))
        scores[band], ratios[band] = both / np.sqrt(clean * heard), clean / heard
    return scores, ratios


def _pyclarity(clean: Array, heard: Array, rate_hz: int, quick: bool) -> float:
    module = importlib.import_module("clarity.evaluator.mbstoi.mbstoi")
    with patch.object(module, "equalisation_cancellation", _search if quick else module.equalisation_cancellation):
        return float(module.mbstoi(*clean.T.astype(float), *heard.T.astype(float), rate_hz))


_checked: list[bool] = []


def mbstoi(clean: Array, heard: Array, rate_hz: int) -> float:
    value = _pyclarity(clean, heard, rate_hz, quick=True)
    if not _checked:
        _checked.append(True)
        if abs(value - (theirs := _pyclarity(clean, heard, rate_hz, quick=False))) > 1e-6:
            raise RuntimeError(f"The quick search gives {value}, and pyclarity's own {theirs}.")
    return value
