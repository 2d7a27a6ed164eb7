"""`report.html` of an evaluation."""

from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from aadstream.report.html import image, write_page
from aadstream.report.plots import FAINT, LEFT, literal, panels, scalp_map, window_axis

Result = dict[str, Any]


def split_name(result: Result) -> str:
    return f"{result['split']} (LEAKY)" if result["leaky"] else str(result["split"])


def _accuracies(axes: Axes, points: list[Result], along: str, colour: str, label: str) -> None:
    """The means as a line, and their intervals as a band. A lone point's band would have no width, so it is a bar."""
    places, (low, high) = [one[along] for one in points], zip(*(one["interval"] for one in points), strict=True)
    axes.plot(places, [one["mean"] for one in points], "o-", color=colour, label=literal(label))
    if len(points) == 1:
        axes.vlines(places, low, high, color=colour, alpha=0.25, linewidth=12)
    else:
        axes.fill_between(places, low, high, color=colour, alpha=0.13, linewidth=0)


def _curves(results: list[Result]) -> Figure:
    splits = list(dict.fromkeys(split_name(result) for result in results))
    decoders = list(dict.fromkeys(result["decoder"] for result in results))
    plot, axes = panels(min(11, 3 + 4 * len(splits)), 3.6, len(splits))
    for one, split in zip(axes, splits, strict=True):
        own = [result for result in results if split_name(result) == split and result["curve"]]
        for result in own:
            _accuracies(one, result["curve"], "window_s", f"C{decoders.index(result['decoder'])}", result["decoder"])
        chance = dict(sorted((point["window_s"], point["chance"]) for result in own for point in result["curve"]))
        one.plot(
            list(chance),
            list(chance.values()),
            "--",
            marker="_" if len(chance) == 1 else "",
            markersize=30,
            color=FAINT,
            label="significance threshold\n(p < 0.05, by trials)",
        )
        window_axis(one, list(chance))
        one.set(title=f"split: {split}", ylim=(min(0.4, one.get_ylim()[0]), 1.02))
    plot.legend(*axes[0].get_legend_handles_labels(), loc="outside right upper", frameon=False)
    return plot


def _electrodes(curves: list[Result]) -> Figure:
    plot, (axes,) = panels(8, 3.6)
    for index, curve in enumerate(curves):
        label = f"{curve['decoder']} at {curve['window_s']:g} s, {split_name(curve)} split"
        _accuracies(axes, curve["points"], "electrodes", f"C{index}", label)
    window_axis(axes, sorted({point["electrodes"] for curve in curves for point in curve["points"]}))
    axes.set(xlabel="electrodes")
    plot.legend(loc="outside right upper", frameon=False)
    return plot


def _insight(result: Result, summary: Result) -> Figure:
    """What the decoder uses: bands and channels."""
    plot, (bands, scalp) = panels(9, 3, 2)
    names = sorted(result["bands"], key=lambda name: "without" not in name)[::-1]
    bands.barh(names, [result["bands"][name] - 0.5 for name in names], left=0.5, color=LEFT)
    whole = [point["mean"] for point in result["curve"] if point["window_s"] == result["judged_window_s"]]
    bands.vlines(whole, -0.5, len(names) - 0.5, color=FAINT, linestyle="--")
    bands.set(
        xlim=(0.4, 1), title=f"Bands, at {result['judged_window_s']:g} s (dashed: all bands)", visible=bool(names)
    )
    bands.xaxis.set_major_formatter(PercentFormatter(1, 0))
    scalp.set(title=result["channel_map_title"], visible=bool(result["channel_map"]))
    if result["channel_map"]:
        scalp_map(scalp, result["channel_map"], summary["positions"], summary["channels"])
    return plot


def write_report(path: Path, summary: Result) -> None:
    sides = summary["results"] if summary["task"] == "side" else []
    few = [name for curve in summary["electrodes"] for name in curve["results"]]
    whole = [one for one in sides if one["decoder"] not in few]
    first = [one for one in whole if one["split"] == sides[0]["split"] and (one["bands"] or one["channel_map"])]
    write_page(
        path,
        "evaluation.html",
        summary=summary,
        split_name=split_name,
        curves=image(_curves(whole)) if sides else None,
        electrodes=image(_electrodes(summary["electrodes"])) if summary["electrodes"] else None,
        windows=sorted({point["window_s"] for result in sides for point in result["curve"]}),
        insights=[(result, image(_insight(result, summary))) for result in first],
    )
