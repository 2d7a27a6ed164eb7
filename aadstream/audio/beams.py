"""The beamformers. Each beam is a causal FIR filter that passes its talker unchanged at each ear."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from aadstream.audio.convolve import Convolver
from aadstream.audio.mask import MaskBeams, band_centres_hz
from aadstream.audio.wiener import correlation, white, wiener_filter
from aadstream.errors import InputError
from aadstream.signals import Array

LOOKAHEAD_S = 0.002
DAS_S = 0.012
FILTER_S = 0.032

# Powers of what MVDR rejects, beside the other talker at 1. The noise bounds how much microphone noise
# and mismatch can be amplified; the talker's weight stands in for the distortionless constraint.
TALKER_WEIGHT = 1e3
DIFFUSE = 0.01
MICROPHONE_NOISE = 0.001

REJECTION = 3.0
"""How much more `learned` minds the other talker than distortion of its own."""
LOADING_PER_HZ = 0.005 / 16_000
MAX_NOISE_GAIN_DB = 12.0

TO_TALKERS = np.kron(np.eye(3, 2), np.full((2, 1), 0.5)).astype(np.float32)
"""From the outputs of `Beams` to each beam as one channel."""


class Surroundings(Protocol):
    """What a beamformer may ask for. Each is worked out only if it is asked for."""

    @property
    def rate_hz(self) -> int: ...

    @property
    def microphones(self) -> int:
        """May be more than the head has: the first two are then the head's."""

    def direct(self) -> Array:
        """`(2, taps, mics)`: the head's responses towards the left and the right talker."""

    def all_around(self) -> Array:
        """`(directions, taps, mics)`: its responses to evenly spread directions."""

    def each_alone(self) -> tuple[Array, Array]:
        """`(frames, mics)` of sound from the left place alone, and from the right."""


@dataclass(frozen=True)
class Beams:
    """Beams that are listened to. `filters` is `(taps, inputs, 6)`: two ears each of left, right and unprocessed."""

    filters: Array
    rate_hz: int

    @property
    def inputs(self) -> int:
        return int(self.filters.shape[1])

    @property
    def delay_frames(self) -> int:
        return lookahead_frames(self.rate_hz)

    def lone_powers(self, responses: Array) -> Array:
        """`(directions, 3, bands)` of a lone sound: in the left beam, in the right beam and unprocessed."""
        size = 4 * (len(self.filters) + responses.shape[1])
        bins = np.minimum(np.rint(band_centres_hz(self.rate_hz) * size / self.rate_hz).astype(int), size // 2)
        filters = np.fft.rfft(self.filters, size, axis=0)[bins]
        outputs = np.einsum("dfm,fmo->dof", np.fft.rfft(responses, size, axis=1)[:, bins], filters)
        return np.asarray((np.abs(outputs) ** 2).reshape(len(responses), 3, 2, -1).sum(axis=2))


AnyBeams = Beams | MaskBeams


def lookahead_frames(rate_hz: int) -> int:
    return int(LOOKAHEAD_S * rate_hz)


def noise_gain_db(beams: Beams) -> float:
    """How much louder than the microphones' own noise the beams make it, up to 8 kHz."""
    spectra = np.fft.rfft(beams.filters[:, :, :4], axis=0)
    speech = np.fft.rfftfreq(len(beams.filters), 1 / beams.rate_hz) <= 8000
    return float(10 * np.log10((np.abs(spectra[speech]) ** 2).sum(axis=1).mean()))


def _pair(rate_hz: int, left: tuple[Array, Array], right: tuple[Array, Array]) -> Beams:
    """From the correlations of what each beam wants and does not want."""
    delay = lookahead_frames(rate_hz)
    beams = [wiener_filter(wanted, unwanted, delay) for wanted, unwanted in (left, right)]
    unprocessed = np.zeros_like(beams[0])
    unprocessed[delay, :2] = np.eye(2)
    return Beams(np.concatenate([*beams, unprocessed], axis=2), rate_hz)


def _unit_correlation(signals: Array, lags: int) -> Array:
    result = correlation(signals, lags)
    scaled: Array = result / np.mean(np.diag(result[0]))
    return scaled


def delay_and_sum(place: Surroundings) -> Beams:
    """Aligns the microphones by fractional delays, and weights each by how well it hears the talker.

    That is the distortionless filter with the least independent noise, so it is solved as one. Equal
    weights would mix the shadowed ear into the better one, and lose more than they gain.
    """
    taps = round(DAS_S * place.rate_hz)
    left, right = (TALKER_WEIGHT * _unit_correlation(response, taps) for response in place.direct())
    noise = white(taps, left.shape[1])
    return _pair(place.rate_hz, (left, noise), (right, noise))


def das_mask(place: Surroundings) -> MaskBeams:
    return MaskBeams(place.direct(), place.rate_hz, place.microphones, adaptive=False)


def adaptive(place: Surroundings) -> MaskBeams:
    return MaskBeams(place.direct(), place.rate_hz, place.microphones, adaptive=True)


def mvdr(place: Surroundings) -> Beams:
    """Puts a null on the other talker's direction, and rejects diffuse sound."""
    taps = round(FILTER_S * place.rate_hz)
    left, right = (_unit_correlation(response, taps) for response in place.direct())
    diffuse = np.mean([_unit_correlation(response, taps) for response in place.all_around()], axis=0)
    noise = DIFFUSE * diffuse + MICROPHONE_NOISE * white(taps, left.shape[1])
    return _pair(place.rate_hz, (TALKER_WEIGHT * left, right + noise), (TALKER_WEIGHT * right, left + noise))


def learned(place: Surroundings) -> Beams:
    """A multichannel Wiener filter fitted on sound from each place alone, reflections and all.

    It is regularised more and more until it amplifies microphone noise by at most `MAX_NOISE_GAIN_DB`.
    """
    taps = round(FILTER_S * place.rate_hz)
    recordings = place.each_alone()
    if not all(np.isfinite(recording).all() and recording[:, :2].std(axis=0).min() > 1e-7 for recording in recordings):
        raise InputError("A recording to fit the beams on is silent or broken. Record each talker again.")
    left, right = (_unit_correlation(recording - recording.mean(axis=0), taps) for recording in recordings)
    loading = LOADING_PER_HZ * place.rate_hz * white(taps, left.shape[1])
    while True:
        # The loading counts as wanted: where the speech is weak, the filter passes the front microphone.
        beams = _pair(place.rate_hz, (left + loading, REJECTION * right), (right + loading, REJECTION * left))
        for outputs, recording in zip((slice(0, 2), slice(2, 4)), recordings, strict=True):
            # A Wiener filter turns the shadowed ear down more; this gives both their level back.
            through = Convolver(beams.filters, 4096).process(recording - recording.mean(axis=0))
            beams.filters[:, :, outputs] *= np.minimum(through[:, 4:].std(axis=0) / through[:, outputs].std(axis=0), 2)
        if noise_gain_db(beams) <= MAX_NOISE_GAIN_DB:
            return beams
        loading *= 2.5


def ideal(place: Surroundings) -> Beams:
    """Gains on the separate talkers. Its inputs are two ears each of the left talker, the right and the noise."""
    filters = np.zeros((lookahead_frames(place.rate_hz) + 1, 6, 6))
    filters[-1] = np.hstack([np.eye(6, 4), np.tile(np.eye(2), (3, 1))])
    return Beams(filters, place.rate_hz)


BEAMFORMERS: dict[str, Callable[[Surroundings], AnyBeams]] = {
    "das-mask": das_mask,
    "adaptive": adaptive,
    "das": delay_and_sum,
    "mvdr": mvdr,
    "learned": learned,
    "ideal": ideal,
}
