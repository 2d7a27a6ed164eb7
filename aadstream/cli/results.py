"""Printing a model's card and a run's summary."""

from typing import TYPE_CHECKING, Any

from aadstream.cli.output import print_table, say
from aadstream.formatting import figure

if TYPE_CHECKING:
    from aadstream.decoding.card import ModelCard
    from aadstream.session.outcome import Run


def print_card(card: "ModelCard") -> None:
    kind = "simulated EEG" if card.simulated else "EEG"
    verdict = f"{'Above' if card.above_chance else 'NOT above'} chance (p = {card.p_value:.2g}, by trials)."
    if card.task == "score":
        say(f"Mean absolute error on held-out {kind}: {card.mae:.1f}; guessing the mean: {card.mean_guess_mae:.1f}.")
        say(verdict)
        return
    say(f"Accuracy on held-out trials of {kind}:")
    print_table(
        ["window", *(f"{point.window_s:g} s" for point in card.curve)],
        [["", *(f"{p.accuracy:.1%}" for p in card.curve)]],
    )
    say(f"{verdict} MESD {figure(card.mesd_s, '{:.2f} s')}.")
    for name, tuning in card.controllers.items() if card.above_chance else ():
        states = f", {tuning.settings['states']} states" if "states" in tuning.settings else ""
        if measured := tuning.measured:
            say(
                f"{name} ({tuning.settings['window_s']:.2f} s windows{states}): switches in "
                f"{figure(measured.switch_s, '{:.1f} s')} with comfort {figure(measured.comfort, '{:.0%}')}."
            )


def finish_run(run: "Run") -> None:
    """Write its report, and print its figures."""
    from aadstream.report.run_report import write_report

    write_report(run)
    summary = run.summary
    formats = {
        "accuracy": "accuracy {:.1%}",
        "switch_s": "switch time {:.1f} s",
        "comfort": "comfort {:.0%}",
        "sir_gain_db": "SIR gain {:+.1f} dB",
        "dropouts": "dropouts {}",
        "eeg_gaps": "EEG gaps {}",
    }
    figures = ", ".join(text.format(summary[name]) for name, text in formats.items() if summary[name] is not None)
    if summary["missed_switches"]:
        figures += ", {missed_switches} of {switches} switches missed".format(**summary)
    say(f"{summary['seconds']:.0f} s of {'simulated ' if summary['simulated'] else ''}EEG: {figures}.")
    say(f"The report is {run.folder / 'report.html'}")


def print_evaluation(summary: dict[str, Any]) -> None:
    from aadstream.report.evaluation_report import split_name

    results, kind = summary["results"], "simulated EEG" if summary["simulated"] else "EEG"
    if summary["task"] == "score":
        say(f"Mean absolute error on held-out {kind}:")
        rows = [
            [one["decoder"], split_name(one), *(figure(one[k], "{:.2f}") for k in ("mae", "mean_guess_mae"))]
            for one in results
        ]
        print_table(["decoder", "split", "MAE", "guessing the mean"], rows)
        return
    say(f"Mean accuracy on held-out {kind}, and median MESD:")
    curves = [{point["window_s"]: point["mean"] for point in result["curve"]} for result in results]
    windows_s = sorted({window_s for curve in curves for window_s in curve})
    rows = [
        [
            one["decoder"],
            split_name(one),
            *(figure(curve.get(w), "{:.1%}") for w in windows_s),
            figure(one["mesd_s"], "{:.2f} s"),
        ]
        for one, curve in zip(results, curves, strict=True)
    ]
    print_table(["decoder", "split", *(f"{window_s:g} s" for window_s in windows_s), "MESD"], rows)
    for name, audit in summary["audit"].items():
        for check in (audit or {}).values():
            if isinstance(check, dict) and check["suspect"]:
                say(f"Audit of {name}: {check['verdict']}")
