"""The processes around the loop in a benchmark: an amplifier, a bare inlet, and a pass-through audio callback.

Times are `time.perf_counter`, which all processes on a machine share.
"""

import ctypes
import gc
import time
import uuid
from collections.abc import Iterator
from multiprocessing.sharedctypes import RawArray, RawValue
from typing import Any

import numpy as np

from aadstream.devices import lsl
from aadstream.devices.sound_cards import Output, find_device, host_settings, portaudio
from aadstream.processes import AUDIO_PRIORITY, LOOP_PRIORITY, raise_priority
from aadstream.recordings.streaminfo import eeg_header

PUSHES_PER_S = 64


class Load:
    """A stream of noise, and the log of when each push left and when a bare inlet had it."""

    def __init__(self, channels: tuple[str, ...], rate_hz: float, seconds: float) -> None:
        self.name = f"aadstream-bench-{uuid.uuid4().hex[:8]}"
        self.channels = channels
        self.rate_hz = rate_hz
        self.seconds = seconds
        self.chunk = max(1, round(rate_hz / PUSHES_PER_S))
        pushes = int((seconds + 60) * rate_hz / self.chunk)
        self.pushed_s: Any = RawArray(ctypes.c_double, pushes)
        self.received_s: Any = RawArray(ctypes.c_double, pushes)
        self.zero_s = RawValue(ctypes.c_double)
        self.pushes = RawValue(ctypes.c_int64)
        self.listening = RawValue(ctypes.c_int64)
        self.sending = RawValue(ctypes.c_int64)


def send(load: Load) -> None:
    """From the first receiver until `load.sending` is cleared. The stamps are exact, so a time tells its push."""
    outlet = lsl.open_outlet(eeg_header(load.name, load.channels, (), load.rate_hz, simulated="true"))
    noise = 20 * np.random.default_rng(0).standard_normal((257, load.chunk, len(load.channels)), np.float32)
    raise_priority(LOOP_PRIORITY)
    while not outlet.have_consumers():
        time.sleep(0.005)
    load.sending.value = 1
    zero_s = lsl.local_clock()
    load.zero_s.value = zero_s
    while load.sending.value and load.pushes.value < len(load.pushed_s):
        index = load.pushes.value
        due_s = zero_s + ((index + 1) * load.chunk - 1) / load.rate_hz
        time.sleep(max(0.0, due_s - lsl.local_clock()))
        load.pushed_s[index] = time.perf_counter()
        outlet.push_chunk(noise[index % len(noise)], due_s)
        load.pushes.value += 1
    time.sleep(3600)


def receive(load: Load) -> None:
    """The floor: an inlet that does nothing with its samples, at the same priority as the loop."""
    inlet = lsl.Inlet(lsl.find_eeg(load.name, 30)[0])
    load.listening.value = 1
    while not load.sending.value:  # the loop is to be the first receiver, and so get every sample
        time.sleep(0.005)
    inlet.open()
    raise_priority(LOOP_PRIORITY)
    while True:
        _, stamps_s = inlet.pull(1.0, load.chunk)
        now_s = time.perf_counter()
        for stamp_s in stamps_s[load.chunk - 1 :: load.chunk].tolist():
            sample = round((stamp_s - load.zero_s.value) * load.rate_hz)
            load.received_s[sample // load.chunk] = now_s


def each_hop(start_s: float, hops: int) -> Iterator[int]:
    for index in range(hops):
        time.sleep(max(0.0, start_s + index / 16 - time.perf_counter()))
        yield index


def pull_only(load: Load, start_s: Any, times_ms: Any) -> None:
    """The floor of a hop: it takes the hop's samples from the inlet, and does nothing with them."""
    inlet = lsl.Inlet(lsl.find_eeg(load.name, 30)[0])
    inlet.open()
    load.listening.value = 1
    while not start_s.value:
        time.sleep(0.01)
    raise_priority(LOOP_PRIORITY)
    for index in each_hop(start_s.value + 2 / 48, len(times_ms)):
        started_s = time.perf_counter()
        inlet.pull()
        times_ms[index] = 1e3 * (time.perf_counter() - started_s)


def pass_through(output: Output, block_frames: int, counts: Any) -> None:
    """Counts its callbacks and its dropouts: those are the machine's, not the loop's."""
    silence = np.zeros((block_frames, output.channels), np.float32)

    def callback(out: Any, _frames: int, _time: object, status: object) -> None:
        if not counts[0]:
            raise_priority(AUDIO_PRIORITY)
        out[:] = silence
        counts[0] += 1
        if status:
            counts[1] += 1

    gc.disable()
    device = find_device(output.device, "output")
    sound = portaudio()
    try:
        with sound.OutputStream(
            samplerate=output.rate_hz,
            blocksize=block_frames,
            device=device.index,
            channels=output.channels,
            dtype="float32",
            latency="low",
            extra_settings=host_settings(device),
            callback=callback,
        ):
            time.sleep(10**6)
    except sound.PortAudioError:  # a device that takes one client only
        return
