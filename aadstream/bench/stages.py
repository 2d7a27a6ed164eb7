"""Each stage alone, and how its cost grows."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from aadstream.acoustics.heads import HEADS, Sphere
from aadstream.acoustics.room import Room
from aadstream.acoustics.scene import Scene
from aadstream.audio.aid import AidSettings, HearingAid
from aadstream.audio.beams import AnyBeams, das_mask
from aadstream.bench.timing import Spread, time_calls
from aadstream.control.base import ControllerSettings
from aadstream.decoding.model import Model
from aadstream.eeg.frontend import FrontEnd, FrontEndSettings
from aadstream.session.sound import Sound
from aadstream.signals import Array

CHANNELS = (16, 32, 64, 128, 256)
RATES_HZ = (256, 512, 2048, 8192, 16384)
MICROPHONES = (2, 4, 6)
BLOCKS = (32, 64, 128, 256, 512)
RHYTHMS_HZ = (2, 5, 10, 20, 30)
_CALLS = 400


def _noise(*shape: int) -> Array:
    return 0.02 * np.random.default_rng(0).standard_normal(shape, np.float32)


def _hop_by_hop(front_end: FrontEnd, process: Callable[[Array], Any], channels: int) -> Callable[[], object]:
    noise = _noise(20_000, channels).astype(float)
    rng = np.random.default_rng(0)
    starts = iter(rng.integers(0, 10_000, 10 * _CALLS).tolist())

    def hop() -> object:
        start = next(starts)
        return list(process(noise[start : start + front_end.resampler.wanted]))

    return hop


def _front_end_ms(settings: FrontEndSettings, channels: int, rate_hz: float) -> Spread | None:
    front_end = FrontEnd(settings, rate_hz, (None,) * channels)
    hop = _hop_by_hop(front_end, front_end.process, channels)
    for _ in range(32):  # past the warm-up
        hop()
    return time_calls(hop, _CALLS)


def time_stages(
    model: Model, controller: ControllerSettings, rate_hz: float, sound: Sound, block: int
) -> dict[str, Spread | None]:
    """EEG stages for one hop, audio stages for one block."""
    card = model.card
    channels = len(model.card.channels)
    front_end = FrontEnd(card.front_end, rate_hz, card.positions)
    aid = HearingAid(sound.beams, sound.aid, block)
    ears = _noise(block, 2)
    calls: dict[str, Callable[[], object]] = {
        "resample": _hop_by_hop(front_end, front_end.resampler.process, channels),
        "band_pass": partial(front_end.bandpass.process, _noise(card.front_end.hop_samples, channels).astype(float)),
        "network": partial(model.network, _noise(1, card.input_samples(controller.window_s), model.columns)),
        "controller": partial(controller.build(card.front_end.hop_s).process, 0.7),
        "beams_and_mix": partial(aid.steering.process, _noise(block, aid.inputs), 1.0, 12.0),
    }
    if aid.fitting:
        calls["fitting"] = partial(aid.fitting.process, ears)
    calls["limiter"] = partial(aid.limiter.process, ears)
    calls["limiter_at_work"] = partial(aid.limiter.process, 100 * ears)
    whole = {"front_end": _front_end_ms(card.front_end, channels, rate_hz)}
    return whole | {name: time_calls(call, _CALLS) for name, call in calls.items()}


def _block_ms(beams: AnyBeams, settings: AidSettings, block: int) -> dict[str, float]:
    aid = HearingAid(beams, settings, block)
    times = time_calls(partial(aid.process, _noise(block, beams.inputs), 1.0), _CALLS)
    return {**(times or {}), "deadline": 1e3 * block / beams.rate_hz}


def scaling(aid: AidSettings) -> dict[str, dict[int, Any]]:
    """The front end from 64 channels at 2048 Hz, and the default beams from 6 microphones and 128 frames at 48 kHz."""
    heads = {count: Sphere(HEADS["bte6"].azimuths_deg[:count]) for count in MICROPHONES}
    beams = {count: das_mask(Scene(head, (60, -60), Room(0), 48_000)) for count, head in heads.items()}
    return {
        "channels": {count: _front_end_ms(FrontEndSettings(), count, 2048) for count in CHANNELS},
        "rate_hz": {rate_hz: _front_end_ms(FrontEndSettings(), 64, rate_hz) for rate_hz in RATES_HZ},
        "microphones": {count: _block_ms(beams[count], aid, 128) for count in MICROPHONES},
        "block_frames": {block: _block_ms(beams[6], aid, block) for block in BLOCKS},
    }


def chain_delay_ms(sound: Sound) -> float:
    """Where an impulse at the front microphones peaks in the output."""
    aid = HearingAid(sound.beams, sound.aid)
    rate_hz = sound.beams.rate_hz
    impulse = np.zeros((rate_hz, aid.inputs), np.float32)
    impulse[rate_hz // 2, :2] = 0.01
    ears = aid.process(impulse, 0.5)
    peak_frame = int(np.abs(ears).max(axis=1).argmax())
    return 1e3 * (peak_frame - rate_hz // 2) / rate_hz
