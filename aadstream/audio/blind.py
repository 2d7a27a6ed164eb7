"""Beams that are fitted on the recent mixture, with no recording of either talker alone.

Spectra are `(microphones, bins, frames)`. Talker 0 is the left one, and talker 1 the right.
"""

import math
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from aadstream.audio.convolve import partition
from aadstream.audio.mask import MaskBeams, Masker
from aadstream.audio.separation import lag_peaks, left_shares
from aadstream.audio.wiener import wiener_from_spectra
from aadstream.ring import RingBuffer
from aadstream.signals import Array

MEMORY_S = 10.0
FIRST_S = 4.0
EVERY_S = 2.0
LATE_S = 1.0
"""Offline, a fit is used this long after its sound, which is about what a live session takes."""
FRAME_S = 0.256
FRAME_HOPS = 4
BINS = 2049
"""The bins reach up to 8 kHz."""
LOOKAHEAD_S = 0.001
LOADING = 0.002

QUIET = 0.3
"""Sound this much softer than the usual level is a pause with only the background in it."""
FORGETTING = 0.98
"""The usual level may fall by this factor with each fit."""
CLEAR = 0.08
"""A frame counts for a talker if its sound comes from their side at least this clearly."""
LEAST_S = 0.6
"""With less of such frames, a talker counts as silent."""
ENOUGH_S = 2.5
"""With this much of them, all that was known of the talker is replaced."""
JUDGED_S = 5.0
BETTER = 0.98
"""New beams must bring the overlap of the last `JUDGED_S` down to this share. Fits to mere noise do not."""

_BINS_AT_ONCE = 64
"""So many stay in the processor's cache."""


class _Spectrogram:
    """The spectra of a stretch of sound. Frames that it shares with the stretch before are not transformed again."""

    def __init__(self, size: int, bins: int, microphones: int) -> None:
        self._window = np.hanning(size).astype(np.float32)
        self._hop = size // FRAME_HOPS
        self._spectra = np.zeros((microphones, bins, 0), np.complex64)
        self._first_frame = 0

    def of(self, sound: Array, position: int | None) -> Array:
        """`position` counts the samples before `sound`. With it, frames start at whole hops from the very first."""
        known = self._spectra[..., :0]
        if position is not None:
            first_frame = math.ceil(position / self._hop)
            sound = sound[first_frame * self._hop - position :]
            known = self._spectra[..., first_frame - self._first_frame :]
            self._first_frame = first_frame
        microphones, bins, known_frames = known.shape
        frames = sliding_window_view(sound, len(self._window), axis=0)[:: self._hop]
        windowed = np.multiply(frames[known_frames:], self._window, order="C", dtype=np.float32)
        new = fft.rfft(windowed)[..., :bins].transpose(1, 2, 0)
        self._spectra = np.empty((microphones, bins, len(frames)), np.complex64)
        return np.concatenate([known, new], axis=2, out=self._spectra)


class BlindFitter:
    """Remembers how each talker reaches the microphones, so that one who is silent keeps their beam."""

    def __init__(self, beams: MaskBeams) -> None:
        self._taps, self._inputs, _ = beams.unfitted().shape
        self._size = round(FRAME_S * beams.rate_hz)
        self._bin_hz = beams.rate_hz / self._size
        self._bins = min(BINS, self._size // 2 + 1)
        self._spectrogram = _Spectrogram(self._size, self._bins, self._inputs)
        front_responses = beams.direct[:, :, :2].transpose(0, 2, 1)
        self._directions = fft.rfft(front_responses, self._size)[..., : self._bins]
        cross = self._directions[:, 0] * self._directions[:, 1].conj()
        talker_lags_s, _ = lag_peaks(cross.T, self._bin_hz)
        self._middle_lag_s = talker_lags_s.mean()
        front_microphones = np.eye(self._inputs, 2, dtype=np.complex64)
        self._filters_in_use = np.tile(front_microphones, (self._bins, 1, 2))
        self._covariances: dict[int, Array] = {}
        self._usual_level = 0.0

    def fit(self, microphones: Array, position: int | None = None) -> Array | None:
        """New filters from the last `MEMORY_S` of sound, or None if those in use are as good.

        `position` counts the samples before these. It saves time if every call gives it, and it never goes back.
        """
        level = float(np.minimum(microphones[:, 0].std(), microphones[:, 1].std()))
        if not 1e-7 < level < np.inf:
            return None
        self._usual_level = max(level, FORGETTING * self._usual_level)
        if level < QUIET * self._usual_level:
            return None
        spectra = self._spectrogram.of(microphones, position) * (1 / level)
        updated = self._updated_covariances(spectra)
        covariances = self._covariances | updated
        if not updated or len(covariances) < 2:
            return None
        filters = self._solve(covariances)
        judged = spectra[..., -round(JUDGED_S * FRAME_HOPS / FRAME_S) :]
        if not _overlap(judged, filters) < BETTER * _overlap(judged, self._filters_in_use):
            return None
        self._covariances = covariances
        self._filters_in_use = filters
        roll_off = np.minimum((1 - np.arange(self._bins) / self._bins) / 0.05, 1)
        return np.asarray(fft.irfft(filters.T * roll_off, self._size).T[: self._taps])

    def _updated_covariances(self, spectra: Array) -> dict[int, Array]:
        """`(bins, microphones, microphones)` of each talker who speaks."""
        front = spectra[:2]
        lags_s, clearness = lag_peaks(front[0] * front[1].conj(), self._bin_hz)
        on_side = np.array([lags_s > self._middle_lag_s, lags_s < self._middle_lag_s])
        spoken_s = np.count_nonzero(on_side & (clearness > CLEAR), axis=1) * FRAME_S / FRAME_HOPS
        speaking = np.flatnonzero(spoken_s >= LEAST_S).tolist()
        if len(speaking) == 2:
            left = left_shares(front, self._directions)
            shares = [left, 1 - left]
        else:
            shares = [np.tile(frames.astype(np.float32), (self._bins, 1)) for frames in on_side]
        bin_powers = (np.abs(front) ** 2).mean(axis=(0, 2))
        tilt = np.abs(ndimage.uniform_filter1d(bin_powers, 33) + 1e-6)
        updated = {}
        for talker in speaking:
            covariance = _covariance(spectra, shares[talker])
            covariance /= np.sqrt(tilt)[:, None, None]  # halfway to equal power, so that high frequencies count too
            if self._is_on_own_side(talker, covariance):  # or the two would swap
                covariance = covariance.astype(complex) / covariance[:, [0, 1], [0, 1]].real.mean()
                before = self._covariances.get(talker, covariance)
                updated[talker] = before + min(1.0, spoken_s[talker] / ENOUGH_S) * (covariance - before)
        return updated

    def _is_on_own_side(self, talker: int, covariance: Array) -> bool:
        (lag_s,), _ = lag_peaks(covariance[:, :1, 1], self._bin_hz)
        return bool(lag_s > self._middle_lag_s if talker == 0 else lag_s < self._middle_lag_s)

    def _solve(self, covariances: dict[int, Array]) -> Array:
        """`(bins, inputs, 4)`. The two Wiener filters add up to the front microphones, so one is enough to solve."""
        loading = LOADING * np.eye(self._inputs)
        size = 2 * (self._bins - 1)
        taps = size * self._taps // self._size
        delay = round(LOOKAHEAD_S / FRAME_S * size)
        delay_spectrum = np.exp(-2j * np.pi * delay * np.arange(self._bins) / size)
        delayed_front = delay_spectrum[:, None, None] * np.eye(self._inputs, 2)
        left = wiener_from_spectra(covariances[0] + loading, covariances[1] + loading, delayed_front, taps)
        return np.concatenate([left, delayed_front - left], axis=2).astype(np.complex64)


def _covariance(spectra: Array, shares: Array) -> Array:
    """`(bins, microphones, microphones)` of a talker who has these shares, `(bins, frames)`, of the spectra."""
    pieces = []
    for start in range(0, len(shares), _BINS_AT_ONCE):
        some = slice(start, start + _BINS_AT_ONCE)
        talker = (spectra[:, some] * shares[some]).transpose(1, 0, 2)
        pieces.append(np.vecdot(talker[:, None], talker[:, :, None]))
    return np.concatenate(pieces)


def _overlap(spectra: Array, filters: Array) -> float:
    """How much of the sound is in both beams at once: 0 if they never hold the same, and 0.5 if they always do."""
    powers = np.abs(filters.transpose(0, 2, 1) @ spectra.transpose(1, 0, 2)) ** 2
    left = powers[:, 0] + powers[:, 1]
    right = powers[:, 2] + powers[:, 3]
    return float(np.mean(np.sqrt(left * right).sum(axis=1) / ((left + right).sum(axis=1) + 1e-30)))


class SelfFittingMasker(Masker):
    """Fits its own beams at fixed moments of the sound, so that any chunking and any machine give the same result.

    The fits run in a thread. Each is used `LATE_S` after its sound, and is waited for if it is not ready by then.
    """

    def __init__(self, beams: MaskBeams, block_frames: int) -> None:
        super().__init__(beams, block_frames)
        self._fitter = BlindFitter(beams)
        self._block_frames = block_frames
        self._recent = RingBuffer(round(MEMORY_S * beams.rate_hz), beams.inputs, np.float32)
        self._thread = ThreadPoolExecutor(1)
        self._fits: deque[Future[Array | None]] = deque()
        self._foreseen = 0
        self._processed = 0
        self._every = round(EVERY_S * beams.rate_hz)
        self._next_fit = round(FIRST_S * beams.rate_hz)
        self._next_use = self._next_fit + round(LATE_S * beams.rate_hz)

    def _fit(self, microphones: Array, position: int) -> Array | None:
        filters = self._fitter.fit(microphones, position)
        return None if filters is None else partition(filters, self._block_frames)

    def foresee(self, microphones: Array) -> None:
        """Start the fits that this block completes.

        A caller who has the sound early may give every block here before `process`. That only saves waiting.
        """
        while len(microphones):
            piece = microphones[: self._next_fit - self._foreseen]
            microphones = microphones[len(piece) :]
            self._recent.write(piece)
            self._foreseen += len(piece)
            if self._foreseen == self._next_fit:
                sound = self._recent.latest(len(self._recent)).copy()
                self._fits.append(self._thread.submit(self._fit, sound, self._foreseen - len(sound)))
                self._next_fit += self._every

    def process(self, microphones: Array) -> Array:
        if self._foreseen == self._processed:
            self.foresee(microphones)
        outputs: list[Array] = []
        gains = []
        while not outputs or len(microphones):
            piece = microphones[: self._next_use - self._processed]
            microphones = microphones[len(piece) :]
            outputs.append(super().process(piece))
            gains.append(self._bands.gains)
            self._processed += len(piece)
            if self._processed == self._next_use:
                spectra = self._fits.popleft().result()
                if spectra is not None:
                    self.fade_to(spectra)
                self._next_use += self._every
        self._bands.gains = np.concatenate(gains)
        return np.concatenate(outputs)
