"""How a study's reports name and write its outcomes, its scenes and its EEG."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from aadstream.study.analysis.by_scene import NO_NOISE
from aadstream.study.analysis.participant import Participant


@dataclass(frozen=True)
class Measure:
    column: str
    title: str
    note: str = ""
    limits: tuple[float, float] = (-math.inf, math.inf)
    """What it can be at all."""
    decimals: int = 2
    is_share: bool = False
    """A share is shown in per cent."""

    def text(self, value: float) -> str:
        if self.is_share:
            return f"{value:z.0%}"
        return f"{value:z.{self.decimals}f}"

    @property
    def limits_of_differences(self) -> tuple[float, float]:
        lowest, highest = self.limits
        return lowest - highest, highest - lowest


def _share(column: str, title: str, note: str = "") -> Measure:
    return Measure(column, title, note, limits=(0, 1), is_share=True)


_POSITIVE = (0, math.inf)
_MEASURES = (
    _share("correct", "Questions answered correctly"),
    _share("words_correct", "Words repeated correctly"),
    Measure("answer_rt_s", "Time to answer (s)", limits=_POSITIVE),
    Measure("benefit", "Predicted benefit", "1 is a perfect steer, 0 is none, and below 0 is harm.", (-math.inf, 1)),
    _share("attended_share", "Time on the attended side", "A neutral sound leans to neither side."),
    _share("ignored_share", "Time on the other side"),
    Measure("false_switches_per_min", "False switches a minute", limits=_POSITIVE, decimals=1),
    Measure(
        "switch_latency_s",
        "Switch latency (s)",
        "Of the trials in which the sound followed a change of side.",
        _POSITIVE,
        1,
    ),
    _share("accuracy", "The decoder's accuracy", "The decoder runs in every condition, whatever is heard."),
    Measure("level_db_spl", "Level heard (dB SPL)", decimals=1),
)
STAIRCASE_AXES = {"snr": "SNR (dB)", "balance": "attended over other talker (dB)"}
MOST_SCENE_VALUES = 8
"""A setting with more values than this has too few trials at each for a figure."""
SETTING_NAMES = {"snr": "SNR", "balance": "balance", "angles": "angles", "depth": "depth"}


def threshold_measure(variable: str) -> Measure:
    return Measure("threshold", f"Threshold: {STAIRCASE_AXES[variable]}", "Lower is better.", decimals=1)


def measures_of(participants: Sequence[Participant]) -> dict[str, Measure]:
    """Every outcome that these participants may have, with their ratings, by its column."""
    measures = {measure.column: measure for measure in _MEASURES}
    for participant in participants:
        for rating in participant.plan["ratings"]:
            name = rating["name"]
            lowest, highest = rating["scale"]
            note = (
                f"{rating['text']} From {lowest} {rating['low']}".strip() + f" to {highest} {rating['high']}".rstrip()
            )
            if name in measures:  # another participant may have had a wider scale
                lowest = min(lowest, measures[name].limits[0])
                highest = max(highest, measures[name].limits[1])
            measures[name] = Measure(name, f"Rating: {name}", f"{note}.", (lowest, highest), decimals=1)
    return measures


def scene_words(setting: str, value: str) -> str:
    """Such as "SNR 5 dB"."""
    if value == NO_NOISE:
        return "no noise"
    if setting == "angles":
        return f"angles {value.replace(',', '° and ')}°"
    return f"{SETTING_NAMES[setting]} {value} dB"


def shown_scenes(summary: dict[str, Any]) -> dict[str, Any]:
    """That part of the summary's `by_scene` that a page has room for."""
    return {setting: values for setting, values in summary["by_scene"].items() if len(values) <= MOST_SCENE_VALUES}


def scene_notes(summary: dict[str, Any]) -> list[str]:
    """A sentence or two for each setting that varies within a condition."""
    notes = []
    for setting, values in summary["by_scene"].items():
        note = f"Within a condition, trials differ in their {SETTING_NAMES[setting]}."
        if setting in shown_scenes(summary):
            notes.append(f"{note} So each outcome is also given for each of the {len(values)} values.")
        else:
            notes.append(
                f"{note} The {len(values)} values are too many to show apart, so this page pools them. "
                "The joint summary.json has the outcomes for each, under by_scene."
            )
    return notes


def count_of(number: int, noun: str) -> str:
    """Such as "1 participant" or "3 participants"."""
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def eeg_words(participants: Sequence[Participant]) -> str:
    """What each figure says of its EEG, so that it still does so once it is saved."""
    simulated = {participant.simulated for participant in participants}
    if simulated == {True}:
        return "Simulated EEG"
    if simulated == {False}:
        return "Real EEG"
    if True in simulated:
        return "Partly simulated EEG"
    return "It is not known whether all of the EEG is real"
