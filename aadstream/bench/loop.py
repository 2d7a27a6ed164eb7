"""The real `live` session under a steady load: delays, the audio callback, memory and lost samples."""

import contextlib
import ctypes
import os
import threading
import time
from array import array
from collections.abc import Sequence
from dataclasses import replace
from multiprocessing.sharedctypes import RawArray
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import psutil

from aadstream.bench.probes import Load, pass_through, receive, send
from aadstream.bench.timing import spread
from aadstream.decoding.loop import Decision
from aadstream.errors import InputError
from aadstream.io.devices import Output
from aadstream.io.xdf.index import index_file
from aadstream.processes import end, spawn
from aadstream.session.live.running import run_live
from aadstream.session.live.session import LiveSession
from aadstream.session.live.status import Display
from aadstream.session.settings import SessionSettings

AUDIO_RATE_HZ = 48_000
"""Where there is no device to set it."""
MEMORY_EVERY_S = 5.0
SETTLED_S = 60.0
"""By then the rings and the report's clip have been filled once."""


class _Watch:
    """Notes each steer, samples the memory, and stops the load before the loop."""

    def __init__(self, load: Load, seconds: float, counts: Any, probes: set[int | None]) -> None:
        self._load, self._seconds, self._counts, self._probes = load, seconds, counts, probes
        self.stop = threading.Event()
        self.steers = array("d")
        self.memory_mb: list[tuple[float, float]] = []
        self.dropouts = self.reference_dropouts = 0

    def __call__(self, session: LiveSession) -> None:
        self.session = session
        session.on_steer = self._note
        threading.Thread(target=self._run, daemon=True).start()

    def _note(self, decision: Decision) -> None:
        now_s = time.perf_counter()
        if decision.status == "ok":
            self.steers.extend((decision.time_s, now_s))

    def _run(self) -> None:
        me, controls = psutil.Process(os.getpid()), self.session.player.controls
        processes = [me, *(child for child in me.children() if child.pid not in self._probes)]
        before, started_s = (controls.dropouts, self._counts[1]), time.monotonic()
        while (left_s := started_s + self._seconds - time.monotonic()) > 0:
            if self.stop.wait(min(left_s, MEMORY_EVERY_S)):
                break
            with contextlib.suppress(psutil.Error):
                self.memory_mb.append((time.monotonic() - started_s, sum(p.memory_info().rss for p in processes) / 1e6))
        self.dropouts, self.reference_dropouts = controls.dropouts - before[0], self._counts[1] - before[1]
        self._load.sending.value = 0
        self.stop.wait(0.3)
        self.stop.set()


def _memory(samples: list[tuple[float, float]]) -> dict[str, float | None]:
    settled = [size for time_s, size in samples if time_s >= SETTLED_S]
    return {
        "peak": max((size for _, size in samples), default=None),
        "after_a_minute": settled[0] if settled else None,
        "at_the_end": samples[-1][1] if samples else None,
    }


def measure_loop(
    settings: SessionSettings,
    channels: tuple[str, ...],
    rate_hz: float,
    seconds: float,
    output: Output,
    displays: Sequence[Display],
) -> dict[str, Any]:
    load, counts = Load(channels, rate_hz, seconds), RawArray(ctypes.c_int64, 2)
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        probes = [spawn("aad-bench-eeg", send, load), spawn("aad-bench-inlet", receive, load)]
        # Another client can only be opened beside ours on a sound server; on hardware it would lock us out.
        if output.device and "hw:" not in output.device and "ASIO" not in output.device:
            probes.append(spawn("aad-bench-sound", pass_through, output, settings.block, counts))
        for probe in probes:
            stack.callback(end, probe)
        while not load.listening.value:
            if not probes[1].is_alive():
                raise InputError("The benchmark's LSL stream was not found. Check that the firewall allows loopback.")
            time.sleep(0.05)
        watch = _Watch(load, seconds, counts, {probe.pid for probe in probes})
        run = run_live(
            replace(settings, stream=load.name, out=folder),
            displays,
            stop=watch.stop,
            watch=watch,
            rate_hz=AUDIO_RATE_HZ,
            listening=lambda: setattr(load.sending, "value", 1),
        )
        streams = index_file(folder / "session.xdf")[0]
        recorded = sum(batch.count for stream in streams if stream.header.name == load.name for batch in stream.batches)

    times_s, steered_s = np.array(watch.steers).reshape(-1, 2).T
    pushes = np.rint(times_s * rate_hz).astype(int) // load.chunk
    pushed_s, received_s = np.array(load.pushed_s)[pushes], np.array(load.received_s)[pushes]
    player, controls = watch.session.player, watch.session.player.controls
    blocks_ms, deadline_ms = player.timings_ms(), 1e3 * settings.block / player.rate_hz
    return {
        "eeg_to_steer_ms": spread(1e3 * (steered_s - pushed_s)),
        "lsl_floor_ms": spread(1e3 * (received_s - pushed_s)[received_s > 0]),
        "audio_block_ms": spread(blocks_ms),
        "audio_deadline_ms": deadline_ms,
        "audio_blocks_late": int((blocks_ms > deadline_ms).sum()),
        "dropouts": watch.dropouts if player.link.output.device else None,
        "pass_through_dropouts": watch.reference_dropouts if counts[0] else None,
        "reported_buffers_ms": 1e3 * (controls.input_latency_s + controls.output_latency_s) if output.device else None,
        "realtime_priority": {"loop": watch.session.realtime, "audio": bool(controls.realtime)},
        "samples": {"sent": load.pushes.value * load.chunk, "recorded": recorded},
        "hops": run.summary["hops"],
        "live_memory_mb": _memory(watch.memory_mb),
    }
