"""Sound devices, through PortAudio. They are chosen by name and host API, because their numbers shift."""

import os
import re
from dataclasses import dataclass, replace
from typing import Any

from aadstream.errors import InputError, Warnings
from aadstream.processes import call_apart
from aadstream.settings.groups import DeviceSettings

INSTALL = "On Debian or Ubuntu: sudo apt install libportaudio2."
WASAPI = "Windows WASAPI"
ASIO = "ASIO"


class NoSound(InputError):
    """There is no PortAudio, or no device at all."""


@dataclass(frozen=True)
class Device:
    index: int
    name: str
    host_api: str
    inputs: int
    outputs: int
    rate_hz: int
    twin: int = 0
    """Its place, from 1, among devices that nothing else tells apart. 0 if there are none."""

    def __str__(self) -> str:
        return f"{self.name}, {self.host_api}" + (f" #{self.twin}" if self.twin else "")

    def is_like(self, other: "Device") -> bool:
        same_way = (self.inputs and other.inputs) or (self.outputs and other.outputs)
        return bool(same_way) and (self.name, self.host_api) == (other.name, other.host_api)


def card_name(full_name: str) -> str:
    """A device's name without the number that ALSA or Windows gives its card, which replugging changes."""
    without_alsa_number = re.sub(r"(?<=hw:)\d+(?=,)", "", full_name)
    return re.sub(r"(?<=\()\d+- ", "", without_alsa_number)


def portaudio(*names: str | None) -> Any:
    """sounddevice. It loads ASIO only if asked before its first import, so give the devices that will be used."""
    if any("asio" in (name or "").lower().replace(",", " ").split() for name in names):
        os.environ.setdefault("SD_ENABLE_ASIO", "1")
    try:
        import sounddevice
    except (OSError, ImportError) as error:
        raise NoSound(f"Sound cannot be played: PortAudio is missing ({error}). {INSTALL}") from None
    except Exception as error:  # sounddevice's own error class does not exist until the import succeeds
        raise NoSound(f"Sound cannot be played: PortAudio does not start ({error}).") from None
    return sounddevice


def list_devices() -> list[Device]:
    sound = portaudio()
    apis = [api["name"] for api in sound.query_hostapis()]
    devices = []
    for index, entry in enumerate(sound.query_devices()):
        device = Device(
            index=index,
            name=entry["name"],
            host_api=apis[entry["hostapi"]],
            inputs=entry["max_input_channels"],
            outputs=entry["max_output_channels"],
            rate_hz=round(entry["default_samplerate"]),
        )
        devices.append(device)
    for device in list(devices):
        twins = [other.index for other in devices if device.is_like(other)]
        if len(twins) > 1:
            devices[device.index] = replace(device, twin=twins.index(device.index) + 1)
    return devices


def _default(devices: list[Device], kind: str, beside: Device | None) -> Device:
    """The system's default, but through the host API of `beside`, or else WASAPI: Windows' own choice, MME, is slow."""
    sound = portaudio()
    host_api = beside.host_api if beside else WASAPI
    devices = [device for device in devices if device.host_api == host_api] or devices
    wanted = [beside.index] if beside and host_api == ASIO else []  # ASIO opens one driver at a time
    wanted += [sound.default.device[kind], *(api[f"default_{kind}_device"] for api in sound.query_hostapis())]
    for index in wanted:
        for device in devices:
            if device.index == index:
                return device
    return devices[0]


def find_device(name: str | None, kind: str, beside: Device | None = None) -> Device:
    """`kind` is `input` or `output`. `name` is a whole name, or words from the name and the host API.

    Where that leaves the host API open, it is that of `beside`, or else WASAPI.
    """
    portaudio(name)
    devices = [device for device in list_devices() if (device.inputs if kind == "input" else device.outputs)]
    if not devices:
        raise NoSound(
            f"There is no sound {kind} device. Plug one in, or install and start a sound server (jackd2, PipeWire)."
        )
    if name is None or name == "default":
        return _default(devices, kind, beside)
    words = name.lower().replace(",", " ").split()
    matches = [device for device in devices if name.lower() == str(device).lower()]
    matches = matches or [device for device in devices if name.lower() == device.name.lower()]
    matches = matches or [device for device in devices if card_name(name).lower() == card_name(str(device)).lower()]
    matches = matches or [device for device in devices if all(word in str(device).lower() for word in words)]
    host_api = beside.host_api if beside else WASAPI
    matches = [device for device in matches if device.host_api == host_api] or matches
    if len(matches) != 1:
        listing = "".join(f"\n  {device}" for device in matches or devices)
        problem = f"{len(matches)} sound {kind} devices match" if matches else f"No sound {kind} device matches"
        raise InputError(f"{problem} {name!r}. Give --{kind}-device one of:{listing}")
    return matches[0]


def find_pair(input_name: str | None, output_name: str | None) -> tuple[Device, Device]:
    """An input and an output that one stream can open."""
    portaudio(input_name, output_name)
    speaker = find_device(output_name, "output", find_device(input_name, "input"))
    microphone = find_device(input_name, "input", speaker)
    if speaker.host_api != microphone.host_api:
        raise InputError(f"{microphone} and {speaker} belong to different host APIs. Choose both from one.")
    return microphone, speaker


def host_settings(device: Device) -> Any:
    """A stream's `extra_settings`. Without them, WASAPI refuses any rate but the one set in Windows."""
    return portaudio().WasapiSettings(auto_convert=True) if device.host_api == WASAPI else None


@dataclass(frozen=True)
class Output:
    """The devices of a session, by their full names. With neither, sound goes only to the file."""

    device: str | None = None
    channels: int = 2
    input_device: str | None = None
    inputs: int | None = None
    rate_hz: int | None = None
    one_of_several: bool = False
    """Another card of the same make is plugged in, so only its number tells this one apart."""


def choose_devices(output_name: str | None, input_name: str | None) -> Output:
    """The devices run at their own rate, to which files and scenes are resampled."""
    speaker = microphone = None
    if (output_name or "").lower() == "none":
        microphone = find_device(input_name, "input") if input_name else None
    elif input_name:
        microphone, speaker = find_pair(input_name, output_name)
    else:
        speaker = find_device(output_name, "output")
    first = speaker or microphone
    same_cards = []
    if speaker:
        card = card_name(str(speaker))
        same_cards = [device for device in list_devices() if device.outputs and card_name(str(device)) == card]
    return Output(
        device=str(speaker) if speaker else None,
        channels=min(2, speaker.outputs) if speaker else 2,
        input_device=str(microphone) if microphone else None,
        inputs=microphone.inputs if microphone else None,
        rate_hz=first.rate_hz if first else None,
        one_of_several=len(same_cards) > 1,
    )


def find_output(settings: DeviceSettings, warnings: Warnings | None) -> Output:
    """With `warnings`, a machine that has no sound at all still runs, unless a device was asked for."""
    if (settings.output_device or "").lower() == "none" and not settings.input_device:
        return Output()
    try:
        output = call_apart(
            "Listing the sound devices", 30, choose_devices, settings.output_device, settings.input_device
        )
    except NoSound as error:
        if warnings is None or settings.output_device or settings.input_device:
            raise NoSound(f"{error} To go without sound, pass --output-device none.") from None
        warnings.add(f"{error} Nothing is played; the sound goes to output.wav only.")
        return Output()
    if output.channels < 2 and warnings is not None:
        warnings.add(f"{output.device} has one channel, so both ears are mixed into it.")
    return output
