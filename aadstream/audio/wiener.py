"""Causal least-squares filters for several microphones."""

import math

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator, cg

from aadstream.signals import Array

QUICK_ITERATIONS = 15
"""With six microphones, 8 iterations lose intelligibility, and 25 gain none."""


def correlation(signals: Array, lags: int) -> Array:
    """`(lags, mics, mics)`: entry `[k, i, j]` is the sum over t of `x_i[t + k] * x_j[t]`."""
    size = fft.next_fast_len(len(signals) + lags, real=True)
    spectra = fft.rfft(np.asarray(signals, float), size, axis=0)
    columns = [fft.irfft(spectra * one.conj()[:, None], size, axis=0)[:lags].copy() for one in spectra.T]
    return np.stack(columns, axis=2)


def white(lags: int, mics: int) -> Array:
    """The correlation of independent noise of unit power at each microphone."""
    result = np.zeros((lags, mics, mics))
    result[0] = np.eye(mics)
    return result


def solve_block_toeplitz(blocks: Array, right: Array) -> Array:
    """Solve `sum over l of blocks[l - k] @ x[l] = right[k]`, where `blocks[-k]` is `blocks[k].T`.

    This is Whittle's multichannel form of Levinson's recursion. For 32 ms of six microphones at 48 kHz it
    needs a few megabytes, where the dense system would need 680.
    """
    taps, mics, _ = blocks.shape
    last_row = blocks[:0:-1].transpose(2, 0, 1).reshape(mics, -1)
    forward, backward = np.zeros((2, taps * mics, mics))
    forward[:mics] = backward[-mics:] = np.eye(mics)
    forward_error = backward_error = blocks[0]
    solution = np.zeros((taps * mics, right.shape[2]))
    solution[:mics] = np.linalg.solve(blocks[0], right[0])
    for order in range(1, taps):
        known = order * mics
        grown = known + mics
        row = last_row[:, -known:]
        mismatch = row @ forward[:known]
        forward_gain = np.linalg.solve(backward_error, mismatch)
        backward_gain = np.linalg.solve(forward_error, mismatch.T)
        correction = backward[-grown:] @ forward_gain
        backward[-grown:] -= forward[:grown] @ backward_gain
        forward[:grown] -= correction
        forward_error = forward_error - mismatch.T @ forward_gain
        backward_error = backward_error - mismatch @ backward_gain
        residual = right[order] - row @ solution[:known]
        solution[:grown] += backward[-grown:] @ np.linalg.solve(backward_error, residual)
    return solution.reshape(right.shape)


def wiener_filter(wanted: Array, unwanted: Array, delay: int) -> Array:
    """`(taps, mics, 2)` that best give the wanted sound at the two front microphones, `delay` frames late.

    Both arguments are correlations. Estimating the sound at each ear keeps its interaural differences.
    """
    lags = delay - np.arange(len(wanted))
    right = np.where(lags[:, None, None] >= 0, wanted[abs(lags)], wanted[abs(lags)].transpose(0, 2, 1))
    return solve_block_toeplitz(wanted + unwanted, right[:, :, :2])


def wiener_from_spectra(wanted: Array, unwanted: Array, target: Array, taps: int) -> Array:
    """As `wiener_filter`, but quick and close rather than exact, by conjugate gradients, and all in spectra.

    The covariances are `(bins, mics, mics)`. `target` and the result are filters of `(bins, mics, 2)`.
    """
    size = 2 * (len(wanted) - 1)
    mixture = (wanted + unwanted).conj()
    shape = (target.shape[2], target.shape[1], taps)  # transforms are quickest along the last axis

    def operator(matrices: Array) -> LinearOperator:
        columns = np.ascontiguousarray(matrices.T, np.complex64)

        def apply(filters: Array) -> Array:
            spectra = fft.rfft(filters.reshape(shape), size)
            product = columns[0] * spectra[:, :1]
            for microphone in range(1, len(columns)):
                product += columns[microphone] * spectra[:, microphone, None]
            return np.ravel(fft.irfft(product, size)[..., :taps])

        return LinearOperator((math.prod(shape), math.prod(shape)), apply, dtype=np.float32)

    right = fft.irfft((wanted.conj() @ target).T, size)[..., :taps].astype(np.float32)
    preconditioner = operator(np.linalg.inv(mixture))
    solution, _ = cg(operator(mixture), right.ravel(), rtol=1e-3, maxiter=QUICK_ITERATIONS, M=preconditioner)
    return np.asarray(fft.rfft(solution.reshape(shape), size).T)
