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
AUDITS = ACROSS, WITHIN, SHUFFLED, SHUFFLED_WITHIN, EYES = "across", "within", "shuffled", "shuffled-within", "eyes"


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
        fold, tested = self.fold, (self.windows_s, self.bands, self.controllers)
        return digest(
            [
                self.entry,
                self.seed,
                fold.within,
                [[self.trials[i] for i in part] for part in (fold.train, fold.test)],
                tested,
            ]
        )


@dataclass(frozen=True)
class Switches:
    """`Posteriors`, as JSON holds them."""

    hop_s: float
    sides: tuple[int, ...]
    p_left: dict[str, tuple[float | None, ...]]

    def posteriors(self) -> Posteriors:
        return Posteriors(
            self.hop_s, np.array(self.sides), {float(w): np.array(p, float) for w, p in self.p_left.items()}
        )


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
    subjects = dict.fromkeys(one.subject for one in stored)
    together = entry.is_pooled or "subject" in split
    for trials in [stored] if together else [tuple(one for one in stored if one.subject == name) for name in subjects]:
        examples = [one.outline() for one in trials]
        folds = SPLITS[split](examples, experiment.fold_count) if examples else []
        check_folds(folds, examples, split, experiment.task)
        yield from ((fold, trials) for fold in folds)


def _shuffled(stored: tuple[Stored, ...]) -> tuple[Stored, ...]:
    """Within each subject, so that every subject keeps both sides."""
    targets: dict[int, float] = {}
    for number, subject in enumerate(dict.fromkeys(one.subject for one in stored)):
        own = [index for index, one in enumerate(stored) if one.subject == subject]
        targets.update(zip(own, shuffle_labels([stored[index].target for index in own], number), strict=True))
    return tuple(replace(one, target=targets[index]) for index, one in enumerate(stored))


def plan_jobs(experiment: Experiment, index: Index) -> list[Job]:
    jobs: list[Job] = []
    for entry in experiment.entries:
        view, listed = view_of(entry, index.found), entry in experiment.decoders
        stored, card = index.trials[digest(view)], entry.card(view)
        shortest_s, own_length = card.min_window_s, entry.kind.min_window_s is None or entry.fixed_window
        check_count(entry.electrodes or 0, view)
        wanted = (
            [shortest_s]
            if experiment.task == "score"
            else sorted({*experiment.windows} | ({shortest_s} if own_length else set()))
        )
        outlines = [one.outline() for one in stored]
        windows_s = tuple(scoring.possible_windows(card, outlines, wanted) if stored else ())
        if not windows_s:
            raise InputError(
                f"No window fits both {entry.label} (from {shortest_s:g} s) and the trials. Change --windows."
            )
        if experiment.windows != scoring.WINDOWS_S and (dropped := [w for w in wanted if w not in windows_s]):
            log.warning("%s is not tested at %s s: too short for it, or too long for the trials.", entry.label, dropped)
        for split in experiment.splits:
            for fold, trials in _folds(entry, split, stored, experiment):
                for seed in range(experiment.seeds):
                    extras = experiment.task == "side" and not seed and listed
                    bands = extras and experiment.bands and split == experiment.splits[0]
                    jobs.append(Job(entry, MAIN, split, fold, seed, view, trials, windows_s, bands, extras))
        if experiment.audit and experiment.task == "side" and listed:
            jobs += _audit_jobs(experiment, entry, index, (judged_window_s(entry, windows_s),))
    data = assemble(Data, flat_values(experiment))
    return [replace(job, data=data) if job.entry.electrodes else job for job in jobs]


def honest_split(experiment: Experiment) -> str:
    return next((split for split in experiment.splits if split != LEAKY), "trial")


def _audit_jobs(experiment: Experiment, entry: Entry, index: Index, windows_s: tuple[float, ...]) -> Iterator[Job]:
    split, view = honest_split(experiment), view_of(entry, index.found)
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
        eyes = view_of(entry, index.found, eyes=True)
        audits.append(
            (EYES, replace(entry, artifact_filter=False, electrodes=None), split, eyes, index.trials[digest(eyes)])
        )
    for purpose, method, its_split, its_view, its_trials in audits:
        with contextlib.suppress(InputError):  # too few trials for this check: the report says so
            folds = list(_folds(method, its_split, its_trials, experiment))
            yield from (Job(method, purpose, its_split, fold, 0, its_view, trials, windows_s) for fold, trials in folds)


def _band_results(model: Model, examples: list[Example], window_s: float) -> dict[str, tuple[TrialResult, ...]]:
    """As in the locus CNN paper, the model is not retrained: only its test EEG is filtered.

    Envelopes pass the same filter, or its delay would put them out of step with the EEG.
    """
    results = {}
    for band, edges_hz in BANDS_HZ.items():
        for name, kind in ((f"without {band}", "bandstop"), (f"{band} alone", "bandpass")):
            sections = signal.butter(4, edges_hz, kind, fs=model.card.front_end.rate_hz, output="sos")
            filtered = [
                replace(one, samples=signal.sosfilt(sections, one.samples, axis=0).astype(np.float32))
                for one in examples
            ]
            results[name] = tuple(scoring.score_trials(model, filtered, window_s))
    return results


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
        own = [one for one in test if one.subject == subject]
        result = SubjectResult({str(w): tuple(scoring.score_trials(model, own, w)) for w in job.windows_s})
        if job.bands:
            result = replace(result, bands=_band_results(model, own, judged_window_s(job.entry, job.windows_s)))
        if job.controllers and job.entry.shift_tested:
            result = replace(result, shifted=shifted_sums(model, own, judged_window_s(job.entry, job.windows_s)))
        short_s = [w for w in job.windows_s if w <= max(scoring.CONTROL_WINDOW_S, job.windows_s[0])]
        if job.controllers and (found := scoring.switching_posteriors(model, own, short_s)):
            p_left = {str(w): tuple(p.astype(float).round(5).tolist()) for w, p in found.p_left.items()}
            result = replace(result, switches=Switches(found.hop_s, tuple(found.sides.tolist()), p_left))
        subjects[subject] = result
    by_label = {} if weights is None else dict(zip(view.channels, weights.tolist(), strict=True))
    channel_map = tuple(by_label.get(label, 0.0) for label in job.view.channels) if by_label else None
    mean, electrodes = float(np.mean([one.target for one in train])), view.channels if job.data else ()
    content: dict[str, Any] = plain(JobResult(subjects, mean, channel_map, electrodes))
    return content
