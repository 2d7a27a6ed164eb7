"""A side decoder's figures for one split: for each subject, and then over the subjects."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from aadstream.control.mesd import mesd
from aadstream.control.posteriors import Posteriors
from aadstream.control.registry import CONTROLLERS
from aadstream.decoding.card import ALPHA
from aadstream.evaluation.jobs import judged_window_s
from aadstream.evaluation.tested import Tested
from aadstream.signals import Array
from aadstream.training import scoring, statistics
from aadstream.training.controllers import best_measured_point, choose_settings
from aadstream.training.scoring import TrialResult, accuracy
from aadstream.training.shift_test import shifted_p_value

_OTHERS_TO_TUNE_ON = 4
_STEERING = ("benefit", "attended_share", "ignored_share", "false_switches_per_min", "switch_s", "comfort")
_ZERO_IF_MISSING = ("comfort", "benefit", "attended_share", "ignored_share")


def _trials(tests: Sequence[Tested], window_s: float, seed: int | None = None) -> list[TrialResult]:
    """Of one seed, or of all."""
    trials: list[TrialResult] = []
    for test in tests:
        if seed is None or test.job.seed == seed:
            trials += test.trials(window_s)
    return trials


def _curve(tests: Sequence[Tested]) -> dict[float, float]:
    """The accuracy at each window that has trials."""
    curve = {}
    for window_s in tests[0].job.windows_s:
        trials = _trials(tests, window_s)
        if trials:
            curve[window_s] = accuracy(trials)
    return curve


def _mean(values: list[float | None]) -> float | None:
    return None if None in values else float(np.mean(np.array(values)))


def _median(values: Sequence[float | None]) -> float | None:
    """A time that never comes counts as endless."""
    if not values:
        return None
    middle = float(np.median([math.inf if value is None else value for value in values]))
    return middle if math.isfinite(middle) else None


def _posteriors(tests: Sequence[Tested]) -> Posteriors:
    return scoring.chain_posteriors([test.result.switches.posteriors() for test in tests if test.result.switches])


def _controllers(own: Sequence[Tested], others: Sequence[Tested]) -> dict[str, Any]:
    """Tuned on some held-out folds and run on the rest, in turn; with one fold, tuned on other subjects."""
    own = [test for test in own if test.result.switches]
    others = [test for test in others if test.result.switches]
    if len(own) > 1:
        turns = [(own[::2], own[1::2]), (own[1::2], own[::2])]
    elif own and others:
        turns = [(others[:_OTHERS_TO_TUNE_ON], own)]
    else:
        return {}
    measured = defaultdict(list)
    for tuning_tests, running_tests in turns:
        tuning = _posteriors(tuning_tests)
        running = _posteriors(running_tests)
        curve = {window_s: value for window_s, value in _curve(tuning_tests).items() if window_s in tuning.p_left}
        point = best_measured_point(curve)
        for name in CONTROLLERS:
            settings = choose_settings(name, point, tuning, own[0].job.entry.aims)
            measured[name].append(running.measure(running.steer(settings)))
    controllers = {}
    for name, runs in measured.items():
        figures = {}
        for figure in _STEERING:
            figures[figure] = _mean([getattr(run, figure) for run in runs])
        figures["switches"] = sum(run.switches for run in runs)
        figures["missed"] = sum(run.missed for run in runs)
        controllers[name] = figures
    return controllers


def p_value_of(tests: Sequence[Tested], trials: Sequence[TrialResult]) -> float:
    """Against guessing, by the test that suits the decoder. `trials` are those that `tests` held out."""
    shifted = [test.result.shifted for test in tests if test.result.shifted]
    evidence_p_value = shifted_p_value(shifted) if shifted else statistics.side_p_value(trials)
    return statistics.verdict_p_value(trials, evidence_p_value)


def _subject(own: Sequence[Tested], others: Sequence[Tested], judged_s: float) -> dict[str, Any]:
    curve = _curve(own)
    judged = _trials(own, judged_s, seed=0)
    mesd_point = mesd(list(curve), list(curve.values())) if curve else None
    seeds = {test.job.seed for test in own}
    points = []
    for window_s, value in curve.items():
        trials_by_seed = [_trials(own, window_s, seed) for seed in seeds]
        hits_by_seed = []
        for trials in trials_by_seed:
            hits_by_seed.append([trial.correct for trial in trials])
        hits = np.mean(hits_by_seed, axis=0).tolist()
        windows = [trial.windows for trial in trials_by_seed[0]]
        points.append(
            {
                "window_s": window_s,
                "accuracy": value,
                "interval": statistics.interval(hits, windows),
                "chance": statistics.chance_level(len(hits)),
            }
        )
    p_value = p_value_of(own, judged) if judged else None
    return {
        "curve": points,
        "trials": len(judged),
        "p_value": p_value,
        "above_chance": p_value is not None and p_value < ALPHA,
        "mesd_s": mesd_point.mesd_s if mesd_point else None,
        "controllers": _controllers(own, others),
    }


def _point_over_subjects(subjects: dict[str, Any], tests: Sequence[Tested], window_s: float) -> dict[str, Any]:
    points = []
    for subject in subjects.values():
        points += [point for point in subject["curve"] if point["window_s"] == window_s]
    values = [point["accuracy"] for point in points]
    interval = statistics.interval(values, [1] * len(values)) if len(values) > 1 else points[0]["interval"]
    return {
        "window_s": window_s,
        "mean": np.mean(values),
        "median": np.median(values),
        "subjects": len(values),
        "interval": interval,
        "chance": statistics.chance_level(len(_trials(tests, window_s, seed=0))),
    }


def _controllers_over_subjects(subjects: dict[str, Any]) -> dict[str, Any]:
    """The median of each figure."""
    runs_by_controller = defaultdict(list)
    for subject in subjects.values():
        for name, run in subject["controllers"].items():
            runs_by_controller[name].append(run)
    controllers = {}
    for name, runs in runs_by_controller.items():
        medians = {}
        for figure in _STEERING:
            values = [run[figure] for run in runs]
            if figure in _ZERO_IF_MISSING:
                values = [value or 0.0 for value in values]
            medians[figure] = _median(values)
        controllers[name] = medians
    return controllers


def _band_accuracies(tests: Sequence[Tested]) -> dict[str, float]:
    trials_by_band: dict[str, list[TrialResult]] = defaultdict(list)
    for test in tests:
        for name, trials in test.result.bands.items():
            trials_by_band[name] += trials
    return {name: accuracy(trials) for name, trials in trials_by_band.items() if trials}


def _mean_channel_map(tests: Sequence[Tested]) -> Array | None:
    """Each map is first scaled to a sum of 1."""
    maps = []
    for test in tests:
        weights = test.whole.channel_map
        if weights:
            maps.append(np.divide(weights, sum(weights) or 1))
    return np.mean(maps, axis=0) if maps else None


def side_result(tests: Sequence[Tested]) -> dict[str, Any]:
    job = tests[0].job
    judged_s = judged_window_s(job.entry, job.windows_s)
    subjects = {}
    for name in dict.fromkeys(test.subject for test in tests):
        own = [test for test in tests if test.subject == name]
        others = [test for test in tests if test.subject != name]
        subjects[name] = _subject(own, others, judged_s)
    return {
        "judged_window_s": judged_s,
        "curve": [_point_over_subjects(subjects, tests, window_s) for window_s in _curve(tests)],
        "mesd_s": _median([subject["mesd_s"] for subject in subjects.values()]),
        "controllers": _controllers_over_subjects(subjects),
        "subjects": subjects,
        "bands": _band_accuracies(tests),
        "channel_map": _mean_channel_map(tests),
        "channel_map_title": job.entry.kind.map_title,
    }
