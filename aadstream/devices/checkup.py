"""Checks a lab's set-up, and names the remedy for each problem."""

import importlib.util
import time
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
from scipy import signal

from aadstream.decoding.model import Model, load_model
from aadstream.devices import lsl
from aadstream.devices.amplifier import Amplifier
from aadstream.devices.sound_cards import list_devices
from aadstream.eeg.clock import RateMeter
from aadstream.errors import InputError
from aadstream.processes import call_apart
from aadstream.recordings.channels import amplitudes, pick, unit_warning
from aadstream.settings.groups import SourceSettings
from aadstream.signals import Array

LISTEN_S = RateMeter.SPAN_S + 1
NOISY = 6.0
_REMEDIES = {
    "not a number": "Check the amplifier's connection and its app's channel settings.",
    "flat or railed": "Add gel, and check the lead and the reference electrode.",
    "noisy": "Part the hair, add gel, and fix the cable so that it cannot move.",
    "full of mains hum": "Add gel, check the ground electrode, and move power supplies away.",
}


@dataclass
class Checkup:
    streams: list[str] = field(default_factory=list)
    devices: list[str] = field(default_factory=list)
    good: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def channel_faults(eeg_uv: Array, rate_hz: float) -> dict[str, Array]:
    """For each kind of fault, which channels have it."""
    broken = ~np.isfinite(eeg_uv).all(axis=0)
    eeg_uv = np.nan_to_num(eeg_uv, nan=0, posinf=0, neginf=0)
    share_at_top = (eeg_uv == eeg_uv.max(axis=0)).mean(axis=0)
    share_at_bottom = (eeg_uv == eeg_uv.min(axis=0)).mean(axis=0)
    flat = (np.maximum(share_at_top, share_at_bottom) > 0.2) & ~broken
    live = ~(flat | broken)
    noisy = np.zeros(len(live), bool)
    humming = np.zeros(len(live), bool)
    if live.any():
        centred = signal.detrend(eeg_uv[:, live], axis=0)
        frequencies_hz, power = signal.welch(
            centred - np.median(centred, axis=1, keepdims=True),
            rate_hz,
            nperseg=min(len(centred), round(rate_hz)),
            axis=0,
        )
        mains = (np.abs(frequencies_hz - 50) < 2) | (np.abs(frequencies_hz - 60) < 2)
        in_band = power[(frequencies_hz >= 1) & (frequencies_hz <= 40)].sum(axis=0)
        humming[live] = power[mains].sum(axis=0) > np.maximum(25 * np.median(in_band), in_band)
        sizes = amplitudes(eeg_uv[:, live])
        noisy[live] = sizes > NOISY * np.median(sizes)
    return dict(zip(_REMEDIES, np.array([broken, flat, noisy & ~humming, humming]), strict=True))


def _listen(amplifier: Amplifier) -> tuple[Array, int]:
    """A few seconds of EEG in microvolts, and the number of gaps in them."""
    amplifier.open()
    blocks = []
    gaps = 0
    until_s = time.monotonic() + LISTEN_S
    while time.monotonic() < until_s:
        chunk = amplifier.pull(timeout_s=0.1, at_least=round(amplifier.rate_hz / 20) + 1)
        if chunk:
            blocks.append(amplifier.layout.eeg_uv(chunk.values))
            gaps += len(chunk.breaks)
            amplifier.check_rate(chunk)
    if amplifier.rate_error:
        raise amplifier.rate_error
    if amplifier.samples < amplifier.rate_hz:
        raise InputError(
            f"Hardly any samples come from {amplifier.name}. Start the acquisition in the amplifier's app."
        )
    return np.concatenate(blocks), gaps


def _check_stream(checkup: Checkup, amplifier: Amplifier, model: Model | None) -> None:
    layout = amplifier.layout
    name = amplifier.name
    checkup.problems += layout.warnings
    if model:
        try:
            pick(model.card.channels, layout.labels, name, f"the model {model.name}")
            checkup.good.append(
                f"The model {model.name} fits {name}: all its {len(model.card.channels)} channels are there."
            )
        except InputError as error:
            checkup.problems.append(str(error))
    if not layout.eeg:
        raise InputError(f"No channel of {name} looks like EEG. Name them with --channels.")
    eeg_uv, gaps = _listen(amplifier)
    if gaps:
        checkup.problems.append(
            f"There were {gaps} gaps in {LISTEN_S:g} s of {name}. Check its radio link, cable and battery."
        )
    about_unit = unit_warning(eeg_uv, name)
    if about_unit:
        checkup.problems.append(about_unit)
    faults = channel_faults(eeg_uv, amplifier.rate_hz)
    labels = np.array(layout.names(layout.eeg))
    for fault, mask in faults.items():
        if mask.any():
            checkup.problems.append(f"{', '.join(labels[mask])} of {name}: {fault}. {_REMEDIES[fault]}")
    faulty = np.any(list(faults.values()), axis=0)
    fine = int((~faulty).sum())
    checkup.good.append(f"{fine} of the {len(labels)} EEG channels of {name} look fine, at {amplifier.rate_hz:g} Hz.")


def _check_sound(checkup: Checkup) -> None:
    devices = call_apart("Listing the sound devices", 30, list_devices)
    checkup.devices = [
        f"{device} ({device.inputs} in, {device.outputs} out, {device.rate_hz} Hz)" for device in devices
    ]
    if not any(device.outputs >= 2 for device in devices):
        raise InputError(
            "There is no stereo output device. Plug one in or start the sound server; `live --output-device none` "
            "runs without one."
        )


def _check_eeg(checkup: Checkup, settings: SourceSettings, network: bool, model: Model | None) -> None:
    lsl.library(network)
    visible = lsl.search()
    for stream in visible:
        header = stream.header
        checkup.streams.append(
            f"{header}: {header.type}, {header.channel_count} channels, {header.rate_hz:g} Hz, {header.format}"
        )
    with closing(Amplifier(lsl.choose_eeg(visible, settings.stream), settings)) as amplifier:
        _check_stream(checkup, amplifier, model)


def examine(source: SourceSettings, network: bool, model_path: Path | None) -> Checkup:
    checkup = Checkup()
    model = load_model(model_path) if model_path else None
    if model:
        checkup.problems += model.card.cautions
    for check in (partial(_check_sound, checkup), partial(_check_eeg, checkup, source, network, model)):
        try:
            check()
        except InputError as error:
            checkup.problems.append(str(error))
        except lsl.Lost as error:
            checkup.problems.append(f"{error} Restart the app that sends it.")
    if importlib.util.find_spec("torch") is None:
        checkup.problems.append(
            'train and calibrate need torch. In the aadstream source folder, run: pip install ".[train]"'
        )
    return checkup
