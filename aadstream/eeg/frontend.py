"""From an amplifier's samples to a decoder's input. Training, replay and live all pass through here."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import signal

from aadstream import limits
from aadstream.eeg.bandpass import BandPass, design_bandpass
from aadstream.eeg.quality import BadChannels, Position
from aadstream.eeg.resample import KERNEL_SAMPLES, Resampler
from aadstream.eeg.scale import RunningScale
from aadstream.errors import check_range
from aadstream.signals import Array

HOPS_PER_S = 16
BLOCK_HOPS = 4
"""Hops between updates of the scale and of the slower channel checks."""
WARMUP_BLOCKS = 4
SETTLED_BLOCKS = 40
NOISY_BLOCKS = 8

# Multiples of the scale. Blinks stay below the first, and are too brief and local for the others.
JUMP = 60.0
NOISY = 10.0
MOVEMENT = 6.0

_LARGEST = 1e15
WARMUP = "warmup"


@dataclass(frozen=True)
class FrontEndSettings:
    rate_hz: int = 128
    band_hz: tuple[float, float] = (1.0, 32.0)
    scale_s: float = 30.0

    def __post_init__(self) -> None:
        check_range("The model's rate", self.rate_hz, 32, 1024, " Hz")
        check_range("The band's upper edge", self.band_hz[1], 1, 0.49 * self.rate_hz, " Hz")
        check_range("The band's lower edge", self.band_hz[0], 0.05, 0.9 * self.band_hz[1], " Hz")
        check_range("The scale's memory", self.scale_s, 10, 3600, " s")

    @property
    def hop_samples(self) -> int:
        return self.rate_hz // HOPS_PER_S

    @property
    def hop_s(self) -> float:
        return self.hop_samples / self.rate_hz

    def samples(self, seconds: float) -> int:
        return round(seconds * self.rate_hz)

    def new_scale(self) -> RunningScale:
        return RunningScale(round(self.scale_s / (BLOCK_HOPS * self.hop_s)))

    def group_delay_s(self, frequency_hz: float) -> float:
        """How late the resampler and band-pass deliver a rhythm of this frequency."""
        around = [frequency_hz - 0.005, frequency_hz + 0.005]
        response = signal.sosfreqz(design_bandpass(self.band_hz, self.rate_hz), around, fs=self.rate_hz)[1]
        band_pass_s = np.angle(response[0] / response[1]) / (2 * np.pi * 0.01)
        return float(KERNEL_SAMPLES / 2 / self.rate_hz + band_pass_s)


class Hop(NamedTuple):
    samples: Array
    """`(hop_samples, channels + extra)`"""
    newest: int
    """Index, in the block that completed this hop, of the newest sample used."""
    fault: str
    """Empty if the hop is fit to decode; otherwise `WARMUP`, or what is wrong with it."""


class FrontEnd:
    """Resamples, band-passes, repairs, average-references and scales one unbroken segment.

    `extra` trailing columns (the envelopes) are only resampled and band-passed. Work is done in whole
    hops, so the chunking of the input cannot change a bit of the output. One `scale` should serve all the
    segments of a recording, or rubbish after a gap would be taken for the norm.
    """

    def __init__(
        self,
        settings: FrontEndSettings,
        input_hz: float,
        positions: Sequence[Position | None],
        extra: int = 0,
        scale: RunningScale | None = None,
    ) -> None:
        check_range("The EEG's rate", input_hz, limits.MIN_EEG_RATE_HZ, limits.MAX_EEG_RATE_HZ, " Hz")
        check_range("The number of EEG channels", len(positions), 2, limits.MAX_CHANNELS)
        channels = len(positions)
        self._channels = channels
        hop = settings.hop_samples
        self.resampler = Resampler(input_hz, settings.rate_hz, channels + extra, hop)
        self.bandpass = BandPass(settings.band_hz, settings.rate_hz, channels + extra, hop)
        self.bad = BadChannels(positions, HOPS_PER_S)
        self.scale = settings.new_scale() if scale is None else scale
        self.levels = np.ones(channels)
        """Each channel's RMS over the last block, as a multiple of the scale."""
        self._mean = np.full((channels, 1), 1 / channels)
        self._held = np.zeros(channels + extra)
        self._resampled = np.zeros((BLOCK_HOPS, hop, channels))
        self._filtered = np.zeros((BLOCK_HOPS, hop, channels))
        self._noisy_for = np.zeros(channels, int)
        self._hops = 0
        self._block_was_clean = True
        self._collapsed = False

    def process(self, block: Array) -> Iterator[Hop]:
        """Yield each hop that `block`, `(samples, channels + extra)` in any unit, completes."""
        before = self.resampler.consumed
        for resampled in self.resampler.process(block):
            samples, fault = self._step(resampled)
            yield Hop(samples, self.resampler.consumed - before - 1, fault)

    def _step(self, resampled: Array) -> tuple[Array, str]:
        channels = self._channels
        self.bad.age()
        if not np.vdot(resampled, resampled) < _LARGEST**2:
            broken = np.asarray(~(np.abs(resampled) < _LARGEST).all(axis=0))
            resampled[:, broken] = self._held[broken]
            self.bad.mark(broken[:channels], "not a number")
        self._held = resampled[-1]
        samples = self.bandpass.process(resampled)
        eeg = samples[:, :channels]
        slot = self._hops % BLOCK_HOPS
        self._resampled[slot] = resampled[:, :channels]
        self._filtered[slot] = eeg
        self._hops += 1

        referenced, fault = self._reference(eeg)
        gain = 0.0 if fault == WARMUP or not self.scale.value else 1 / self.scale.value
        np.multiply(referenced, gain, out=eeg)
        if fault:
            self._block_was_clean = False
        if slot == BLOCK_HOPS - 1:
            self._review_block()
        fault = self._too_many() or fault
        if not fault and self._collapsed:
            fault = "the EEG is far smaller than before"
        return samples, fault

    def _reference(self, eeg: Array) -> tuple[Array, str]:
        scale = self.scale.value
        warm = min(len(self.scale), (self._hops - 1) // BLOCK_HOPS) >= WARMUP_BLOCKS
        referenced = eeg - eeg @ self._mean
        # No single sample can be a jump, nor the whole a movement, while the total energy is this low.
        quiet = np.vdot(referenced, referenced) < min(JUMP**2, MOVEMENT**2 * eeg.size / 2) * scale**2
        if quiet and warm and not self.bad.reasons:
            return referenced, ""
        peaks = np.abs(eeg - np.median(eeg, axis=1, keepdims=True)).max(axis=0)
        typical = scale if warm else float(np.median(peaks))
        if typical > 0 and self._hops > 1:
            self.bad.mark(peaks > JUMP * typical, "jumping")
        referenced = self.bad.repaired(eeg)
        referenced = referenced - referenced @ self._mean
        fault = self._too_many()
        if fault:
            return referenced, fault
        if not warm:
            return referenced, WARMUP
        if np.median((referenced**2).mean(axis=0)) > (MOVEMENT * scale) ** 2:
            return referenced, "the EEG is far larger than before"
        return referenced, ""

    def _too_many(self) -> str:
        if not self.bad.too_many:
            return ""
        reasons = list(self.bad.reasons.values())
        commonest = max(sorted(set(reasons)), key=reasons.count)
        return f"{len(reasons)} of {self._channels} channels are bad ({commonest})"

    def _review_block(self) -> None:
        raw = self._resampled.reshape(-1, self._channels)
        flat = np.ptp(raw, axis=0) <= 1e-12 * np.abs(raw[0])
        missing = [index for index, reason in self.bad.reasons.items() if reason == "not a number"]
        still = flat.copy()
        still[missing] = False
        self.bad.mark(still, "flat")
        live = self.bad.good if not self.bad.too_many else ~flat
        if live.sum() > 1:
            block = self._filtered.reshape(-1, self._channels)
            block = block - (block @ (live / live.sum()))[:, None]
            power = np.einsum("sc,sc->c", block, block) / len(block)
            median_power = float(np.sort(power[live])[live.sum() // 2])
            # Once settled, the scale learns only from clean EEG, so lasting rubbish never becomes the norm.
            self._collapsed = median_power < (self.scale.value / MOVEMENT) ** 2
            clean = self._block_was_clean and not self._collapsed
            if median_power > 0 and (clean or len(self.scale) < SETTLED_BLOCKS):
                self.scale.add(median_power)
            if self.scale.value:
                self.levels = np.where(flat, 0.0, np.sqrt(power) / self.scale.value)
                self._noisy_for = np.where(self.levels > NOISY, self._noisy_for + 1, 0)
                self.bad.mark(self._noisy_for >= NOISY_BLOCKS, "noisy")
        self._block_was_clean = True
