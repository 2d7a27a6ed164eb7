"""Where the microphones' sound comes from, when it is no input device."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from aadstream.acoustics.noise import BABBLE, diffuse_noise, open_noise
from aadstream.acoustics.scene import Renderer, Scene, apart
from aadstream.acoustics.talkers import Passage, dry_talkers
from aadstream.acoustics.turns import TurningRenderer, Turns
from aadstream.audio.speech_level import decibels
from aadstream.errors import InputError
from aadstream.files.audiofiles import AudioFile, Frames
from aadstream.settings.groups import DEFAULT_SNR_DB, SceneSettings
from aadstream.signals import Array

Take = Callable[[], tuple[list[Array], Array | None]]
"""Gives the next block: parts that add up to the microphones, and the dry talkers if they are known."""
NOISE_PEAKS_DB = 10.0
"""How far the loudest moments of a noise are taken to stand above its level."""


class Mix(NamedTuple):
    """One passage, with a factor and a power for each part: the left talker, the right talker and any noise."""

    passage: Passage
    gains: tuple[float, ...]
    powers: tuple[float, ...]
    """At the front microphones, with those gains."""
    loudest_powers: tuple[float, ...]
    """At the louder ear, in each part's loudest moment."""

    def scaled(self, factors: Sequence[float]) -> "Mix":
        """With each part's power multiplied by its factor. Without noise, a third factor is passed over."""
        each = np.array(factors[: len(self.gains)])
        gains = np.sqrt(each) * self.gains
        powers = each * self.powers
        loudest_powers = each * self.loudest_powers
        return Mix(self.passage, tuple(gains.tolist()), tuple(powers.tolist()), tuple(loudest_powers.tolist()))


@dataclass(frozen=True)
class RenderedTalkers:
    mixes: tuple[Mix, ...]
    filters: dict[float, list[Array]]
    """For each direction of the head."""
    turns: Turns
    noise: Array | None
    rate_hz: int
    balance_db: float = 0.0
    cautions: tuple[str, ...] = ()

    @property
    def loudest_dbfs(self) -> float:
        """What one ear gets if the loudest moments of all parts fall together."""
        return decibels(max(sum(mix.loudest_powers) for mix in self.mixes))

    @property
    def talker_power(self) -> float:
        """Of the average talker at the front microphones, before the balance."""
        return float(np.mean([mix.powers[:2] for mix in self.mixes] / _balance(self.balance_db)))

    def only(self, index: int, factors: Sequence[float]) -> "RenderedTalkers":
        """One of a protocol's passages, with these factors on the powers of its parts."""
        return replace(self, mixes=(self.mixes[index].scaled(factors),))

    def at_power(self, power: float) -> "RenderedTalkers":
        """With every talker at this power at the front microphones, before the balance. The noise goes along."""
        mixes = []
        for mix in self.mixes:
            talkers = np.array(mix.powers[:2]) / _balance(self.balance_db)
            factors = [*(power / talkers), power / talkers.mean()]
            mixes.append(mix.scaled(factors))
        return replace(self, mixes=tuple(mixes))

    def open(self, block_frames: int, start_s: float = 0.0) -> Take:
        talkers = dry_talkers([mix.passage for mix in self.mixes], self.rate_hz, start_s)
        still = Renderer(self.filters[0], block_frames)
        turning = TurningRenderer(self.filters, self.turns, self.rate_hz, block_frames)
        later_starts_s = [mix.passage.start_s for mix in self.mixes[1:]]
        position = round(start_s * self.rate_hz)

        def take() -> tuple[list[Array], Array | None]:
            nonlocal position
            playing = np.searchsorted(later_starts_s, position / self.rate_hz, "right")
            gains = self.mixes[playing].gains
            dry = talkers.take(block_frames)
            spoken = dry * np.array(gains[:2], np.float32)
            parts = turning.process(spoken, position) if self.turns.times_s else still.process(spoken)
            if self.noise is not None:
                parts.append(gains[2] * self.noise.take(position + np.arange(block_frames), axis=0, mode="wrap"))
            position += block_frames
            return parts, dry

        return take


def _balance(balance_db: float) -> Array:
    """The factors on the two talkers' powers. Each moves by half."""
    return np.asarray(10 ** (np.array([balance_db, -balance_db]) / 20))


def _noise_power(noise: Array, passage: Passage, rate_hz: int) -> float:
    """At the front microphones, over as much of the repeating noise as the passage plays."""
    frames = min(len(noise), (passage.stop_s - passage.start_s) * rate_hz)
    played = round(passage.start_s * rate_hz) + np.arange(math.ceil(frames))
    return float(np.mean(noise[:, :2].take(played, axis=0, mode="wrap") ** 2, dtype=float))


def _mix(passage: Passage, scene: Scene, settings: SceneSettings, noise: Array | None) -> Mix:
    """The noise is `snr` below the mean of the two talkers, at the front microphones and before any `balance`."""
    powers = np.zeros(2)
    loudest = np.zeros(2)
    for side, voice in enumerate(passage.voices):
        dry_power = voice.gain**2 * voice.level.power
        at_each_ear = dry_power * voice.level.gain_through(scene.responses[side][:, :2], scene.rate_hz)
        powers[side] = at_each_ear.mean()
        loudest[side] = at_each_ear.max() * voice.level.loudest_power / voice.level.power
    unbalanced = Mix(passage, (1.0, 1.0), tuple(powers.tolist()), tuple(loudest.tolist()))
    talkers = unbalanced.scaled(_balance(settings.balance).tolist())
    if noise is None:
        return talkers
    snr_db = DEFAULT_SNR_DB if settings.snr is None else settings.snr
    noise_power = float(powers.mean() / 10 ** (snr_db / 10))
    noise_gain = math.sqrt(noise_power / _noise_power(noise, passage, scene.rate_hz))
    loudest_powers = (*talkers.loudest_powers, noise_power * 10 ** (NOISE_PEAKS_DB / 10))
    return Mix(passage, (*talkers.gains, noise_gain), (*talkers.powers, noise_power), loudest_powers)


def render_talkers(
    settings: SceneSettings, scene: Scene, passages: Sequence[Passage], turns: Turns, separate: bool
) -> RenderedTalkers:
    """Measures every passage and the noise, and so refuses what cannot be played at its level."""
    cautions = [text for passage in passages for text in passage.cautions]
    noise = None
    if settings.noise or settings.snr is not None:
        if scene.extra_microphones:
            raise InputError(f"Noise needs a model of all {scene.microphones} microphones. Give one with --head.")
        sound, caution = open_noise(settings.noise or BABBLE, scene.rate_hz)
        noise = diffuse_noise(sound, scene.head, scene.rate_hz)
        cautions.append(caution)
    return RenderedTalkers(
        mixes=tuple(_mix(passage, scene, settings, noise) for passage in passages),
        filters={turn: scene.talker_filters(separate, turn) for turn in turns.directions_deg},
        turns=turns,
        noise=apart(noise, 2) if separate and noise is not None else noise,
        rate_hz=scene.rate_hz,
        balance_db=settings.balance,
        cautions=tuple(text for text in dict.fromkeys(cautions) if text),
    )


@dataclass(frozen=True)
class RecordedMicrophones:
    path: Path
    rate_hz: int
    columns: tuple[int, ...]
    """The file's channels as the beams take them, in left and right pairs."""

    def open(self, block_frames: int, start_s: float = 0.0) -> Take:
        file = AudioFile(self.path)
        frames = Frames(file.blocks(self.rate_hz, start_s=start_s, loop=True), file.channels)

        def take() -> tuple[list[Array], Array | None]:
            block = frames.take(block_frames)
            return [block.take(self.columns, axis=1)], None

        return take
