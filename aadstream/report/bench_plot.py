"""The benchmark's plot."""

from pathlib import Path
from typing import Any

from matplotlib.ticker import NullLocator

from aadstream.report.plots import FAINT, INK, LEFT, RIGHT, panels

_GROWTH = {
    "channels": "front end, by channels",
    "rate_hz": "front end, by rate (Hz)",
    "microphones": "audio block, by microphones",
    "block_frames": "audio block, by frames",
}


def timed_rows(result: dict[str, Any]) -> dict[str, dict[str, float]]:
    """All that has a p50, a p99 and a maximum, by a name for people."""
    names = {
        "eeg_to_steer_ms": "EEG push to steer",
        "lsl_floor_ms": "EEG push to a bare inlet",
        "pull_ms": "bare pull of a hop",
        "hop_ms": "hop, pull included",
        "peer_hop_ms": "hop of the mne-lsl peer",
        "audio_block_ms": "audio callback",
    }
    rows = {title: result[name] for name, title in names.items()}
    rows |= {f"stage alone: {name.replace('_', ' ')}": times for name, times in result["stages"].items()}
    return {title: times for title, times in rows.items() if times}


def write_plot(path: Path, result: dict[str, Any]) -> None:
    plot, axes = panels(12, 6, columns=3, rows=2)
    grid = axes[0].get_gridspec()
    axes[0].remove()
    axes[3].remove()
    times = plot.add_subplot(grid[:, 0])  # type: ignore[index]
    rows = timed_rows(result)
    for part, colour, marker in (("max", FAINT, "|"), ("p99", RIGHT, "d"), ("p50", LEFT, "o")):
        times.plot([row[part] for row in rows.values()], list(rows), marker, color=colour, label=part)
    times.set(xscale="log", xlabel="ms")
    times.invert_yaxis()
    times.grid(alpha=0.3)
    times.legend()
    for one, (name, title) in zip([*axes[1:3], *axes[4:]], _GROWTH.items(), strict=True):
        points = result["scaling"][name]
        sizes = [int(size) for size in points]
        for part, colour, style in (("p50", LEFT, "o-"), ("p99", RIGHT, "d-"), ("deadline", INK, "--")):
            values = [point[part] for point in points.values() if part in point]
            if values:
                one.plot(sizes, values, style, color=colour, label=part)
        one.set(xscale="log", yscale="log", title=title, ylabel="ms")
        one.set_xticks(sizes, list(points), rotation=30)
        one.xaxis.set_minor_locator(NullLocator())
        one.legend(frameon=False)
    plot.savefig(path, dpi=110)
