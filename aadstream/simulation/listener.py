"""A simulated listener. Its EEG proves the plumbing, never the neuroscience.

The sizes of the attention effects were set once, against the locus CNN paper's medians at 1 s: about 80 %
for the CNN, and about 58 % for stimulus reconstruction.
"""

import numpy as np
from scipy import signal

from aadstream.recordings.caps import montage
from aadstream.settings.learning import Effects
from aadstream.signals import Array

BACKGROUND_SOURCES = 80
BACKGROUND_UV = 14.0
SENSOR_UV = 1.5
ALPHA_UV = 9.0
BETA_UV = 4.5
LATERALISATION = 0.125
"""The rhythms' log amplitude rises by this much on the attended side, and falls by it on the other."""
RESPONSE_UV = 0.22
IGNORED_RESPONSE = 0.3
TRIAL_DRIFT = 0.12
WANDER = 0.12
BLINKS_PER_S = 0.2
GLANCES_PER_S = 1.5


class _Filter:
    """A filter with its state, scaled so that white noise of unit power comes out with unit power."""

    def __init__(self, numerator: Array, denominator: Array, channels: int, unit_power: bool = True) -> None:
        impulse = signal.lfilter(numerator, denominator, signal.unit_impulse(2**15))
        self._numerator = numerator / (np.linalg.norm(impulse) if unit_power else 1)
        self._denominator = denominator
        self._state = np.zeros((max(len(numerator), len(denominator)) - 1, channels))

    def __call__(self, block: Array) -> Array:
        result, self._state = signal.lfilter(self._numerator, self._denominator, block, axis=0, zi=self._state)
        return np.asarray(result)


def _decay(seconds: float, rate_hz: float, channels: int, unit_power: bool = True) -> _Filter:
    return _Filter(np.ones(1), np.array([1, -np.exp(-1 / (seconds * rate_hz))]), channels, unit_power)


def _rhythm(low_hz: float, high_hz: float, rate_hz: float) -> _Filter:
    """For three sources: left, right and midline."""
    numerator, denominator = signal.butter(2, [low_hz, high_hz], "bandpass", fs=rate_hz)
    return _Filter(numerator, denominator, 3)


def _pink(rate_hz: float, channels: int) -> _Filter:
    """1/f power from 0.3 Hz up, from alternating real poles and zeros."""
    corners = np.exp(-2 * np.pi * 0.3 * 2.5 ** np.arange(7) / rate_hz)
    return _Filter(np.poly(corners[1::2]), np.poly(corners[0::2]), channels)


class Listener:
    """64 channels of a BioSemi cap in microvolts. `person` fixes the head and brain, `session` the noise."""

    def __init__(self, person: int, session: int, rate_hz: float = 256.0, effects: Effects | None = None) -> None:
        self.rate_hz = rate_hz
        self._effects = effects or Effects()
        cap = montage("biosemi64")
        self.channels = tuple(cap)
        places = np.array(list(cap.values()))
        self._places = places / np.linalg.norm(places, axis=1, keepdims=True)
        person_rng = np.random.default_rng([1, person])
        self._person_rng = person_rng
        self._noise = np.random.default_rng([2, person, session])

        centres = person_rng.standard_normal((BACKGROUND_SOURCES, 3)) + np.array([0, 0, 0.6])
        background = np.stack([self._spread(centre, person_rng.uniform(0.25, 0.9)) for centre in centres])
        self._background = BACKGROUND_UV * background / np.sqrt((background**2).sum(axis=0).mean())
        # Left and right alpha, left and right beta, then midline alpha and beta that ignore attention.
        self._rhythms = np.stack(
            [
                ALPHA_UV * self._near("PO7", 0.45),
                ALPHA_UV * self._near("PO8", 0.45),
                BETA_UV * self._near("FC5", 0.4),
                BETA_UV * self._near("FC6", 0.4),
                1.5 * ALPHA_UV * self._near("POz", 0.6),
                BETA_UV * self._near("Cz", 0.6),
            ]
        )
        alpha_hz = person_rng.normal(10, 0.7)
        self._alpha = _rhythm(alpha_hz - 1.5, alpha_hz + 1.5, rate_hz)
        self._beta = _rhythm(15, 29, rate_hz)
        lateralisation = self._effects.attention * LATERALISATION * person_rng.lognormal(0, 0.15)
        self._lean = lateralisation * np.array([1, -1, 1, -1, 0, 0])
        self._pink = _pink(rate_hz, BACKGROUND_SOURCES)
        self._wander = _decay(3.0, rate_hz, 6)

        lags_s = np.arange(round(0.4 * rate_hz)) / rate_hz - person_rng.normal(0, 0.008)
        peaks = ((0.05, 0.015, 0.5), (0.1, 0.022, -1.0), (0.18, 0.035, 0.45))  # P1, N1 and P2
        kernel = sum(size * np.exp(-0.5 * ((lags_s - at) / width) ** 2) for at, width, size in peaks)
        response_taps = np.asarray(kernel - np.mean(kernel)) * 256 / rate_hz
        self._response = _Filter(response_taps, np.ones(1), channels=1, unit_power=False)
        self._auditory = self._effects.tracking * RESPONSE_UV * person_rng.lognormal(0, 0.15) * self._near("FCz", 0.7)
        self._envelope_level = _decay(10.0, rate_hz, channels=2, unit_power=False)
        self._envelope_weight = _decay(10.0, rate_hz, channels=1, unit_power=False)

        self._blink = _Filter(np.hanning(round(0.3 * rate_hz)), np.ones(1), channels=1, unit_power=False)
        self._eyelids = 130 * self._spread(np.array([0, 1, -0.2]), 0.42)
        self._glance = _decay(0.3, rate_hz, channels=1, unit_power=False)
        self._eyes = self._effects.gaze * np.stack([self._spread(np.array([x, 1, -0.3]), 0.3) for x in (-0.9, 0.9)])
        self._mains_uv = person_rng.uniform(2, 12, len(cap))
        self._offsets_uv = self._noise.uniform(-2000, 2000, len(cap))
        self._count = 0
        self.begin_trial()

    def _spread(self, centre: Array, width: float) -> Array:
        cosines = self._places @ (centre / np.linalg.norm(centre))
        return np.asarray(np.exp((cosines - 1) / width**2))

    def _near(self, label: str, width: float) -> Array:
        centre = self._places[self.channels.index(label)] + self._person_rng.normal(0, 0.07, 3)
        return self._spread(centre, width)

    def begin_trial(self) -> None:
        """Draw the gains that hold for one trial."""
        drift = self._effects.fingerprint * TRIAL_DRIFT
        self._background_gains = self._noise.lognormal(0, drift, BACKGROUND_SOURCES)
        self._rhythm_levels = self._noise.normal(0, drift, len(self._rhythms))

    def process(self, side: int, envelopes: Array, prominence: tuple[float, float] = (1.0, 1.0)) -> Array:
        """EEG while hearing `(samples, 2)` envelopes and attending left (1), right (-1) or neither (0).

        `prominence` scales the response to each talker, as when one is turned down.
        """
        count = len(envelopes)
        noise = self._noise
        sources = self._pink(noise.standard_normal((count, BACKGROUND_SOURCES))) * self._background_gains
        eeg = sources @ self._background
        rhythms = np.empty((count, 6))
        rhythms[:, [0, 1, 4]] = self._alpha(noise.standard_normal((count, 3)))
        rhythms[:, [2, 3, 5]] = self._beta(noise.standard_normal((count, 3)))
        levels = self._rhythm_levels + side * self._lean + WANDER * self._wander(noise.standard_normal((count, 6)))
        eeg += (rhythms * np.exp(levels)) @ self._rhythms

        usual = self._envelope_level(envelopes) / self._envelope_weight(np.ones((count, 1)))
        heard = envelopes / np.maximum(usual, 1e-6 + 0.25 * envelopes)  # the brain adapts to the level
        weights = [1.0 if side == sign else IGNORED_RESPONSE for sign in (1, -1)]
        eeg += self._response((heard @ np.multiply(weights, prominence))[:, None]) * self._auditory

        blink_onsets = noise.random((count, 1)) < BLINKS_PER_S / self.rate_hz
        eeg += self._blink(blink_onsets.astype(float)) * self._eyelids
        glance_onsets = noise.random((count, 1)) < GLANCES_PER_S / self.rate_hz
        glances = self._glance(side * glance_onsets.astype(float))
        eeg += 40 * glances * (self._eyes[0] - self._eyes[1])
        muscle_tone_uv = 10 * np.exp(0.4 * side * np.array([1, -1]))
        eeg += (muscle_tone_uv * noise.standard_normal((count, 2))) @ self._eyes

        times_s = (self._count + np.arange(count)) / self.rate_hz
        self._count += count
        eeg += np.sin(2 * np.pi * 50 * times_s)[:, None] * self._mains_uv + self._offsets_uv
        return np.asarray(eeg + SENSOR_UV * noise.standard_normal(eeg.shape))
