"""From the jobs' results to `results.csv` and `summary.json`. No subject is ever dropped."""

import csv
import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from aadstream.evaluation.audit import audit
from aadstream.evaluation.experiment import Entry, Experiment, Published
from aadstream.evaluation.jobs import ACROSS, MAIN, honest_split, judged_window_s
from aadstream.evaluation.side_results import p_value_of, side_result
from aadstream.evaluation.tested import Tested, main_tests
from aadstream.files.outputs import csv_text, replacing
from aadstream.training import statistics
from aadstream.training.scoring import TrialResult, accuracy
from aadstream.training.splits import LEAKY

COLUMNS = (
    "decoder",
    "subject",
    "split",
    "fold",
    "seed",
    "window_s",
    "accuracy",
    "windows",
    "leaky",
    "mae",
    "mean_guess_mae",
)


def _row(test: Tested, window_s: float, task: str) -> list[Any]:
    """In the order of `COLUMNS`."""
    job = test.job
    trials = test.trials(window_s)
    if task == "side":
        side_accuracy = f"{accuracy(trials):.6f}"
        errors = ["", ""]
    else:
        side_accuracy = ""
        errors = [f"{value:.4f}" for value in np.mean(test.errors(), axis=0)]
    names = [csv_text(name) for name in (job.entry.label, test.subject, job.split, job.fold.name)]
    windows = sum(trial.windows for trial in trials)
    leaky = "true" if job.split == LEAKY else "false"
    return [*names, job.seed, window_s, side_accuracy, windows, leaky, *errors]


def write_results(path: Path, tests: Sequence[Tested], task: str) -> None:
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(COLUMNS)
        for test in tests:
            if test.job.purpose != MAIN:
                continue
            for window_s in test.job.windows_s:
                if test.trials(window_s):
                    writer.writerow(_row(test, window_s, task))


def _errors(tests: Sequence[Tested]) -> list[tuple[float, float]]:
    errors = []
    for test in tests:
        errors += test.errors()
    return errors


def _mean_errors(tests: Sequence[Tested]) -> dict[str, float | None]:
    errors = _errors(tests)
    if not errors:
        return {"mae": None, "mean_guess_mae": None}
    mae, mean_guess_mae = np.mean(errors, axis=0).tolist()
    return {"mae": mae, "mean_guess_mae": mean_guess_mae}


def _score_result(tests: Sequence[Tested]) -> dict[str, Any]:
    first_seed = _errors([test for test in tests if test.job.seed == 0])
    model_errors = [error for error, _ in first_seed]
    guess_errors = [error for _, error in first_seed]
    fold_maes = []
    for name in {test.job.fold.name for test in tests}:
        mae = _mean_errors([test for test in tests if test.job.fold.name == name])["mae"]
        if mae is not None:
            fold_maes.append(mae)
    subjects = {}
    for name in dict.fromkeys(test.subject for test in tests):
        subjects[name] = _mean_errors([test for test in tests if test.subject == name])
    return {
        **_mean_errors(tests),
        "mae_sd_over_folds": np.std(sorted(fold_maes)),
        "p_value": statistics.wilcoxon_p_value(model_errors, guess_errors, "less"),
        "subjects": subjects,
    }


def _measures(result: dict[str, Any]) -> dict[str, list[float]]:
    """Each measure's value for every subject."""
    measures = defaultdict(list)
    for subject in result["subjects"].values():
        for point in subject.get("curve", ()):
            measures[f"accuracy at {point['window_s']:g} s"].append(point["accuracy"])
        name = "mesd_s" if "mesd_s" in subject else "mae"
        measures[name].append(1e9 if subject[name] is None else subject[name])  # ranks last
    return measures


def _comparisons(results: Sequence[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """Wilcoxon signed-rank tests over subjects, two-sided and not corrected for their number."""
    for first, second in itertools.combinations(results, 2):
        if first["split"] != second["split"]:
            continue
        second_measures = _measures(second)
        for name, first_values in _measures(first).items():
            second_values = second_measures.get(name, [])
            if len(first_values) == len(second_values) and len(first_values) > 1:
                yield {
                    "split": first["split"],
                    "leaky": first["leaky"],
                    "decoders": [first["decoder"], second["decoder"]],
                    "measure": name,
                    "subjects": len(first_values),
                    "p_value": statistics.wilcoxon_p_value(first_values, second_values),
                }


def _published_and_ours(figure: Published, results: Sequence[dict[str, Any]], first_split: str) -> dict[str, Any]:
    split = figure.split or first_split
    ours = None
    for result in results:
        if result["decoder"] == figure.decoder and result["split"] == split:
            points = {point["window_s"]: point[figure.over_subjects] for point in result.get("curve", ())}
            ours = points.get(figure.window) if figure.measure == "accuracy" else result.get(figure.measure)
    return {**vars(figure), "split": split, "leaky": split == LEAKY, "ours": ours}


def _audit(entry: Entry, experiment: Experiment, tests: Sequence[Tested]) -> dict[str, Any] | None:
    results: dict[str, list[TrialResult]] = defaultdict(list)
    own = [test for test in tests if test.job.entry.label == entry.label and test.job.seed == 0]
    window_s = judged_window_s(entry, own[0].job.windows_s)
    split = honest_split(experiment)
    for test in own:
        if test.job.purpose != MAIN:
            results[test.job.purpose] += test.trials(window_s)
        elif test.job.split == split:
            results[ACROSS] += test.trials(window_s)
    if not results[ACROSS]:
        return None
    p_value = p_value_of(main_tests(own, entry.label, split), results[ACROSS])
    return {"window_s": window_s, "split": split, **audit(results, p_value)}


def summarise(experiment: Experiment, tests: Sequence[Tested]) -> dict[str, Any]:
    results = []
    for entry, split in itertools.product(experiment.entries, experiment.splits):
        own = main_tests(tests, entry.label, split)
        named = {"decoder": entry.label, "split": split, "leaky": split == LEAKY, "pooled": entry.is_pooled}
        figures = side_result(own) if experiment.task == "side" else _score_result(own)
        results.append(named | figures)
    comparisons = list(_comparisons(results))
    audits = {}
    if experiment.audit and experiment.task == "side":
        audits = {entry.label: _audit(entry, experiment, tests) for entry in experiment.decoders}
    return {
        "results": results,
        "comparisons": comparisons,
        "audit": audits,
        "published": [_published_and_ours(figure, results, experiment.splits[0]) for figure in experiment.published],
    }
