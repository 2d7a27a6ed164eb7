"""Where the microphones' sound comes from, when it is no input device."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import signal

from aadstream.acoustics.noise import BABBLE, diffuse_noise
from aadstream.acoustics.scene import Passage, Renderer, Scene, apart, dry_talkers
from aadstream.acoustics.turns import TurningRenderer, Turns
from aadstream.errors import InputError
from aadstream.files.audiofiles import AudioFile, Frames
from aadstream.settings.groups import DEFAULT_SNR_DB, SceneSettings
from aadstream.signals import Array

Take = Callable[[], tuple[list[Array], Array | None]]
"""Gives the next block: parts that add up to the microphones, and the dry talkers if they are known."""
_LEVEL_S = 20


@dataclass(frozen=True)
class RenderedTalkers:
    """Its parts are the left talker, the right talker and any noise."""

    passages: tuple[Passage, ...]
    filters: dict[float, list[Array]]
    """For each direction of the head."""
    turns: Turns
    noise: Array | None
    rate_hz: int

    def open(self, block_frames: int, start_s: float = 0.0) -> Take:
        talkers, position = dry_talkers(self.passages, self.rate_hz, start_s), round(start_s * self.rate_hz)
        still = Renderer(self.filters[0], block_frames)
        turning = TurningRenderer(self.filters, self.turns, self.rate_hz, block_frames)

        def take() -> tuple[list[Array], Array | None]:
            nonlocal position
            dry = talkers.take(block_frames)
            parts = turning.process(dry, position) if self.turns.times_s else still.process(dry)
            if self.noise is not None:
                parts.append(self.noise.take(position + np.arange(block_frames), axis=0, mode="wrap"))
            position += block_frames
            return parts, dry

        return take


def talker_power(scene: Scene, passage: Passage) -> float:
    """Of the average talker at the front microphones."""
    dry = dry_talkers([Passage(passage.talkers)], scene.rate_hz).take(_LEVEL_S * scene.rate_hz)
    each = [signal.oaconvolve(dry[:, [i]], scene.responses[i][:, :2], axes=0)[: len(dry)] for i in (0, 1)]
    return float(np.mean(np.square(each)))


def render_talkers(
    settings: SceneSettings, scene: Scene, passages: Sequence[Passage], turns: Turns, separate: bool
) -> RenderedTalkers:
    """The noise is `snr` below the mean of the two talkers, at the front microphones and before any `balance`."""
    gains, noise = 10 ** (settings.balance / 40 * np.array([1, -1])), None
    filters = {
        turn: [gain * one for gain, one in zip(gains, scene.talker_filters(separate, turn), strict=True)]
        for turn in turns.directions_deg
    }
    if settings.noise or settings.snr is not None:
        if scene.extra_microphones:
            raise InputError(f"Noise needs a model of all {scene.microphones} microphones. Give one with --head.")
        power = talker_power(scene, passages[0])
        snr_db = DEFAULT_SNR_DB if settings.snr is None else settings.snr
        noise = diffuse_noise(settings.noise or BABBLE, scene.head, scene.rate_hz) * float(
            power**0.5 / 10 ** (snr_db / 20)
        )
        noise = apart(noise, 2) if separate else noise
    return RenderedTalkers(tuple(passages), filters, turns, noise, scene.rate_hz)


@dataclass(frozen=True)
class RecordedMicrophones:
    path: Path
    rate_hz: int

    def open(self, block_frames: int, start_s: float = 0.0) -> Take:
        file = AudioFile(self.path)
        frames = Frames(file.blocks(self.rate_hz, start_s=start_s, loop=True), file.channels)
        return lambda: ([frames.take(block_frames)], None)
