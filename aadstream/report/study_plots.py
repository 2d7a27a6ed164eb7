"""The figures of a study's reports. Names run down the side, where they have room however long they are."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from aadstream.report.comparison import Comparison, Entry, Estimate, Labels
from aadstream.report.plots import FAINT, INK, LEFT, RIGHT, panels
from aadstream.report.study_words import STAIRCASE_AXES, Measure
from aadstream.study.analysis.outcomes import number_in
from aadstream.study.analysis.participant import Row

WIDTH_INCHES = 10
_LINE_INCHES = 0.17
_LABEL_CHARACTERS = 30
_COLOURS = (LEFT, RIGHT, "#2e9e6b", "#b5489c", INK, "#c0392b", "#56b4e9", "#8c6d31")
_MARKERS = "os^DvPX"


def _wrapped(text: str, characters: int = _LABEL_CHARACTERS) -> str:
    """A user's text in short lines, and such that matplotlib does not read it as mathematics."""
    printable = "".join(char if char.isprintable() else " " for char in text)
    return textwrap.fill(printable, characters).replace("$", r"\$")


def _height_inches(labels: Sequence[str]) -> float:
    """What a panel needs for these names down its side."""
    most_lines = max((_wrapped(label).count("\n") + 1 for label in labels), default=1)
    return len(labels) * (most_lines * _LINE_INCHES + 0.13)


def _names_down_the_side(axes: Axes, labels: Sequence[str]) -> None:
    axes.set_yticks(range(len(labels)), [_wrapped(label) for label in labels], size=9)
    axes.set_ylim(max(1, len(labels)) - 0.5, -0.5)
    for place in range(0, len(labels), 2):
        axes.axhspan(place - 0.5, place + 0.5, color="#f1f4f7", linewidth=0, zorder=0)


def _measure_along_the_bottom(axes: Axes, measure: Measure, limits: tuple[float, float], whole: bool) -> None:
    """The axis keeps to `limits`. With `whole`, it shows all of a range that has two ends."""
    lowest, highest = limits
    left, right = axes.get_xlim()
    if whole and math.isfinite(highest - lowest):
        left, right = limits
    least_span = 0.1 if measure.is_share else 10 ** (1 - measure.decimals)
    widening = max(0.0, least_span - (right - left)) / 2
    left = max(left - widening, lowest)
    right = min(right + widening, highest)
    margin = 0.03 * (right - left)
    axes.set_xlim(left - margin, right + margin)
    axes.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    if measure.is_share:
        axes.xaxis.set_major_formatter(PercentFormatter(1, 0))


def say_which_eeg(plot: Figure, eeg: str) -> Figure:
    plot.suptitle(eeg, x=0.005, ha="left", size=8, color="#5b6875")
    return plot


def _mean_and_interval(axes: Axes, place: float, estimate: Estimate, colour: str) -> None:
    axes.plot(estimate.mean, place, "s", color=colour, markersize=5)
    if estimate.interval:
        axes.plot(estimate.interval, [place, place], color=colour, linewidth=1.3)


def _entries(axes: Axes, entries: Sequence[Entry], has_repeats: bool) -> None:
    for place, entry in enumerate(entries):
        values = list(entry.of_all.each.values())
        axes.plot(values, [place - 0.24] * len(values), "o", color=LEFT, alpha=0.55, markersize=4.5)
        _mean_and_interval(axes, place + 0.02, entry.of_all, INK)
        if has_repeats and entry.heard_once:
            _mean_and_interval(axes, place + 0.28, entry.heard_once, RIGHT)
    _names_down_the_side(axes, [entry.label for entry in entries])


def _join_each_participant(axes: Axes, means: Sequence[Entry]) -> None:
    participants = dict.fromkeys(name for entry in means for name in entry.of_all.each)
    for participant in participants:
        values = [entry.of_all.each.get(participant, math.nan) for entry in means]
        axes.plot(values, np.arange(len(means)) - 0.24, color=FAINT, linewidth=0.5, alpha=0.6)


def _key_to_comparisons(plot: Figure, has_repeats: bool) -> None:
    key = [
        Line2D([], [], marker="o", linestyle="", color=LEFT, alpha=0.55, label="a participant"),
        Line2D([], [], marker="s", color=INK, label="mean and 95 % interval"),
    ]
    if has_repeats:
        key.append(Line2D([], [], marker="s", color=RIGHT, label="without trials heard twice"))
    plot.legend(handles=key, loc="outside lower center", ncols=len(key), frameon=False, fontsize=8)


def comparison_plot(comparisons: Sequence[Comparison], eeg: str) -> Figure:
    """One measure, with a row of panels for each comparison: the conditions, and beside them their differences."""
    measure = comparisons[0].measure
    has_repeats = comparisons[0].has_repeats
    heights = []
    for comparison in comparisons:
        of_means = _height_inches([entry.label for entry in comparison.means])
        of_differences = _height_inches([entry.label for entry in comparison.differences])
        heights.append(max(of_means, of_differences) + 0.55)
    plot = Figure((WIDTH_INCHES, sum(heights) + 1), layout="constrained")
    columns = 2 if any(comparison.differences for comparison in comparisons) else 1
    grid = plot.subplots(len(comparisons), columns, squeeze=False, sharex="col", height_ratios=heights)
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)

    for axes, comparison in zip(grid[:, 0], comparisons, strict=True):
        _join_each_participant(axes, comparison.means)
        _entries(axes, comparison.means, has_repeats)
        axes.set_title(comparison.scene or "by condition", size=10)
    _measure_along_the_bottom(grid[-1, 0], measure, measure.limits, whole=True)
    grid[-1, 0].set_xlabel(_wrapped(measure.title, 50))

    if columns == 2:
        for axes, comparison in zip(grid[:, 1], comparisons, strict=True):
            axes.axvline(0, color=FAINT, linestyle=":")
            _entries(axes, comparison.differences, has_repeats)
            axes.set_title(comparison.scene or "paired differences", size=10)
        _measure_along_the_bottom(grid[-1, 1], measure, measure.limits_of_differences, whole=False)
        grid[-1, 1].set_xlabel("difference in percentage points" if measure.is_share else "difference")
    _key_to_comparisons(plot, has_repeats)
    return say_which_eeg(plot, eeg)


def _trials_by_condition(axes: Axes, rows: Sequence[Row], column: str, conditions: Sequence[str]) -> None:
    for place, condition in enumerate(conditions):
        cells = [number_in(row, column) for row in rows if row["condition"] == condition]
        values = [value for value in cells if value is not None]
        if values:
            spread = np.linspace(-0.3, 0.3, len(values) + 2)[1:-1]  # so that equal values do not hide each other
            axes.plot(values, place + spread, "o", color=LEFT, alpha=0.5, markersize=4)
            axes.plot(np.mean(values), place, "|", color=INK, markersize=14, markeredgewidth=2)


def trials_plot(rows: Sequence[Row], measures: Sequence[Measure], labels: Labels, eeg: str) -> Figure:
    """One participant's trials, with a panel for each measure."""
    names = [labels.of(condition) for condition in labels.conditions]
    columns = min(3, len(measures))
    rows_of_panels = math.ceil(len(measures) / columns)
    height_inches = rows_of_panels * (_height_inches(names) + 0.7) + 0.3
    plot, grid = panels(WIDTH_INCHES, height_inches, columns, rows_of_panels)
    for index, measure in enumerate(measures):
        axes = grid[index]
        _trials_by_condition(axes, rows, measure.column, labels.conditions)
        _names_down_the_side(axes, names)
        _measure_along_the_bottom(axes, measure, measure.limits, whole=True)
        axes.tick_params(labelleft=index % columns == 0, labelsize=9)
        axes.set_title(_wrapped(measure.title), size=10)
    for axes in grid[len(measures) :]:
        axes.set_visible(False)
    return say_which_eeg(plot, eeg)


def _track(axes: Axes, track: Mapping[str, Any], colour: str, marker: str) -> None:
    levels_db = np.array(track["levels_db"])
    trials = np.arange(1, len(levels_db) + 1)
    reached_target = np.array(track["scores"]) >= np.array(track["targets"])
    axes.plot(trials, levels_db, color=colour, linewidth=1)
    for chosen, filling in ((reached_target, colour), (~reached_target, "white")):
        axes.plot(trials[chosen], levels_db[chosen], marker, color=colour, markerfacecolor=filling, markersize=4)
    if track["threshold_db"] is not None:
        axes.axhline(track["threshold_db"], color=colour, linestyle="--", linewidth=0.9)


def tracks_plot(thresholds: Mapping[str, Any], labels: Labels, eeg: str) -> Figure:
    """A panel for each participant, with the track of each condition."""
    tracks = thresholds["tracks"]
    styles = dict(zip(labels.conditions, zip(cycle(_COLOURS), cycle(_MARKERS)), strict=False))
    key = []
    for condition, (colour, marker) in styles.items():
        key.append(Line2D([], [], color=colour, marker=marker, label=_wrapped(labels.of(condition), 44)))
    key.append(Line2D([], [], color=FAINT, linestyle="--", label="threshold"))
    key.append(Line2D([], [], color=FAINT, marker="o", markerfacecolor="white", linestyle="", label="below the target"))
    key_lines = sum(str(line.get_label()).count("\n") + 1 for line in key)

    columns = min(len(tracks), 2 if len(styles) > 3 else 3)
    rows = math.ceil(len(tracks) / columns)
    plot, grid = panels(WIDTH_INCHES, rows * 2.6 + key_lines * _LINE_INCHES / 3 + 0.7, columns, rows)
    for axes, (participant, own_tracks) in zip(grid, tracks.items(), strict=False):
        for condition, (colour, marker) in styles.items():
            if condition in own_tracks:
                _track(axes, own_tracks[condition], colour, marker)
        axes.set_title(_wrapped(participant), size=10)
        axes.set_xlabel("trial of the track")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    for axes in grid[::columns]:
        axes.set_ylabel(STAIRCASE_AXES[thresholds["variable"]], size=9)
    for axes in grid[len(tracks) :]:
        axes.set_visible(False)
    plot.legend(handles=key, loc="outside lower center", ncols=3, frameon=False, fontsize=8)
    return say_which_eeg(plot, eeg)
