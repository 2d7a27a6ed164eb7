"""Clicks that an amplifier can record, and how to find them again in its channels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import signal

from aadstream import limits
from aadstream.signals import Array

CLICKS = 30
CLICK_S = 0.01
"""Long enough to pass the filters of an amplifier that runs at 250 Hz."""
PAUSES_S = (0.2, 0.5)
QUIET_S = 1.5
"""Before the first click and after the last, so that any delay within the limits can be found."""
BAND_HZ = (10.0, 100.0)
MAINS_HZ = (50, 60, 100, 120, 150, 180)
SAME_CLICK_S = 0.025
"""A peak this close to where the usual delay puts a click is that click."""
LEAST_CONTRAST = 4.0
"""Clicks must stand this many times above a channel's noise."""
LEAST_SHARE = 0.5
"""With fewer of the clicks than this, a channel's peaks may fit by chance."""
RELIABLE_SHARE = 0.8
MOST_JITTER_MS = 5.0


class Stretch(NamedTuple):
    """Samples with no gap among them."""

    times_s: Array
    values: Array
    """`(samples, channels)`, in any unit."""


@dataclass(frozen=True)
class FoundClicks:
    column: int
    inverted: bool
    contrast: float
    """The clicks' height over the channel's noise."""
    delays_ms: Array
    """Of each click that was found."""
    played: int

    @property
    def delay_ms(self) -> float:
        return float(np.median(self.delays_ms))

    @property
    def jitter_ms(self) -> float:
        return float(np.std(self.delays_ms))

    @property
    def doubts(self) -> list[str]:
        """Why the delay cannot be trusted, if it cannot."""
        doubts = []
        if len(self.delays_ms) < RELIABLE_SHARE * self.played:
            doubts.append(
                f"Only {len(self.delays_ms)} of the {self.played} clicks came at a steady delay. Check the wire and "
                "the amplifier's link, close other programs, or raise --gain."
            )
        if self.jitter_ms > MOST_JITTER_MS:
            doubts.append(
                f"The delay varies by {self.jitter_ms:.1f} ms from click to click, which no one number corrects. "
                "Check the amplifier's link, and close other programs."
            )
        return doubts


def click_times_s() -> Array:
    """The middle of each click. Every pause has another length, so that no other delay fits more than a few."""
    pauses_s = np.random.default_rng(0).permutation(np.linspace(*PAUSES_S, CLICKS - 1))
    return np.asarray(QUIET_S + np.append(0.0, np.cumsum(pauses_s)))


def click_train(times_s: Array, rate_hz: float) -> Array:
    """Smooth pulses with a height of 1 around these times, and quiet after the last."""
    frames_s = np.arange(round((times_s[-1] + QUIET_S) * rate_hz)) / rate_hz
    train = np.zeros(len(frames_s))
    for time_s in times_s:
        inside = np.abs(frames_s - time_s) < CLICK_S / 2
        train[inside] = np.cos(np.pi * (frames_s[inside] - time_s) / CLICK_S) ** 2
    return train


def _cleaning_filter(rate_hz: float) -> Array:
    """Takes out offset, drift and mains hum."""
    low_hz, high_hz = BAND_HZ
    sections = [signal.butter(1, low_hz, "highpass", fs=rate_hz, output="sos")]
    if high_hz < rate_hz / 2:
        sections.append(signal.butter(2, high_hz, "lowpass", fs=rate_hz, output="sos"))
    for mains_hz in MAINS_HZ:
        if mains_hz < rate_hz / 2:
            sections.append(signal.tf2sos(*signal.iirnotch(mains_hz, Q=10, fs=rate_hz)))
    return np.vstack(sections)


def _highest_peaks(times_s: Array, trace: Array, rate_hz: float, count: int) -> tuple[Array, Array]:
    """Their times and heights. A parabola through three samples places each peak between the samples."""
    places, _ = signal.find_peaks(trace, distance=PAUSES_S[0] / 2 * rate_hz)
    places = places[np.argsort(trace[places])[-count:]]
    before = trace[places - 1]
    top = trace[places]
    after = trace[places + 1]
    curvature = np.minimum(before - 2 * top + after, -1e-300)
    offsets = (before - after) / (2 * curvature)
    return times_s[places] + offsets / rate_hz, top


def _steady_delays_s(peaks_s: Array, played_s: Array) -> Array:
    """The most delays, from a click to a peak, that are all about the same."""
    delays_s = (peaks_s[:, None] - played_s).ravel()
    earliest_s = limits.MIN_EEG_DELAY_MS / 1e3
    latest_s = limits.MAX_EEG_DELAY_MS / 1e3
    delays_s = delays_s[(earliest_s <= delays_s) & (delays_s <= latest_s)]
    if not len(delays_s):
        return delays_s
    alike = np.abs(delays_s[:, None] - delays_s) <= SAME_CLICK_S
    commonest = alike[alike.sum(axis=1).argmax()]
    usual_s = np.median(delays_s[commonest])
    return np.asarray(delays_s[np.abs(delays_s - usual_s) <= SAME_CLICK_S])


def find_clicks(stretches: Sequence[Stretch], rate_hz: float, played_s: Array) -> FoundClicks | None:
    """In the channel that shows them most clearly, if any does. `played_s` is on the stretches' clock."""
    stretches = [stretch for stretch in stretches if len(stretch.times_s) >= max(rate_hz / 2, 64)]
    if not stretches:
        return None
    times_s = np.concatenate([stretch.times_s for stretch in stretches])
    sections = _cleaning_filter(rate_hz)
    candidates = []
    for column in range(stretches[0].values.shape[1]):
        parts = []
        for stretch in stretches:
            values = np.nan_to_num(stretch.values[:, column].astype(float), nan=0, posinf=0, neginf=0)
            parts.append(signal.sosfiltfilt(sections, values - values[0]))  # both ways, so that no peak moves
        trace = np.concatenate(parts)
        noise = 1.48 * np.median(np.abs(trace))  # a standard deviation that the clicks do not raise
        for sign in (1, -1):
            peaks_s, heights = _highest_peaks(times_s, sign * trace, rate_hz, len(played_s))
            delays_s = _steady_delays_s(peaks_s, played_s)
            if len(delays_s) < LEAST_SHARE * len(played_s):
                continue
            contrast = float(np.median(heights) / max(noise, 1e-30))
            if contrast >= LEAST_CONTRAST:
                found = FoundClicks(
                    column=column, inverted=sign < 0, contrast=contrast, delays_ms=1e3 * delays_s, played=len(played_s)
                )
                candidates.append(found)
    return max(candidates, key=lambda found: found.contrast, default=None)
