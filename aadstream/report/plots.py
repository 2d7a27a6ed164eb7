"""The plots that reports share."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import NullLocator, PercentFormatter

from aadstream.eeg.quality import Position
from aadstream.signals import Array

LEFT = "#2b7bba"
RIGHT = "#e08a1e"
INK = "#1d2733"
FAINT = "#9aa5b1"
_SCALE = "share of the largest channel's"


def panels(width: float, height: float, columns: int = 1, rows: int = 1) -> tuple[Figure, list[Axes]]:
    plot = Figure((width, height), layout="constrained")
    axes = list(plot.subplots(rows, columns, squeeze=False).ravel())
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)
    return plot, axes


def literal(text: str) -> str:
    """A user's text, such that matplotlib does not read it as mathematics."""
    return "".join(char if char.isprintable() and ord(char) < 0x530 else "?" for char in text).replace("$", r"\$")


def window_axis(axes: Axes, windows_s: Sequence[float]) -> None:
    axes.set(xscale="log", xlabel="window (s)", ylabel="held-out accuracy")
    axes.set_xticks(windows_s, [f"{window_s:g}" for window_s in windows_s])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(PercentFormatter(1, 0))
    axes.axhline(0.5, color=FAINT, linestyle=":")


def flatten(positions: Array) -> Array:
    """From above, nose up, with the equator at radius 1."""
    x, y, z = np.asarray(positions, float).T
    radius = np.arctan2(np.hypot(x, y), z) / (np.pi / 2)
    angle = np.arctan2(y, x)
    return np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=1)


def scalp_map(axes: Axes, values: Sequence[float], positions: Sequence[Position | None], labels: Sequence[str]) -> None:
    """The five largest are named. Where positions are unknown, it is a bar chart."""
    known = [index for index, place in enumerate(positions) if place]
    shares = np.array(values) / (max(values) or 1)
    if len(known) < max(4, len(values) // 2):
        top = np.argsort(shares)[-16:]
        axes.barh([literal(labels[index]) for index in top], shares[top], color=LEFT)
        axes.set_xlabel(_SCALE)
        return
    places = flatten(np.array([positions[index] for index in known]))
    edge = max(1.0, float(np.hypot(*places.T).max())) + 0.08
    steps = np.linspace(-edge, edge, 120)
    grid = np.stack(np.meshgrid(steps, steps), axis=-1)
    weights = 1 / (np.linalg.norm(grid[:, :, None] - places, axis=-1) ** 4 + 1e-4)
    picture = axes.imshow(
        weights @ shares[known] / weights.sum(axis=-1),
        "magma",
        origin="lower",
        extent=(-edge, edge, -edge, edge),
        vmin=0,
        vmax=1,
    )
    axes.figure.colorbar(picture, ax=axes, label=_SCALE, format=PercentFormatter(1, 0), shrink=0.8)
    picture.set_clip_path(axes.add_patch(Circle((0, 0), edge, fill=False, color=INK)))
    axes.plot([-0.12, 0, 0.12], [edge, edge + 0.14, edge], color=INK)
    axes.plot(*places.T, ".", color="white", markersize=2)
    for index in np.argsort(shares[known])[-5:]:
        box = {"boxstyle": "round,pad=0.1", "color": "white", "alpha": 0.7}
        style = {"textcoords": "offset points", "ha": "center", "size": 7, "bbox": box}
        axes.annotate(literal(labels[known[index]]), places[index], (0, 4), **style)  # type: ignore[arg-type]
    axes.set(xlim=(-edge - 0.1, edge + 0.1), ylim=(-edge - 0.1, edge + 0.2))
    axes.set_axis_off()
