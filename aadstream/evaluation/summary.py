"""From the jobs' results to `results.csv` and `summary.json`. No subject is ever dropped."""

import csv
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from aadstream.control.mesd import mesd
from aadstream.control.registry import CONTROLLERS
from aadstream.evaluation.audit import audit
from aadstream.evaluation.experiment import Entry, Experiment, Published
from aadstream.evaluation.jobs import ACROSS, MAIN, Job, JobResult, SubjectResult, honest_split, judged_window_s
from aadstream.files.outputs import csv_text, replacing
from aadstream.training import scoring, statistics
from aadstream.training.controllers import best_measured_point, choose_settings
from aadstream.training.scoring import TrialResult, accuracy
from aadstream.training.shift_test import shifted_p_value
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
_OTHERS_TO_TUNE_ON = 4
_STEERING = "benefit", "attended_share", "ignored_share", "false_switches_per_min", "switch_s", "comfort"


@dataclass(frozen=True)
class Tested:
    """One job's result for one subject."""

    job: Job
    subject: str
    result: SubjectResult
    whole: JobResult

    def trials(self, window_s: float) -> tuple[TrialResult, ...]:
        return self.result.windows[str(window_s)]

    def errors(self) -> list[tuple[float, float]]:
        """For each trial: a score model's error, and that of guessing the training mean."""
        return [
            (abs(t.mean_output - t.target), abs(self.whole.training_mean - t.target))
            for t in self.trials(self.job.windows_s[0])
        ]


def main_tests(tests: Sequence[Tested], label: str, split: str) -> list[Tested]:
    """Those behind one decoder's result for one split, without the audit's."""
    return [t for t in tests if (t.job.entry.label, t.job.split, t.job.purpose) == (label, split, MAIN)]


def _trials(tests: Sequence[Tested], window_s: float, first_seed: bool = False) -> list[TrialResult]:
    return [trial for test in tests if not (first_seed and test.job.seed) for trial in test.trials(window_s)]


def _curve(tests: Sequence[Tested]) -> dict[float, float]:
    return {w: accuracy(trials) for w in tests[0].job.windows_s if (trials := _trials(tests, w))}


def write_results(path: Path, tests: Sequence[Tested], task: str) -> None:
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(COLUMNS)
        for test in (test for test in tests if test.job.purpose == MAIN):
            job = test.job
            for window_s in job.windows_s:
                if trials := test.trials(window_s):
                    side = f"{accuracy(trials):.6f}" if task == "side" else ""
                    errors = (
                        ["", ""] if task == "side" else [f"{value:.4f}" for value in np.mean(test.errors(), axis=0)]
                    )
                    names = map(csv_text, (job.entry.label, test.subject, job.split, job.fold.name))
                    count = sum(trial.windows for trial in trials)
                    writer.writerow([*names, job.seed, window_s, side, count, str(job.split == LEAKY).lower(), *errors])


def _controllers(own: Sequence[Tested], others: Sequence[Tested]) -> dict[str, Any]:
    """Tuned on some held-out folds and run on the rest, in turn; with one fold, tuned on other subjects."""
    own, others = ([test for test in tests if test.result.switches] for tests in (own, others))
    turns = [(own[::2], own[1::2]), (own[1::2], own[::2])] if len(own) > 1 else [(others[:_OTHERS_TO_TUNE_ON], own)]
    measured = defaultdict(list)
    for tuning_tests, running_tests in turns if all(turns[0]) else ():
        tuning, running = (
            scoring.chain_posteriors([test.result.switches.posteriors() for test in tests if test.result.switches])
            for tests in (tuning_tests, running_tests)
        )
        point = best_measured_point({w: value for w, value in _curve(tuning_tests).items() if w in tuning.p_left})
        for name in CONTROLLERS:
            settings = choose_settings(name, point, tuning, own[0].job.entry.aims)
            measured[name].append(running.measure(running.steer(settings)))

    def mean(values: list[float | None]) -> float | None:
        return None if None in values else float(np.mean(np.array(values)))

    return {
        name: {
            **{figure: mean([getattr(one, figure) for one in runs]) for figure in _STEERING},
            "switches": sum(one.switches for one in runs),
            "missed": sum(one.missed for one in runs),
        }
        for name, runs in measured.items()
    }


def _subject(own: Sequence[Tested], others: Sequence[Tested], judged_s: float) -> dict[str, Any]:
    curve, judged = _curve(own), _trials(own, judged_s, first_seed=True)
    point = mesd(list(curve), list(curve.values())) if curve else None
    points = []
    for window_s, value in curve.items():
        by_seed = [
            _trials([test for test in own if test.job.seed == seed], window_s)
            for seed in {test.job.seed for test in own}
        ]
        hits = np.mean([[trial.correct for trial in trials] for trials in by_seed], axis=0).tolist()
        interval = statistics.interval(hits, [trial.windows for trial in by_seed[0]])
        points.append(
            {
                "window_s": window_s,
                "accuracy": value,
                "interval": interval,
                "chance": statistics.chance_level(len(hits)),
            }
        )
    p_value = statistics.side_p_value(judged) if judged else None
    if judged and (shifted := [test.result.shifted for test in own if test.result.shifted]):
        p_value = shifted_p_value(shifted)
    return {
        "curve": points,
        "trials": len(judged),
        "p_value": p_value,
        "above_chance": p_value is not None and p_value < statistics.ALPHA and accuracy(judged) > 0.5,
        "mesd_s": point.mesd_s if point else None,
        "controllers": _controllers(own, others),
    }


def _median(values: Sequence[float | None]) -> float | None:
    """A time that never comes counts as endless."""
    middle = float(np.median([math.inf if value is None else value for value in values])) if values else math.inf
    return middle if math.isfinite(middle) else None


def _side_result(tests: Sequence[Tested]) -> dict[str, Any]:
    job = tests[0].job
    judged_s = judged_window_s(job.entry, job.windows_s)
    subjects = {
        name: _subject([t for t in tests if t.subject == name], [t for t in tests if t.subject != name], judged_s)
        for name in dict.fromkeys(test.subject for test in tests)
    }
    curve = []
    for window_s in _curve(tests):
        points = [point for one in subjects.values() for point in one["curve"] if point["window_s"] == window_s]
        values = [point["accuracy"] for point in points]
        curve.append(
            {
                "window_s": window_s,
                "mean": np.mean(values),
                "median": np.median(values),
                "subjects": len(values),
                "interval": statistics.interval(values, [1] * len(values))
                if len(values) > 1
                else points[0]["interval"],
                "chance": statistics.chance_level(len(_trials(tests, window_s, first_seed=True))),
            }
        )
    controllers = {}
    for name in dict.fromkeys(name for one in subjects.values() for name in one["controllers"]):
        runs = [one["controllers"][name] for one in subjects.values() if name in one["controllers"]]
        controllers[name] = {
            figure: _median(
                [
                    run[figure] or 0.0
                    if figure in ("comfort", "benefit", "attended_share", "ignored_share")
                    else run[figure]
                    for run in runs
                ]
            )
            for figure in _STEERING
        }
    bands = {
        name: accuracy(trials)
        for name in next((test.result.bands for test in tests if test.result.bands), {})
        if (trials := [trial for test in tests for trial in test.result.bands.get(name, ())])
    }
    maps = [np.divide(found, sum(found) or 1) for test in tests if (found := test.whole.channel_map)]
    return {
        "judged_window_s": judged_s,
        "curve": curve,
        "mesd_s": _median([one["mesd_s"] for one in subjects.values()]),
        "controllers": controllers,
        "subjects": subjects,
        "bands": bands,
        "channel_map": np.mean(maps, axis=0) if maps else None,
        "channel_map_title": job.entry.kind.map_title,
    }


def _score_result(tests: Sequence[Tested]) -> dict[str, Any]:
    def errors(some: Sequence[Tested]) -> dict[str, float | None]:
        pairs = [pair for test in some for pair in test.errors()]
        ours, guessing = np.mean(pairs, axis=0).tolist() if pairs else (None, None)
        return {"mae": ours, "mean_guess_mae": guessing}

    first = [pair for test in tests if not test.job.seed for pair in test.errors()]
    by_fold = [
        errors([t for t in tests if t.job.fold.name == name])["mae"] for name in {t.job.fold.name for t in tests}
    ]
    return {
        **errors(tests),
        "mae_sd_over_folds": np.std(sorted(value for value in by_fold if value is not None)),
        "p_value": statistics.wilcoxon_p_value([pair[0] for pair in first], [pair[1] for pair in first], "less"),
        "subjects": {
            name: errors([t for t in tests if t.subject == name]) for name in dict.fromkeys(t.subject for t in tests)
        },
    }


def _comparisons(results: Sequence[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """Wilcoxon signed-rank tests over subjects, two-sided and not corrected for their number."""

    def measures(result: dict[str, Any]) -> dict[str, list[float]]:
        found = defaultdict(list)
        for subject in result["subjects"].values():
            for point in subject.get("curve", ()):
                found[f"accuracy at {point['window_s']:g} s"].append(point["accuracy"])
            name = "mesd_s" if "mesd_s" in subject else "mae"
            found[name].append(1e9 if subject[name] is None else subject[name])  # ranks last
        return found

    for first, second in itertools.combinations(results, 2):
        ours, theirs = measures(first), measures(second)
        for name in ours if first["split"] == second["split"] else ():
            if len(ours[name]) == len(theirs.get(name, ())) > 1:
                yield {
                    "split": first["split"],
                    "leaky": first["leaky"],
                    "decoders": [first["decoder"], second["decoder"]],
                    "measure": name,
                    "subjects": len(ours[name]),
                    "p_value": statistics.wilcoxon_p_value(ours[name], theirs[name]),
                }


def _beside(figure: Published, results: Sequence[dict[str, Any]], first_split: str) -> dict[str, Any]:
    split, ours = figure.split or first_split, None
    for result in (one for one in results if (one["decoder"], one["split"]) == (figure.decoder, split)):
        points = {point["window_s"]: point[figure.over_subjects] for point in result.get("curve", ())}
        ours = points.get(figure.window) if figure.measure == "accuracy" else result.get(figure.measure)
    return {**vars(figure), "split": split, "leaky": split == LEAKY, "ours": ours}


def _audit(entry: Entry, experiment: Experiment, tests: Sequence[Tested]) -> dict[str, Any] | None:
    results: dict[str, list[TrialResult]] = defaultdict(list)
    own = [test for test in tests if test.job.entry.label == entry.label and not test.job.seed]
    window_s = judged_window_s(entry, own[0].job.windows_s)
    for test in own:
        if test.job.purpose != MAIN or test.job.split == honest_split(experiment):
            results[ACROSS if test.job.purpose == MAIN else test.job.purpose] += test.trials(window_s)
    return {"window_s": window_s, "split": honest_split(experiment), **audit(results)} if results[ACROSS] else None


def summarise(experiment: Experiment, tests: Sequence[Tested]) -> dict[str, Any]:
    results = []
    for entry, split in itertools.product(experiment.entries, experiment.splits):
        own = main_tests(tests, entry.label, split)
        named = {"decoder": entry.label, "split": split, "leaky": split == LEAKY, "pooled": entry.is_pooled}
        results.append(named | (_side_result if experiment.task == "side" else _score_result)(own))
    audited = experiment.audit and experiment.task == "side"
    return {
        "results": results,
        "comparisons": list(_comparisons(results)),
        "audit": {entry.label: _audit(entry, experiment, tests) for entry in experiment.decoders if audited},
        "published": [_beside(figure, results, experiment.splits[0]) for figure in experiment.published],
    }
