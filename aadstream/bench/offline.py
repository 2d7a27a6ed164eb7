"""Whole commands, timed from outside: start-up, and replay's speed and memory."""

import contextlib
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import Any

import psutil

from aadstream.errors import InputError
from aadstream.shipped import DEMO_MODEL
from aadstream.simulation.listener import Listener
from aadstream.simulation.simulated_files import plan_trials, write_xdf


def _command(*arguments: object) -> tuple[float, float]:
    """Seconds and peak megabytes."""
    started_s = time.perf_counter()
    peak = 0
    with TemporaryFile() as log:
        process = psutil.Popen(
            [sys.executable, "-m", "aadstream", *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=log
        )
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                peak = max(peak, process.memory_info().rss)
            time.sleep(0.005)
        if process.returncode:
            log.seek(0)
            raise InputError(
                f"`aadstream {arguments[0]}` failed in the benchmark: {log.read().decode(errors='replace')[-300:]}"
            )
    return time.perf_counter() - started_s, peak / 1e6


def measure_commands(short_s: float) -> dict[str, Any]:
    """Replay is of the simulated listener with the demo's model and the default scene, report included."""
    replays = []
    with TemporaryDirectory() as name:
        for seconds in (short_s, 10 * short_s):
            recording = Path(name) / f"{seconds:g}.xdf"
            write_xdf(recording, Listener(0, 0), plan_trials(seconds, 0), "simulated0")
            took_s, peak_mb = _command(
                "replay", recording, "--model", DEMO_MODEL, "--out", recording.with_suffix(".run")
            )
            replays.append({"seconds": seconds, "took_s": took_s, "peak_memory_mb": peak_mb})
    return {
        "replay_x_realtime": replays[1]["seconds"] / replays[1]["took_s"],
        "replays": replays,
        "peak_memory_mb": max(replay["peak_memory_mb"] for replay in replays),
        "startup_s": sorted(_command("--help")[0] for _ in range(3))[1],
    }
