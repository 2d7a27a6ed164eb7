"""Printing a model's card and a run's summary."""

from typing import TYPE_CHECKING, Any

from aadstream.cli.output import print_table, say
from aadstream.formatting import BENEFIT_WORDS, figure, outlook_words, steering_words

if TYPE_CHECKING:
    from aadstream.decoding.card import ModelCard
    from aadstream.session.outcome import Run


def print_card(card: "ModelCard") -> None:
    kind = "simulated EEG" if card.simulated else "EEG"
    if card.task == "score":
        say(f"Mean absolute error on held-out {kind}: {card.mae:.1f}; guessing the mean: {card.mean_guess_mae:.1f}.")
        say(card.chance_verdict)
        return
    by_recording = card.provenance.get("split") == "run" and not card.provenance.get("network")
    if card.labels_inferred:
        sure = f"{card.provenance['sure_share']:.0%} of the listening, or {card.provenance['seconds']:.0f} s"
        say(f"The labels are inferred. The envelope decoder was sure of {sure}, and all figures rest on that.")
    measure = "Agreement" if card.labels_inferred else "Accuracy"
    say(f"{measure} of {card.decoder} on held-out {'recordings' if by_recording else 'trials'} of {kind}:")
    print_table(
        ["window", *(f"{point.window_s:g} s" for point in card.curve)],
        [["", *(f"{p.accuracy:.1%}" for p in card.curve)]],
    )
    say(f"{card.chance_verdict} MESD {figure(card.mesd_s, '{:.2f} s')}.")
    if "reading" in card.provenance:
        say(card.provenance["reading"])
    for finding in card.diagnosis:
        say(finding)
    if by_recording:
        say("Each recording was held out in turn. If each is another day's, expect about this on a further day.")
    if card.provenance.get("method", {}).get("electrodes"):
        say(f"The electrodes are {', '.join(card.channels)}. For the figures above, each fold chose its own.")
    if card.above_chance:
        _print_controllers(card)


def _print_controllers(card: "ModelCard") -> None:
    for name, tuning in card.controllers.items():
        states = f", {tuning.settings['states']} states" if "states" in tuning.settings else ""
        if tuning.settings.get("reach", 1) < 1:
            states += f" to {tuning.settings['reach']:.0%} of the depth"
        result = tuning.expected
        if not result:
            continue
        say(f"{name} ({tuning.settings['window_s']:.2f} s windows{states}): {steering_words(vars(result))}.")
        if tuning.outlook:
            say(f"  In a long session, expect {outlook_words(tuning.outlook)}.")
        if card.too_restless(result):
            say(f"  It was tuned for {card.false_switch_limit:g} a minute. More trials would make the tuning surer.")
    if any(tuning.checked for tuning in card.controllers.values()):
        say("The controllers' figures are from trials that did not choose their settings.")
    say(BENEFIT_WORDS)


def _run_words(figures: dict[str, Any]) -> str:
    forms = {"sir_gain_db": "SIR gain {:+.1f} dB", "dropouts": "dropouts {}", "eeg_gaps": "EEG gaps {}"}
    words = [steering_words(figures)]
    if figures["accuracy"] is not None:
        words.append(f"accuracy {figures['accuracy']:.1%}")
    if figures["missed_switches"]:
        words.append(f"{figures['missed_switches']} of {figures['switches']} switches missed")
    if figures["accuracy"] is None and not figures["labelled_s"]:
        words.append("no labelled time to take an accuracy from")
    for name, form in forms.items():
        if figures.get(name) is not None:
            words.append(form.format(figures[name]))
    return ", ".join(filter(None, words))


def finish_run(run: "Run") -> None:
    """Write its report, and print its figures."""
    from aadstream.report.run_report import write_report

    write_report(run)
    summary = run.summary
    simulated = "simulated " if summary["simulated"] else ""
    say(summary.get("verdict") or f"{summary['seconds']:.0f} s of {simulated}EEG: {_run_words(summary)}.")
    if summary["bypassed"]:
        for name in ("steered", "bypassed"):
            say(f"  {name} for {summary[name]['seconds']:.0f} s: {_run_words(summary[name])}.")
    if summary["benefit"] is not None and not summary.get("verdict"):
        say(BENEFIT_WORDS)
    if summary["estimated_accuracy"] is not None:
        say(
            f"After learning from {summary['learned_s']:.0f} s, the decoder estimates that it is right about 10 s of "
            f"EEG {summary['estimated_accuracy']:.0%} of the time. It is stored as adapted.onnx."
        )
    say(f"The report is {run.folder / 'report.html'}")


def print_evaluation(summary: dict[str, Any]) -> None:
    from aadstream.report.evaluation_report import split_name

    results = summary["results"]
    kind = "simulated EEG" if summary["simulated"] else "EEG"
    if summary["task"] == "score":
        say(f"Mean absolute error on held-out {kind}:")
        rows = []
        for result in results:
            mae = figure(result["mae"], "{:.2f}")
            mean_guess_mae = figure(result["mean_guess_mae"], "{:.2f}")
            rows.append([result["decoder"], split_name(result), mae, mean_guess_mae])
        print_table(["decoder", "split", "MAE", "guessing the mean"], rows)
        return
    say(f"Mean accuracy on held-out {kind}, and median MESD:")
    curves = [{point["window_s"]: point["mean"] for point in result["curve"]} for result in results]
    windows_s = sorted({window_s for curve in curves for window_s in curve})
    rows = []
    for result, curve in zip(results, curves, strict=True):
        accuracies = [figure(curve.get(window_s), "{:.1%}") for window_s in windows_s]
        mesd = figure(result["mesd_s"], "{:.2f} s")
        rows.append([result["decoder"], split_name(result), *accuracies, mesd])
    print_table(["decoder", "split", *(f"{window_s:g} s" for window_s in windows_s), "MESD"], rows)
    for one in results:
        for name, found in one["controllers"].items():
            say(f"{one['decoder']} with {name}, {split_name(one)} split: {steering_words(found)}.")
    if any(one["controllers"] for one in results):
        say(BENEFIT_WORDS)
    for name, audit in summary["audit"].items():
        if not audit:
            continue
        for check in audit.values():
            if isinstance(check, dict) and check["suspect"]:
                say(f"Audit of {name}: {check['verdict']}")
        say(f"Verdict on {name}: {audit['verdict']}")
