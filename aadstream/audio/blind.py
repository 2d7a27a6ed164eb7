"""Beams that are fitted on the recent mixture, with no recording of either talker alone."""

import numpy as np
from scipy import fft, ndimage

from aadstream.audio.convolve import partition
from aadstream.audio.mask import MaskBeams, Masker
from aadstream.audio.separation import lag_peaks, left_shares
from aadstream.audio.wiener import wiener_from_spectra
from aadstream.ring import RingBuffer
from aadstream.signals import Array

MEMORY_S, EVERY_S, FIRST_S = 10.0, 2.0, 4.0
LATE_S = 1.0
"""Offline, a fit is used this long after its sound, which is about what a live session takes."""
FRAME_S, FRAME_HOPS, BINS = 0.256, 4, 2049
"""The bins reach up to 8 kHz."""
LOOKAHEAD_S = 0.001
LOADING = 0.002

QUIET, FORGETTING = 0.3, 0.98
"""Sound this much softer than of late is a pause with only the background in it. Each fit forgets a little."""
CLEAR = 0.08
"""A frame counts for a side if its sound comes from there at least this clearly."""
LEAST_S, ENOUGH_S = 0.6, 2.5
"""Of such frames: with less, a side's talker counts as silent, and with enough, all that was known is replaced."""
JUDGED_S, BETTER = 5.0, 0.98
"""New beams must bring the overlap of so much recent sound down to this share. Fits to mere noise do not."""


class BlindFitter:
    """Remembers how each talker reaches the microphones, so that one who is silent keeps their beam."""

    def __init__(self, beams: MaskBeams) -> None:
        self._size, (self._taps, self._inputs, _) = round(FRAME_S * beams.rate_hz), beams.unfitted().shape
        self._bin_hz, self._bins = beams.rate_hz / self._size, min(BINS, self._size // 2 + 1)
        self._window = np.hanning(self._size).astype(np.float32)
        self._directions = fft.rfft(beams.direct[:, :, :2], self._size, axis=1)[:, : self._bins].transpose(1, 0, 2)
        self._middle_s = lag_peaks(self._directions[..., 0] * self._directions[..., 1].conj(), self._bin_hz)[0].mean()
        self._in_use = np.tile(np.eye(self._inputs, 2, dtype=np.complex64), 2)
        self._talkers: dict[int, Array] = {}
        self._usual_level = 0.0

    def fit(self, microphones: Array) -> Array | None:
        """New filters from the last `MEMORY_S` of sound, or None if those in use are as good."""
        level = float(microphones[:, :2].std(axis=0).min())
        if not 1e-7 < level < np.inf:
            return None
        self._usual_level = max(level, FORGETTING * self._usual_level)
        if level < QUIET * self._usual_level:
            return None
        frames = np.lib.stride_tricks.sliding_window_view(microphones, self._size, axis=0)[:: self._size // FRAME_HOPS]
        spectra = np.ascontiguousarray(fft.rfft(frames * (self._window / level))[..., : self._bins].transpose(2, 0, 1))
        heard = self._heard(spectra)
        if not heard or len(talkers := self._talkers | heard) < 2:
            return None
        sides = self._solve(talkers)
        recent = spectra[:, -round(JUDGED_S * FRAME_HOPS / FRAME_S) :]
        if not _overlap(recent @ sides) < BETTER * _overlap(recent @ self._in_use):
            return None
        self._talkers, self._in_use = talkers, sides
        roll_off = np.minimum((1 - np.arange(self._bins) / self._bins) / 0.05, 1)[:, None, None]
        return np.asarray(fft.irfft(sides * roll_off, self._size, axis=0)[: self._taps])

    def _heard(self, spectra: Array) -> dict[int, Array]:
        """The new covariance of each talker who speaks: 0 is the left one, and 1 the right."""
        lags_s, clearness = lag_peaks(spectra[..., 0] * spectra[..., 1].conj(), self._bin_hz)
        on_side = np.array([lags_s > self._middle_s, lags_s < self._middle_s])
        heard_s = (on_side & (clearness > CLEAR)).sum(axis=1) * FRAME_S / FRAME_HOPS
        speaking = np.flatnonzero(heard_s >= LEAST_S).tolist()
        left = left_shares(spectra, self._directions) if len(speaking) == 2 else None
        # Halfway to equal power in all bins, so that the high frequencies count too.
        tilt = ndimage.uniform_filter1d((np.abs(spectra[..., :2]) ** 2).mean(axis=(1, 2)), 33) + 1e-6
        heard = {}
        for side in speaking:
            share = on_side[side] if left is None else (left, 1 - left)[side]
            covariance = (spectra * share[..., None] ** 2).transpose(0, 2, 1) @ spectra.conj()
            covariance = covariance / np.sqrt(np.abs(tilt))[:, None, None]
            lag_s = lag_peaks(covariance[:, :1, 1], self._bin_hz)[0][0]
            if (lag_s - self._middle_s) * (1 - 2 * side) > 0:  # or the two would swap
                covariance = covariance.astype(complex) / covariance[:, [0, 1], [0, 1]].real.mean()
                before = self._talkers.get(side, covariance)
                heard[side] = before + min(1.0, heard_s[side] / ENOUGH_S) * (covariance - before)
        return heard

    def _solve(self, talkers: dict[int, Array]) -> Array:
        """`(bins, inputs, 4)`. The two Wiener filters add up to the front microphones, so one is enough to solve."""
        left, right = (talkers[side] + LOADING * np.eye(self._inputs) for side in (0, 1))
        size = 2 * (self._bins - 1)
        taps, delay = size * self._taps // self._size, round(LOOKAHEAD_S / FRAME_S * size)
        both = np.exp(-2j * np.pi * delay * np.arange(self._bins) / size)[:, None, None] * np.eye(left.shape[1], 2)
        beam = wiener_from_spectra(left, right, both, taps)
        return np.concatenate([beam, both - beam], axis=2).astype(np.complex64)


def _overlap(outputs: Array) -> float:
    """How much of the sound is in both beams at once: 0 if they never hold the same, and 0.5 if they always do."""
    powers = np.abs(outputs) ** 2
    left, right = powers[..., 0] + powers[..., 1], powers[..., 2] + powers[..., 3]
    return float(np.mean(np.sqrt(left * right).sum(axis=1) / ((left + right).sum(axis=1) + 1e-30)))


class SelfFittingMasker(Masker):
    """Fits its own beams at fixed moments of the sound, so that any chunking and any machine give the same result."""

    def __init__(self, beams: MaskBeams, block_frames: int) -> None:
        super().__init__(beams, block_frames)
        self._fitter, self._block_frames = BlindFitter(beams), block_frames
        self._recent = RingBuffer(round(MEMORY_S * beams.rate_hz), beams.inputs, np.float32)
        self._newest: Array | None = None
        self._until, self._fit_is_next = round(FIRST_S * beams.rate_hz), True

    def _step(self) -> None:
        if self._fit_is_next:
            self._newest = self._fitter.fit(self._recent.latest(len(self._recent)))
        elif self._newest is not None:
            self.fade_to(partition(self._newest, self._block_frames))
        self._until = round((LATE_S if self._fit_is_next else EVERY_S - LATE_S) * self._beams.rate_hz)
        self._fit_is_next = not self._fit_is_next

    def process(self, microphones: Array) -> Array:
        outputs: list[Array] = []
        gains = []
        while not outputs or len(microphones):
            piece, microphones = microphones[: self._until], microphones[self._until :]
            outputs.append(super().process(piece))
            gains.append(self._bands.gains)
            self._recent.write(piece)
            self._until -= len(piece)
            if not self._until:
                self._step()
        self._bands.gains = np.concatenate(gains)
        return np.concatenate(outputs)
