"""The joint results of a study's participants: `trials.csv`, `summary.json` and `report.html`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from aadstream.errors import InputError
from aadstream.files.outputs import check_new_folder, write_json
from aadstream.report.comparison import Comparison, Labels, comparison_of
from aadstream.report.html import vector_image, write_page
from aadstream.report.methods import methods_of
from aadstream.report.study_plots import comparison_plot
from aadstream.report.study_words import (
    SETTING_NAMES,
    Measure,
    eeg_words,
    measures_of,
    scene_notes,
    scene_words,
    shown_scenes,
)
from aadstream.report.threshold_section import threshold_section
from aadstream.study import joint, logbook
from aadstream.study.analysis.participant import Participant


@dataclass(frozen=True)
class Shown:
    """One figure, and the comparisons that it draws."""

    name: str
    """Of the file, when the figure is saved."""
    heading: str
    picture: str
    comparisons: list[Comparison]


def _shown_of(measure: Measure, summary: dict[str, Any], labels: Labels, eeg: str) -> list[Shown]:
    """The outcome over all trials, and then by each setting of the scene that varies."""
    column = measure.column

    def compared(results: dict[str, Any], scene: str = "") -> Comparison:
        heard_once = results["outcomes_heard_once"].get(column, {}) if summary["heard_twice"] else None
        return comparison_of(measure, results["outcomes"][column], heard_once, labels, scene)

    def drawn(name: str, heading: str, comparisons: list[Comparison]) -> Shown:
        return Shown(name, heading, vector_image(comparison_plot(comparisons, eeg)), comparisons)

    shown = [drawn(column, measure.title, [compared(summary)])]
    for setting, results_at in shown_scenes(summary).items():
        comparisons = []
        for value, results in results_at.items():
            if column in results["outcomes"]:
                comparisons.append(compared(results, scene_words(setting, value)))
        if comparisons:
            shown.append(drawn(f"{column}-by-{setting}", f"By {SETTING_NAMES[setting]}", comparisons))
    return shown


def _write_page(path: Path, participants: Sequence[Participant], summary: dict[str, Any]) -> None:
    labels = Labels(joint.conditions_of(participants))
    eeg = eeg_words(participants)
    measures = measures_of(participants)
    outcomes = []
    for column in summary["outcomes"]:
        outcomes.append((measures[column], _shown_of(measures[column], summary, labels, eeg)))
    write_page(
        path,
        "joint.html",
        summary=summary,
        labels=labels,
        thresholds=threshold_section(summary, labels, eeg),
        outcomes=outcomes,
        scene_notes=scene_notes(summary),
        folded=joint.STEERING_MEASURES,
    )


def write_joint_report(folders: Sequence[Path], out: Path, force: bool) -> dict[str, Any]:
    """Returns the summary."""
    participants = joint.read_participants(folders)
    summary = joint.summarise(participants)
    summary["methods"] = methods_of(participants, summary)
    if (out / "decisions.csv").exists() or (out / logbook.PLAN).exists() or any(out.glob("*.toml")):
        raise InputError(f"{out} holds a run or a study, which a joint report never replaces. Choose another --out.")
    check_new_folder(out, (logbook.TRIALS, "summary.json", "report.html"), force)
    out.mkdir(parents=True, exist_ok=True)
    joint.write_rows(out / logbook.TRIALS, joint.all_rows(participants))
    write_json(out / "summary.json", summary)
    _write_page(out / "report.html", participants, summary)
    return summary
