"""One fit and its tests: the unit of work that is spread over cores or a cluster, and saved when it is done."""

import contextlib
import logging
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import signal

from aadstream import memory
from aadstream.control.posteriors import Posteriors
from aadstream.decoding.card import ModelCard
from aadstream.decoding.model import Model
from aadstream.errors import InputError
from aadstream.evaluation.cache import Index, Stored, digest, eye_channels, filter_again, load_trials, view_of
from aadstream.evaluation.experiment import Entry, Experiment
from aadstream.schema import assemble, flat_values, plain
from aadstream.training import scoring
from aadstream.training.data import Data
from aadstream.training.electrodes import check_count, choose_electrodes
from aadstream.training.examples import Example, View
from aadstream.training.scoring import TrialResult
from aadstream.training.shift_test import shifted_sums
from aadstream.training.splits import LEAKY, SPLITS, Fold, check_folds, shuffle_labels

BANDS_HZ = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 14), "beta": (14, 32)}
log = logging.getLogger(__name__)
MAIN = "main"
ACROSS = "across"
WITHIN = "within"
SHUFFLED = "shuffled"
SHUFFLED_WITHIN = "shuffled-within"
EYES = "eyes"
AUDITS = (ACROSS, WITHIN, SHUFFLED, SHUFFLED_WITHIN, EYES)


@dataclass(frozen=True)
class Job:
    entry: Entry
    purpose: str
    """`MAIN`, or one of `AUDITS`."""
    split: str
    fold: Fold
    seed: int
    view: View
    trials: tuple[Stored, ...]
    windows_s: tuple[float, ...]
    bands: bool = False
    controllers: bool = False
    data: Data | None = None
    """If it chooses electrodes: where to read its trials again."""

    @property
    def key(self) -> str:
        """Equal for equal work, whatever it is for."""
        train = [self.trials[index] for index in self.fold.train]
        test = [self.trials[index] for index in self.fold.test]
        tested = (self.windows_s, self.bands, self.controllers)
        return digest([self.entry, self.seed, self.fold.within, [train, test], tested])


@dataclass(frozen=True)
class Switches:
    """`Posteriors`, as JSON holds them."""

    hop_s: float
    sides: tuple[int, ...]
    p_left: dict[str, tuple[float | None, ...]]

    def posteriors(self) -> Posteriors:
        p_left = {float(window_s): np.array(values, float) for window_s, values in self.p_left.items()}
        return Posteriors(self.hop_s, np.array(self.sides), p_left)


@dataclass(frozen=True)
class SubjectResult:
    windows: dict[str, tuple[TrialResult, ...]]
    bands: dict[str, tuple[TrialResult, ...]] = field(default_factory=dict)
    switches: Switches | None = None
    shifted: tuple[float, ...] = ()
    """For an envelope decoder, its `shifted_sums`."""


@dataclass(frozen=True)
class JobResult:
    subjects: dict[str, SubjectResult]
    training_mean: float
    channel_map: tuple[float, ...] | None
    electrodes: tuple[str, ...] = ()


def judged_window_s(entry: Entry, windows_s: tuple[float, ...]) -> float:
    """The one window at which the audit, the bands and the tests against chance are taken."""
    return min(windows_s, key=lambda window_s: abs(window_s - entry.window_s))


def _folds(
    entry: Entry, split: str, stored: tuple[Stored, ...], experiment: Experiment
) -> Iterator[tuple[Fold, tuple[Stored, ...]]]:
    if entry.is_pooled or "subject" in split:
        groups = [stored]
    else:
        groups = []
        for subject in dict.fromkeys(one.subject for one in stored):
            groups.append(tuple(one for one in stored if one.subject == subject))
    for trials in groups:
        examples = [one.outline() for one in trials]
        folds = SPLITS[split](examples, experiment.fold_count) if examples else []
        check_folds(folds, examples, split, experiment.task)
        for fold in folds:
            yield fold, trials


def _shuffled(stored: tuple[Stored, ...]) -> tuple[Stored, ...]:
    """Within each subject, so that every subject keeps both sides."""
    targets: dict[int, float] = {}
    for number, subject in enumerate(dict.fromkeys(one.subject for one in stored)):
        own = [index for index, one in enumerate(stored) if one.subject == subject]
        shuffled = shuffle_labels([stored[index].target for index in own], seed=number)
        targets.update(zip(own, shuffled, strict=True))
    return tuple(replace(one, target=targets[index]) for index, one in enumerate(stored))


def _windows_to_test(
    experiment: Experiment, entry: Entry, card: ModelCard, stored: tuple[Stored, ...]
) -> tuple[float, ...]:
    shortest_s = card.min_window_s
    if experiment.task == "score":
        wanted = [shortest_s]
    elif entry.kind.min_window_s is None or entry.fixed_window:
        wanted = sorted({*experiment.windows, shortest_s})
    else:
        wanted = sorted(set(experiment.windows))
    outlines = [one.outline() for one in stored]
    windows_s = tuple(scoring.possible_windows(card, outlines, wanted)) if stored else ()
    if not windows_s:
        raise InputError(f"No window fits both {entry.label} (from {shortest_s:g} s) and the trials. Change --windows.")
    dropped = [window_s for window_s in wanted if window_s not in windows_s]
    if dropped and experiment.windows != scoring.WINDOWS_S:
        log.warning("%s is not tested at %s s: too short for it, or too long for the trials.", entry.label, dropped)
    return windows_s


def plan_jobs(experiment: Experiment, index: Index) -> list[Job]:
    jobs: list[Job] = []
    for entry in experiment.entries:
        view = view_of(entry, index.found)
        stored = index.trials[digest(view)]
        card = entry.card(view)
        check_count(entry.electrodes or 0, view)
        windows_s = _windows_to_test(experiment, entry, card, stored)
        is_listed = entry in experiment.decoders  # and not one of their copies on fewer electrodes
        for split in experiment.splits:
            for fold, trials in _folds(entry, split, stored, experiment):
                for seed in range(experiment.seeds):
                    in_depth = experiment.task == "side" and seed == 0 and is_listed
                    job = Job(
                        entry=entry,
                        purpose=MAIN,
                        split=split,
                        fold=fold,
                        seed=seed,
                        view=view,
                        trials=trials,
                        windows_s=windows_s,
                        bands=in_depth and experiment.bands and split == experiment.splits[0],
                        controllers=in_depth,
                    )
                    jobs.append(job)
        if experiment.audit and experiment.task == "side" and is_listed:
            jobs += _audit_jobs(experiment, entry, index, (judged_window_s(entry, windows_s),))
    data = assemble(Data, flat_values(experiment))
    return [replace(job, data=data) if job.entry.electrodes else job for job in jobs]


def honest_split(experiment: Experiment) -> str:
    return next((split for split in experiment.splits if split != LEAKY), "trial")


def _audit_jobs(experiment: Experiment, entry: Entry, index: Index, windows_s: tuple[float, ...]) -> Iterator[Job]:
    split = honest_split(experiment)
    view = view_of(entry, index.found)
    stored = index.trials[digest(view)]
    leaky = replace(entry, pooled=True) if "subject" in split else entry
    audits = [
        (WITHIN, leaky, LEAKY, view, stored),
        (SHUFFLED, entry, split, view, _shuffled(stored)),
        (SHUFFLED_WITHIN, leaky, LEAKY, view, _shuffled(stored)),
    ]
    if split not in experiment.splits:
        audits.append((ACROSS, entry, split, view, stored))
    if eye_channels(index.found):
        eye_view = view_of(entry, index.found, eyes=True)
        eye_entry = replace(entry, artifact_filter=False, electrodes=None)
        audits.append((EYES, eye_entry, split, eye_view, index.trials[digest(eye_view)]))
    for purpose, audit_entry, audit_split, audit_view, audit_trials in audits:
        with contextlib.suppress(InputError):  # too few trials for this check: the report says so
            folds = list(_folds(audit_entry, audit_split, audit_trials, experiment))
            for fold, trials in folds:
                yield Job(
                    entry=audit_entry,
                    purpose=purpose,
                    split=audit_split,
                    fold=fold,
                    seed=0,
                    view=audit_view,
                    trials=trials,
                    windows_s=windows_s,
                )


def _band_results(model: Model, examples: list[Example], window_s: float) -> dict[str, tuple[TrialResult, ...]]:
    """As in the locus CNN paper, the model is not retrained: only its test EEG is filtered.

    Envelopes pass the same filter, or its delay would put them out of step with the EEG.
    """
    results = {}
    for band, edges_hz in BANDS_HZ.items():
        for name, kind in ((f"without {band}", "bandstop"), (f"{band} alone", "bandpass")):
            sections = signal.butter(4, edges_hz, kind, fs=model.card.front_end.rate_hz, output="sos")
            filtered = []
            for example in examples:
                samples = signal.sosfilt(sections, example.samples, axis=0).astype(np.float32)
                filtered.append(replace(example, samples=samples))
            results[name] = tuple(scoring.score_trials(model, filtered, window_s))
    return results


def _switches(model: Model, examples: list[Example], windows_s: tuple[float, ...]) -> Switches | None:
    longest_s = max(scoring.CONTROL_WINDOW_S, windows_s[0])
    short_windows_s = [window_s for window_s in windows_s if window_s <= longest_s]
    posteriors = scoring.switching_posteriors(model, examples, short_windows_s)
    if not posteriors:
        return None
    p_left = {}
    for window_s, values in posteriors.p_left.items():
        p_left[str(window_s)] = tuple(values.astype(float).round(5).tolist())
    return Switches(posteriors.hop_s, tuple(posteriors.sides.tolist()), p_left)


def _test_subject(job: Job, model: Model, examples: list[Example]) -> SubjectResult:
    judged_s = judged_window_s(job.entry, job.windows_s)
    windows = {str(window_s): tuple(scoring.score_trials(model, examples, window_s)) for window_s in job.windows_s}
    result = SubjectResult(windows)
    if job.bands:
        result = replace(result, bands=_band_results(model, examples, judged_s))
    if job.controllers and job.entry.shift_tested:
        result = replace(result, shifted=shifted_sums(model, examples, judged_s))
    if job.controllers:
        result = replace(result, switches=_switches(model, examples, job.windows_s))
    return result


@memory.reported("Run again, with fewer --jobs or a higher memory limit, to resume.")
def run_job(job: Job, cache: Path) -> dict[str, Any]:
    """A `JobResult` as plain data."""
    train, test = job.fold.select(load_trials(job.trials, cache))
    view = job.view
    if job.data and job.entry.electrodes:
        view = choose_electrodes(train, view, job.entry.electrodes, job.entry.kind.needs_sides)
        train, test = job.fold.select(filter_again(job.trials, job.data, view, job.entry.kind.needs_sides))
    model, weights = job.entry.fit(train, view, job.seed)
    subjects = {}
    for subject in dict.fromkeys(one.subject for one in test):
        subjects[subject] = _test_subject(job, model, [one for one in test if one.subject == subject])
    channel_map = None
    if weights is not None:
        by_label = dict(zip(view.channels, weights.tolist(), strict=True))
        channel_map = tuple(by_label.get(label, 0.0) for label in job.view.channels)
    result = JobResult(
        subjects=subjects,
        training_mean=float(np.mean([one.target for one in train])),
        channel_map=channel_map,
        electrodes=view.channels if job.data else (),
    )
    content: dict[str, Any] = plain(result)
    return content
