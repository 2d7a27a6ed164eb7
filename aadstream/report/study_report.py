"""`report.html` of a study's participants."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from aadstream.errors import InputError
from aadstream.files.outputs import check_new_folder, write_json
from aadstream.report.html import image, write_page
from aadstream.report.plots import FAINT, INK, LEFT, literal, panels
from aadstream.study import joint, logbook

TITLES = {
    "correct": "Share of questions answered correctly",
    "answer_rt_s": "Seconds to answer",
    "benefit": "Predicted benefit (1 is a perfect steer, 0 is none, and below 0 is harm)",
    "ignored_share": "Share of the time that the sound leaned to the other side",
    "attended_share": "Share of the time that the sound leaned to the attended side (0 while it stays neutral)",
    "false_switches_per_min": "False switches a minute",
    "accuracy": "The decoder's accuracy",
    "level_db_spl": "Level heard, in dB SPL",
}


def _mean(axes: Axes, place: int, found: dict[str, Any]) -> None:
    axes.plot([place] * len(found["each"]), list(found["each"].values()), "o", color=LEFT, alpha=0.55)
    axes.plot(place + 0.12, found["mean"], "s", color=INK)
    if found["interval"]:
        axes.plot([place + 0.12] * 2, found["interval"], color=INK)


def _outcome(outcome: dict[str, Any]) -> Figure:
    plot, (means, differences) = panels(10, 2.8, columns=2)
    conditions = outcome["conditions"]
    for who in {who for one in conditions.values() for who in one["each"]}:
        means.plot([one["each"].get(who, float("nan")) for one in conditions.values()], color=FAINT, linewidth=0.7)
    pairs = {f"{one['first']}\n- {one['second']}": one for one in outcome["differences"]}
    for axes, title, entries in ((means, "by condition", conditions), (differences, "paired differences", pairs)):
        for place, found in enumerate(entries.values()):
            _mean(axes, place, found)
        axes.set_xticks(range(len(entries)), ["\n".join(map(literal, name.split("\n"))) for name in entries])
        axes.set(title=title, xlim=(-0.5, max(1, len(entries)) - 0.4), visible=bool(entries))
    differences.axhline(0, color=FAINT, linestyle=":")
    return plot


def write_joint_report(folders: Sequence[Path], out: Path, force: bool) -> dict[str, Any]:
    rows, summary = joint.join(folders)
    if (out / "decisions.csv").exists() or (out / logbook.PLAN).exists() or any(out.glob("*.toml")):
        raise InputError(f"{out} holds a run or a study, which a joint report never replaces. Choose another --out.")
    check_new_folder(out, (logbook.TRIALS, "summary.json", "report.html"), force)
    out.mkdir(parents=True, exist_ok=True)
    joint.write_rows(out / logbook.TRIALS, rows)
    write_json(out / "summary.json", summary)
    shown = []
    for name, outcome in summary["outcomes"].items():
        title = TITLES.get(name, f"Rating: {name}")
        shown.append((title, outcome, image(_outcome(outcome))))
    write_page(out / "report.html", "study.html", summary=summary, outcomes=shown)
    return summary
