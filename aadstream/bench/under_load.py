"""The real `live` session under a steady load: delays, the audio callback, memory and lost samples."""

import contextlib
import ctypes
import os
import threading
import time
from array import array
from collections.abc import Sequence
from multiprocessing.sharedctypes import RawArray
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import psutil

from aadstream.bench.probes import Load, pass_through, receive, send
from aadstream.bench.timing import spread
from aadstream.decoding.decisions import Decision
from aadstream.devices.resolver import find_amplifier
from aadstream.devices.sound_cards import Output, find_output
from aadstream.errors import InputError, Warnings
from aadstream.live.recording.status import Display
from aadstream.live.run import finish, steer
from aadstream.live.session import open_session
from aadstream.live.sound.player import Player
from aadstream.processes import end, in_background, spawn
from aadstream.recordings.xdf.index import index_file
from aadstream.session.folder import RunFolder
from aadstream.session.models import Models
from aadstream.session.sound import Sound
from aadstream.settings.session_file import SessionSettings

AUDIO_RATE_HZ = 48_000
"""Where there is no device to set it."""
MEMORY_EVERY_S = 5.0
SETTLED_S = 60.0
"""By then the rings and the report's clip have been filled once."""


def _own_mb(process: psutil.Process) -> float:
    """What processes share is divided among them. Where the system cannot say that, it is left out."""
    memory = process.memory_full_info()
    return float(getattr(memory, "pss", memory.uss)) / 1e6


class _Watch:
    """Notes each steer, samples the memory, and stops the load before the loop."""

    def __init__(self, load: Load, player: Player, counts: Any, probes: set[int | None]) -> None:
        self._load = load
        self._player = player
        self._counts = counts
        self._probes = probes
        self.steers = array("d")
        self.memory_mb: list[tuple[float, float]] = []
        self.dropouts = self.reference_dropouts = 0

    def decided(self, decision: Decision) -> None:
        now_s = time.perf_counter()
        if decision.status == "ok":
            self.steers.extend((decision.time_s, now_s))

    def run(self, stop: threading.Event) -> None:
        me = psutil.Process(os.getpid())
        ours = self._player.counts
        processes = [me, *(child for child in me.children() if child.pid not in self._probes)]
        before = (ours.dropouts, self._counts[1])
        started_s = time.monotonic()
        while (left_s := started_s + self._load.seconds - time.monotonic()) > 0:
            if stop.wait(min(left_s, MEMORY_EVERY_S)):
                break
            with contextlib.suppress(psutil.Error):
                self.memory_mb.append((time.monotonic() - started_s, sum(map(_own_mb, processes))))
        self.dropouts = ours.dropouts - before[0]
        self.reference_dropouts = self._counts[1] - before[1]
        self._load.sending.value = 0
        stop.wait(0.3)
        stop.set()


def _memory(samples: list[tuple[float, float]]) -> dict[str, float | None]:
    settled = [size for time_s, size in samples if time_s >= SETTLED_S]
    return {
        "peak": max((size for _, size in samples), default=None),
        "after_a_minute": settled[0] if settled else None,
        "at_the_end": samples[-1][1] if samples else None,
    }


def measure_loop(
    settings: SessionSettings, models: Models, sound: Sound, load: Load, output: Output, displays: Sequence[Display]
) -> dict[str, Any]:
    """The pass-through callback gets `output`, and the session the device that `settings` names."""
    counts = RawArray(ctypes.c_int64, 2)
    block = settings.devices.block
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        probes = [spawn("aad-bench-eeg", send, load), spawn("aad-bench-inlet", receive, load)]
        # Another client can only be opened beside ours on a sound server; on hardware it would lock us out.
        if output.device and "hw:" not in output.device and "ASIO" not in output.device:
            probes.append(spawn("aad-bench-sound", pass_through, output, block, counts))
        for probe in probes:
            stack.callback(end, probe)
        while not load.listening.value:
            if not probes[1].is_alive():
                raise InputError("The benchmark's LSL stream was not found. Check that the firewall allows loopback.")
            time.sleep(0.05)
        settings = settings.changed(stream=load.name, out=folder)
        warnings = Warnings()
        ours = output if settings.devices.output_device != "none" else find_output(settings.devices, warnings)
        with (
            find_amplifier(settings.source, settings.lsl) as found,
            open_session(settings, found, models, [sound], ours, RunFolder(settings.run, ()), warnings) as session,
        ):
            watch = _Watch(load, session.player, counts, {probe.pid for probe in probes})
            session.sinks.insert(1, watch.decided)  # right after the audio has its steer
            with in_background(watch.run, session.stop):
                realtime = steer(session, displays)
        run = finish(session)
        streams = index_file(folder / "session.xdf")[0]
        recorded = sum(batch.count for stream in streams if stream.header.name == load.name for batch in stream.batches)

    times_s, steered_s = np.array(watch.steers).reshape(-1, 2).T
    pushes = np.rint(times_s * load.rate_hz).astype(int) // load.chunk
    pushed_s = np.array(load.pushed_s)[pushes]
    received_s = np.array(load.received_s)[pushes]
    player = session.player
    controls = session.player.counts
    blocks_ms = player.timings_ms()
    deadline_ms = 1e3 * block / player.rate_hz
    return {
        "eeg_to_steer_ms": spread(1e3 * (steered_s - pushed_s)),
        "lsl_floor_ms": spread(1e3 * (received_s - pushed_s)[received_s > 0]),
        "audio_block_ms": spread(blocks_ms),
        "audio_deadline_ms": deadline_ms,
        "audio_blocks_late": int((blocks_ms > deadline_ms).sum()),
        "dropouts": watch.dropouts if player.output.device else None,
        "pass_through_dropouts": watch.reference_dropouts if counts[0] else None,
        "reported_buffers_ms": 1e3 * (controls.input_latency_s + controls.output_latency_s) if output.device else None,
        "realtime_priority": {"loop": realtime, "audio": bool(controls.realtime)},
        "samples": {"sent": load.pushes.value * load.chunk, "recorded": recorded},
        "hops": run.summary["hops"],
        "live_memory_mb": _memory(watch.memory_mb),
    }
