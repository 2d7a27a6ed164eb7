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
    places = [point[along] for point in points]
    low = [point["interval"][0] for point in points]
    high = [point["interval"][1] for point in points]
    axes.plot(places, [one["mean"] for one in points], "o-", color=colour, label=literal(label))
    if len(points) == 1:
        axes.vlines(places, low, high, color=colour, alpha=0.25, linewidth=12)
    else:
        axes.fill_between(places, low, high, color=colour, alpha=0.13, linewidth=0)


def _curves(results: list[Result]) -> Figure:
    splits = list(dict.fromkeys(split_name(result) for result in results))
    decoders = list(dict.fromkeys(result["decoder"] for result in results))
    plot, all_axes = panels(min(11, 3 + 4 * len(splits)), 3.6, columns=len(splits))
    for axes, split in zip(all_axes, splits, strict=True):
        thresholds = []
        for result in results:
            if split_name(result) == split and result["curve"]:
                colour = f"C{decoders.index(result['decoder'])}"
                _accuracies(axes, result["curve"], along="window_s", colour=colour, label=result["decoder"])
                thresholds += [(point["window_s"], point["chance"]) for point in result["curve"]]
        chance = dict(sorted(thresholds))
        axes.plot(
            list(chance),
            list(chance.values()),
            "--",
            marker="_" if len(chance) == 1 else "",
            markersize=30,
            color=FAINT,
            label="significance threshold\n(p < 0.05, by trials)",
        )
        window_axis(axes, list(chance))
        axes.set(title=f"split: {split}", ylim=(min(0.4, axes.get_ylim()[0]), 1.02))
    plot.legend(*all_axes[0].get_legend_handles_labels(), loc="outside right upper", frameon=False)
    return plot


def _electrodes(curves: list[Result]) -> Figure:
    plot, (axes,) = panels(8, 3.6)
    for index, curve in enumerate(curves):
        label = f"{curve['decoder']} at {curve['window_s']:g} s, {split_name(curve)} split"
        _accuracies(axes, curve["points"], along="electrodes", colour=f"C{index}", label=label)
    window_axis(axes, sorted({point["electrodes"] for curve in curves for point in curve["points"]}))
    axes.set(xlabel="electrodes")
    plot.legend(loc="outside right upper", frameon=False)
    return plot


def _insight(result: Result, summary: Result) -> Figure:
    """What the decoder uses: bands and channels."""
    plot, (bands, scalp) = panels(9, 3, columns=2)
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
    side_results = summary["results"] if summary["task"] == "side" else []
    on_few_electrodes = [name for curve in summary["electrodes"] for name in curve["results"]]
    on_all_electrodes = [result for result in side_results if result["decoder"] not in on_few_electrodes]
    with_insight = []
    for result in on_all_electrodes:
        in_first_split = result["split"] == side_results[0]["split"]
        if in_first_split and (result["bands"] or result["channel_map"]):
            with_insight.append(result)
    write_page(
        path,
        "evaluation.html",
        summary=summary,
        split_name=split_name,
        curves=image(_curves(on_all_electrodes)) if side_results else None,
        electrodes=image(_electrodes(summary["electrodes"])) if summary["electrodes"] else None,
        windows=sorted({point["window_s"] for result in side_results for point in result["curve"]}),
        insights=[(result, image(_insight(result, summary))) for result in with_insight],
    )
