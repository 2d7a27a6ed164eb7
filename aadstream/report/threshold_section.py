"""The thresholds, with which both reports of an adaptive study begin."""

from dataclasses import dataclass
from typing import Any

from aadstream.report.comparison import Comparison, Labels, comparison_of
from aadstream.report.html import vector_image
from aadstream.report.study_plots import comparison_plot, tracks_plot
from aadstream.report.study_words import threshold_measure


@dataclass(frozen=True)
class ThresholdSection:
    tracks: dict[str, dict[str, Any]]
    """By participant and condition."""
    tracks_picture: str
    comparison: Comparison
    comparison_picture: str | None
    """Only where several participants have a threshold."""


def threshold_section(summary: dict[str, Any], labels: Labels, eeg: str) -> ThresholdSection | None:
    """From the joint summary. None if no track has begun."""
    thresholds = summary["thresholds"]
    if not thresholds or not any(thresholds["tracks"].values()):
        return None
    measure = threshold_measure(thresholds["variable"])
    heard_once = thresholds["heard_once"] if summary["heard_twice"] else None
    comparison = comparison_of(measure, thresholds, heard_once, labels)
    comparison_picture = None
    if comparison.means and len(thresholds["tracks"]) > 1:
        comparison_picture = vector_image(comparison_plot([comparison], eeg))
    tracks_picture = vector_image(tracks_plot(thresholds, labels, eeg))
    return ThresholdSection(thresholds["tracks"], tracks_picture, comparison, comparison_picture)
