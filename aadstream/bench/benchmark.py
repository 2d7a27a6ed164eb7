"""The whole benchmark."""

import os
import platform
import re
from collections.abc import Mapping, Sequence
from typing import Any

from threadpoolctl import threadpool_limits

from aadstream import __version__
from aadstream.bench.loopback import measure_device
from aadstream.bench.offline import measure_commands
from aadstream.bench.probes import Load
from aadstream.bench.race import race
from aadstream.bench.stages import RHYTHMS_HZ, chain_delay_ms, scaling, time_stages
from aadstream.bench.under_load import AUDIO_RATE_HZ, measure_loop
from aadstream.devices import lsl
from aadstream.devices.sound_cards import find_output
from aadstream.errors import InputError, Warnings, unknown
from aadstream.live.recording.status import Display
from aadstream.processes import call_apart
from aadstream.progress import Progress
from aadstream.schema import plain
from aadstream.session.models import load_models
from aadstream.session.sound import passages_for, prepare_sound
from aadstream.settings.session_file import SessionSettings

FORMAT = 1
LONGEST_RACE_S = 30.0
_SPREADS = ("eeg_to_steer_ms", "lsl_floor_ms", "audio_block_ms", "hop_ms")
BUDGETS = (
    *(f"{name}.{part}" for name in _SPREADS for part in ("p50", "p99", "max")),
    "audio_delay_ms",
    "dropouts",
    "startup_s",
    "peak_memory_mb",
    "replay_x_realtime",
)


def parse_budgets(texts: Sequence[str]) -> dict[str, float]:
    budgets = {}
    for text in texts:
        match = re.fullmatch(r"\s*([\w.]+)\s*=\s*(\d+\.?\d*|\.\d+)\s*", text)
        if not match:
            raise InputError(f"Cannot read the budget {text!r}. Write it as eeg_to_steer_ms.p99=5.")
        if match[1] not in BUDGETS:
            raise unknown("budget", match[1], BUDGETS)
        budgets[match[1]] = float(match[2])
    return budgets


def missed_budgets(result: Mapping[str, Any], budgets: Mapping[str, float]) -> list[str]:
    """Each is a most, but replay speed is a least. What could not be measured counts as missed."""
    missed = []
    for name, limit in budgets.items():
        field, _, part = name.partition(".")
        value = result[field]
        if part and value:
            value = value[part]
        if value is None:
            missed.append(f"{name} could not be measured")
            continue
        is_missed = value < limit if name == "replay_x_realtime" else value > limit
        if is_missed:
            missed.append(f"{name} is {value:.4g}, and the budget is {limit:g}")
    return missed


def bench(
    settings: SessionSettings,
    rate_hz: float,
    seconds: float,
    displays: Sequence[Display],
    progress: Progress,
    control: bool,
) -> dict[str, Any]:
    """The parts run one after another, so that none disturbs the next.

    A sound server tells all its clients of any one's dropout. So in a `control` run only the pass-through callback
    has the device, while the loop does the same work without one.
    """
    lsl.library(network=False)
    models = load_models(settings.decoding, Warnings())
    output = find_output(settings.devices, Warnings())
    model = models.side
    card = models.side.card
    controller = models.controller
    block = settings.devices.block
    settings = settings.changed(output_device=output.device or "none")
    passages = passages_for(settings.sound.scene)
    sound = prepare_sound(settings.sound, passages, output.rate_hz or AUDIO_RATE_HZ, output.inputs)
    with threadpool_limits(1):
        progress("Timing each stage", 0)
        stages = time_stages(model, card.controller(controller), rate_hz, sound, block)
        growth = scaling(sound.aid)
        progress("Racing the peer", 0)
        hop_ms, peer_hop_ms, pull_ms = race(model, rate_hz, min(seconds, LONGEST_RACE_S))
    progress("Measuring the live loop", 0)
    if control:
        loop_settings = settings.changed(output_device="none", input_device=None)
        loop_sound = prepare_sound(settings.sound, passages, AUDIO_RATE_HZ)
    else:
        loop_settings = settings
        loop_sound = sound
    load = Load(card.channels, rate_hz, seconds + 1.5 + models.window_s)
    loop = measure_loop(loop_settings, models, loop_sound, load, output, displays)
    device: dict[str, Any] = {}
    if output.device:
        device = call_apart("Measuring the sound device", 30, measure_device, output, block)
    progress("Timing replay", 0)
    commands = measure_commands(min(60.0, max(5.0, 3 * seconds)))

    chain_ms = chain_delay_ms(sound)
    one_way_ms = loop.pop("reported_buffers_ms")
    if not output.device:
        buffers_ms = 2 * loop["audio_deadline_ms"]
    else:  # with no input to ask, it is taken to buffer as much as the output
        buffers_ms = device.get("buffers_ms", one_way_ms * (1 if output.input_device else 2))
    measured = card.controllers[controller.lower()].expected
    result: dict[str, Any] = plain(
        {
            "format": FORMAT,
            "stages": stages,
            "group_delay_ms": {
                hz: 1e3 * card.front_end.group_delay_s(hz) for hz in RHYTHMS_HZ if hz < card.front_end.band_hz[1]
            },
            **loop,
            "audio_delay_ms": chain_ms + max(buffers_ms, device.get("loop_ms") or 0),
            "audio_delay": {
                "chain_ms": chain_ms,
                "buffers_ms_estimate": buffers_ms,
                "device_loop_ms": device.get("loop_ms"),
                "is_estimate": (device.get("loop_ms") or 0) < buffers_ms,
            },
            "switching": {**(vars(measured) if measured else {}), "simulated": card.simulated},
            "pull_ms": pull_ms,
            "hop_ms": hop_ms,
            "peer_hop_ms": peer_hop_ms,
            **commands,
            "scaling": growth,
            "load": {
                "eeg": "simulated noise",
                "channels": len(card.channels),
                "rate_hz": rate_hz,
                "seconds": seconds,
                "model": model.name,
                "controller": controller,
                "beamformer": sound.beamformer,
                "microphones": sound.beams.inputs,
                "audio_rate_hz": sound.beams.rate_hz,
                "block": block,
                "fitting": bool(sound.aid.audiogram),
                "compression": sound.aid.compression,
                "device": output.device,
                "page": settings.page.dashboard,
            },
            "machine": {
                "system": platform.platform(),
                "cores": os.cpu_count(),
                "python": platform.python_version(),
                "aadstream": __version__,
            },
        }
    )
    return result
