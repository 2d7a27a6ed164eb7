"""`train`: validate on whole held-out trials, tune the controllers, then fit on everything."""

from dataclasses import fields, replace
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from aadstream import __version__
from aadstream.control.mesd import mesd
from aadstream.control.tuning import SHORT_WINDOW_ACCURACY, SHORT_WINDOW_S
from aadstream.decoding.card import ALPHA, CurvePoint, ModelCard
from aadstream.decoding.model import Model
from aadstream.errors import InputError, check_range, choose
from aadstream.files.outputs import check_new_file, replacing
from aadstream.progress import Progress, no_progress
from aadstream.recordings.recording import Recording
from aadstream.schema import plain
from aadstream.settings.learning import MethodSettings
from aadstream.training import scoring, statistics
from aadstream.training.controllers import tune
from aadstream.training.data import Data, Survey, read_each
from aadstream.training.electrodes import choose_electrodes
from aadstream.training.examples import Example, View, check_size
from aadstream.training.export import with_card
from aadstream.training.foreign.dry_run import dry_run
from aadstream.training.foreign.given_network import GivenNetwork
from aadstream.training.method import Method, warn_of_unused_options
from aadstream.training.shift_test import shifted_p_value, shifted_sums
from aadstream.training.splits import LEAKY, SPLITS, Fold, check_folds

FOLDS = 5
_LEANS = (
    "Its output follows the attended side, but leans so far to one side that half of its answers or more are wrong."
)


class HeldOut(NamedTuple):
    """One fold, once it is fitted."""

    model: Model
    examples: list[Example]
    """The trials that the model has not seen."""
    training_mean: float
    """The mean target of those that it has."""


def _control_windows(curve: dict[float, float]) -> set[float]:
    """The windows that a controller might use, of those whose accuracy is known."""
    windows_s = set()
    for window_s, accuracy in curve.items():
        too_short = window_s < SHORT_WINDOW_S and accuracy < SHORT_WINDOW_ACCURACY
        if window_s <= scoring.CONTROL_WINDOW_S and not too_short:
            windows_s.add(window_s)
    return windows_s or {min(curve, key=lambda window_s: abs(window_s - 1))}


def _validate_side(card: ModelCard, held_out: list[HeldOut], method: Method, progress: Progress) -> ModelCard:
    tested = []
    for fold in held_out:
        tested += fold.examples
    wanted = sorted({*scoring.WINDOWS_S, card.min_window_s})
    results: dict[float, list[scoring.TrialResult]] = {}
    for window_s in scoring.possible_windows(card, tested, wanted):
        results[window_s] = []
        for fold in held_out:
            results[window_s] += scoring.score_trials(fold.model, fold.examples, window_s)
    curve = {window_s: scoring.accuracy(trials) for window_s, trials in results.items() if trials}
    if not curve:
        raise InputError("No held-out trial has a clean window. Give longer trials, and check the EEG's quality.")
    judged_s = min(curve, key=lambda window_s: abs(window_s - method.window_s))
    if method.shift_tested:
        evidence_p_value = shifted_p_value([shifted_sums(fold.model, fold.examples, judged_s) for fold in held_out])
    else:
        evidence_p_value = statistics.side_p_value(results[judged_s])
    p_value = statistics.verdict_p_value(results[judged_s], evidence_p_value)
    leans = statistics.leans(results[judged_s], evidence_p_value)
    point = mesd(list(curve), list(curve.values()))
    windows_s = _control_windows(curve)
    if point and method.false_switches is None:
        windows_s.add(point.window_s)
    stretch_s = float(np.clip(3 * point.mesd_s if point else 0, scoring.STRETCH_S, 120))
    parts = []
    for index, fold in enumerate(held_out):
        progress("Tuning the controllers", index / len(held_out))
        posteriors = scoring.switching_posteriors(fold.model, fold.examples, sorted(windows_s), stretch_s)
        if posteriors:
            parts.append(posteriors)
    return replace(
        card,
        curve=tuple(CurvePoint(*entry) for entry in curve.items()),
        above_chance=p_value < ALPHA,
        p_value=p_value,
        shift_tested=method.shift_tested,
        mesd_s=point.mesd_s if point else None,
        controllers=tune(point, scoring.chain_posteriors(parts), method.aims),
        caution=method.aims.caution,
        false_switch_limit=method.false_switches,
        provenance={"diagnosis": [_LEANS]} if leans else {},
    )


def _validate_score(card: ModelCard, held_out: list[HeldOut]) -> ModelCard:
    model_errors = []
    guess_errors = []
    for fold in held_out:
        for result in scoring.score_trials(fold.model, fold.examples, card.min_window_s):
            model_errors.append(abs(result.mean_output - result.target))
            guess_errors.append(abs(fold.training_mean - result.target))
    p_value = statistics.wilcoxon_p_value(model_errors, guess_errors, "less")
    return replace(
        card,
        above_chance=p_value < ALPHA,
        p_value=p_value,
        mae=float(np.mean(model_errors)),
        mean_guess_mae=float(np.mean(guess_errors)),
    )


def train(
    data: Data,
    out: Path,
    method: Method,
    *,
    split: str = "trial",
    seed: int = 0,
    force: bool = False,
    progress: Progress = no_progress,
) -> ModelCard:
    """Write the model, even one that is not above chance: its card says so wherever it is used."""
    make_folds = choose("split", split, {name: one for name, one in SPLITS.items() if name != LEAKY})
    check_range("The seed", seed, 0, 2**32 - 1)
    sources = data.sources()
    check_new_file(out, force, [*(source.path for source in sources), *method.inputs()])
    warn_of_unused_options([method])
    code = method.code  # now, because its file may be edited while it trains
    sizes: dict[int, int] = {}

    def cut(index: int, recording: Recording, view: View) -> list[Example]:
        trials = data.examples(recording, view, method.kind.task, method.kind.needs_sides)
        sizes[index] = sum(trial.samples.nbytes for trial in trials)
        check_size(sum(sizes.values()))
        default_subject = str(index) if "subject" in split else ""
        return [replace(trial, run=str(index), subject=trial.subject or default_subject) for trial in trials]

    def cut_shared_channels(index: int, recording: Recording, survey: Survey) -> list[Example]:
        return cut(index, recording, method.view(survey.channels, survey.cap))

    def fit(fold: Fold) -> tuple[Model, list[Example], list[Example]]:
        """The model, the trials that it has seen, and the others."""
        fold_view = view
        fold_examples = examples
        if method.electrodes:
            seen, _ = fold.select(examples)
            fold_view = choose_electrodes(seen, view, method.electrodes, method.kind.needs_sides)
            fold_examples = []
            for index, source in enumerate(sources):
                fold_examples += cut(index, source.read(), fold_view)
        seen, unseen = fold.select(fold_examples)
        model, _ = method.fit(seen, fold_view, seed)
        return model, seen, unseen

    survey, by_recording = read_each(sources, cut_shared_channels, progress)
    view = method.view(survey.channels, survey.cap)
    examples: list[Example] = []
    for trials in by_recording:
        examples += trials
    label_facts = data.label_facts()
    folds = make_folds(examples, FOLDS) if examples else []
    check_folds(folds, examples, split, method.kind.task)
    progress("Checking the decoder", 0)
    given = isinstance(method, GivenNetwork)
    method = method.settled(view, examples) if isinstance(method, GivenNetwork) else dry_run(method, view)
    held_out = []
    for index, fold in enumerate(folds):
        progress("Measuring the network" if given else "Training and validating", index / len(folds))
        model, seen, unseen = fit(fold)
        training_mean = float(np.mean([trial.target for trial in seen]))
        held_out.append(HeldOut(model, unseen, training_mean))
    card = method.card(view)
    card = _validate_side(card, held_out, method, progress) if card.task == "side" else _validate_score(card, held_out)
    findings = method.findings(card) if isinstance(method, GivenNetwork) else card.provenance
    progress("Writing the model" if given else "Training on all trials", 0)
    model, seen, _ = fit(Fold("all", train=tuple(range(len(examples))), test=()))
    provenance: dict[str, Any] = {
        "recordings": [source.path.name for source in sources],
        "fingerprints": survey.fingerprints,
        "trials": len(examples),
        "seconds": sum(map(len, examples)) / view.front_end.rate_hz,
        "method": MethodSettings(**{one.name: getattr(method, one.name) for one in fields(MethodSettings)}),
        **code,
        **findings,
        **label_facts,
        "split": split,
        "folds": len(folds),
        "seed": seed,
        "versions": {"aadstream": __version__} | {name: metadata.version(name) for name in ("torch", "onnx")},
    }
    card = replace(card, channels=model.card.channels, positions=model.card.positions)
    card = replace(card, simulated=survey.simulated, provenance=plain(provenance))
    with replacing(out) as scratch:
        scratch.write_bytes(with_card(method.export(model, seen), card))
    return card
