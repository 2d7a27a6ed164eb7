"""The delay through a sound device, where its output is looped to its input: by a cable, or by JACK."""

import shutil
import subprocess
import time
from typing import Any

import numpy as np
from scipy import signal

from aadstream.devices.sound_cards import Output, find_device, host_settings, portaudio

BURST_S = 0.1
LISTEN_S = 1.0
BURST_LEVEL = 0.02


def _jack_ports() -> set[str]:
    if not shutil.which("jack_lsp"):
        return set()
    return set(subprocess.run(["jack_lsp"], capture_output=True, text=True, check=False).stdout.splitlines())


def _join(ports: set[str]) -> None:
    """Connect the stream's own output to its own input."""
    outputs = [port for port in ports if ":out_" in port]
    inputs = [port for port in ports if ":in_" in port]
    if len(outputs) == 1 and len(inputs) == 1:
        subprocess.run(["jack_connect", outputs[0], inputs[0]], capture_output=True, check=False)


def measure_device(output: Output, block_frames: int) -> dict[str, Any]:
    """The buffers that a two-way stream reports, and the delay of a quiet burst if it comes back."""
    sound = portaudio(output.device)
    speaker = find_device(output.device, "output")
    jack = "JACK" in speaker.host_api and not output.input_device
    if not output.input_device and not (jack and speaker.inputs):
        return {}
    rate_hz = speaker.rate_hz
    microphone = find_device(output.input_device or output.device, "input")
    burst = BURST_LEVEL * np.random.default_rng(0).choice([-1, 1], round(BURST_S * rate_hz))
    played = np.zeros(round(LISTEN_S * rate_hz / block_frames) * block_frames, np.float32)
    played[: len(burst)] = burst
    captured = np.zeros_like(played)
    position = len(played)

    def callback(microphones: Any, out: Any, frames: int, _time: object, _status: object) -> None:
        nonlocal position
        out.fill(0)
        start = position
        if start < len(played):
            out[:, 0] = played[start : start + frames]
            captured[start : start + frames] = microphones[:, 0]
            position += frames

    others = _jack_ports() if jack else set()
    try:
        with sound.Stream(
            samplerate=rate_hz,
            blocksize=block_frames,
            device=(microphone.index, speaker.index),
            channels=1,
            dtype="float32",
            latency="low",
            extra_settings=host_settings(speaker),
            callback=callback,
        ) as stream:
            if jack:
                _join(_jack_ports() - others)
            time.sleep(0.3)
            position = 0
            time.sleep(LISTEN_S + 0.2)
            buffers_ms = 1e3 * sum(stream.latency)
    except sound.PortAudioError:
        return {}
    correlation = np.abs(signal.correlate(captured, burst, "valid"))
    looped = correlation.max() > 12 * np.sqrt(np.mean(correlation**2))
    loop_ms = 1e3 * int(correlation.argmax()) / rate_hz if looped else None
    return {"buffers_ms": buffers_ms, "loop_ms": loop_ms}
