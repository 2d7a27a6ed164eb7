"""`train`: validate on whole held-out trials, tune the controllers, then fit on everything."""

from dataclasses import fields, replace
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from aadstream import __version__
from aadstream.control.mesd import mesd
from aadstream.control.tuning import SHORTEST_WINDOW_S
from aadstream.decoding.card import CurvePoint, ModelCard
from aadstream.decoding.model import Model
from aadstream.errors import InputError, check_range, choose
from aadstream.files.outputs import check_new_file, replacing
from aadstream.progress import Progress, no_progress
from aadstream.recordings.recording import Recording
from aadstream.schema import plain
from aadstream.settings.learning import MethodSettings
from aadstream.training import scoring, statistics
from aadstream.training.controllers import tune
from aadstream.training.data import Data, read_each
from aadstream.training.electrodes import choose_electrodes
from aadstream.training.examples import Example, View, check_size
from aadstream.training.export import with_card
from aadstream.training.foreign.dry_run import dry_run
from aadstream.training.foreign.given_network import GivenNetwork
from aadstream.training.method import Method
from aadstream.training.shift_test import shifted_p_value, shifted_sums
from aadstream.training.splits import LEAKY, SPLITS, Fold, check_folds

FOLDS = 5

HeldOut = list[tuple[Model, list[Example], float]]
"""For each fold: its model, the trials that it has not seen, and the mean target of those that it has."""


def _validate_side(card: ModelCard, held_out: HeldOut, method: Method, progress: Progress) -> ModelCard:
    tested = [example for _, examples, _ in held_out for example in examples]
    wanted = sorted({*scoring.WINDOWS_S, card.min_window_s})
    results = {
        window_s: [
            result for model, examples, _ in held_out for result in scoring.score_trials(model, examples, window_s)
        ]
        for window_s in scoring.possible_windows(card, tested, wanted)
    }
    curve = {window_s: scoring.accuracy(some) for window_s, some in results.items() if some}
    if not curve:
        raise InputError("No held-out trial has a clean window. Give longer trials, and check the EEG's quality.")
    judged_s = min(curve, key=lambda window_s: abs(window_s - method.window_s))
    if method.shift_tested:
        p_value = shifted_p_value([shifted_sums(model, examples, judged_s) for model, examples, _ in held_out])
    else:
        p_value = statistics.side_p_value(results[judged_s])
    point = mesd(list(curve), list(curve.values()))
    windows_s = {w for w in curve if SHORTEST_WINDOW_S <= w <= scoring.CONTROL_WINDOW_S}
    windows_s = windows_s or {min(curve, key=lambda window_s: abs(window_s - 1))}
    if point and method.false_switches is None:
        windows_s.add(point.window_s)
    stretch_s = float(np.clip(3 * point.mesd_s if point else 0, scoring.STRETCH_S, 120))
    parts = []
    for index, (model, examples, _) in enumerate(held_out):
        progress("Tuning the controllers", index / len(held_out))
        parts.append(scoring.switching_posteriors(model, examples, sorted(windows_s), stretch_s))
    return replace(
        card,
        curve=tuple(CurvePoint(*entry) for entry in curve.items()),
        above_chance=p_value < statistics.ALPHA and curve[judged_s] > 0.5,
        p_value=p_value,
        shift_tested=method.shift_tested,
        mesd_s=point.mesd_s if point else None,
        controllers=tune(point, scoring.chain_posteriors([part for part in parts if part]), method.aims),
        caution=method.aims.caution,
        false_switch_limit=method.false_switches,
    )


def _validate_score(card: ModelCard, held_out: HeldOut) -> ModelCard:
    errors = [
        (abs(result.mean_output - result.target), abs(mean - result.target))
        for model, examples, mean in held_out
        for result in scoring.score_trials(model, examples, card.min_window_s)
    ]
    ours, guessing = [error for error, _ in errors], [error for _, error in errors]
    p_value = statistics.wilcoxon_p_value(ours, guessing, "less")
    return replace(
        card,
        above_chance=p_value < statistics.ALPHA,
        p_value=p_value,
        mae=float(np.mean(ours)),
        mean_guess_mae=float(np.mean(guessing)),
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
    code = method.code  # now, because its file may be edited while it trains
    sizes: dict[int, int] = {}

    def cut(index: int, recording: Recording, view: View) -> list[Example]:
        some = data.examples(recording, view, method.kind.task, method.kind.needs_sides)
        sizes[index] = sum(one.samples.nbytes for one in some)
        check_size(sum(sizes.values()))
        nameless = str(index) if "subject" in split else ""
        return [replace(one, run=str(index), subject=one.subject or nameless) for one in some]

    def fit(fold: Fold) -> tuple[Model, list[Example], list[Example]]:
        """The model, the trials that it has seen, and the others."""
        its_view, its_examples = view, examples
        if method.electrodes:
            its_view = choose_electrodes(fold.select(examples)[0], view, method.electrodes, method.kind.needs_sides)
            its_examples = [one for index, source in enumerate(sources) for one in cut(index, source.read(), its_view)]
        seen, unseen = fold.select(its_examples)
        return method.fit(seen, its_view, seed)[0], seen, unseen

    found, each = read_each(
        sources, lambda at, one, so_far: cut(at, one, method.view(so_far.channels, so_far.cap)), progress
    )
    view, examples = method.view(found.channels, found.cap), [one for some in each for one in some]
    label_facts = data.label_facts()
    folds = make_folds(examples, FOLDS) if examples else []
    check_folds(folds, examples, split, method.kind.task)
    progress("Checking the decoder", 0)
    given = isinstance(method, GivenNetwork)
    method = method.settled(view) if isinstance(method, GivenNetwork) else dry_run(method, view)
    held_out: HeldOut = []
    for index, fold in enumerate(folds):
        progress("Measuring the network" if given else "Training and validating", index / len(folds))
        model, seen, unseen = fit(fold)
        held_out.append((model, unseen, float(np.mean([one.target for one in seen]))))
    card = method.card(view)
    card = _validate_side(card, held_out, method, progress) if card.task == "side" else _validate_score(card, held_out)
    progress("Writing the model" if given else "Training on all trials", 0)
    model, seen, _ = fit(Fold("all", tuple(range(len(examples))), ()))
    provenance: dict[str, Any] = {
        "recordings": [source.path.name for source in sources],
        "fingerprints": found.fingerprints,
        "trials": len(examples),
        "seconds": sum(map(len, examples)) / view.front_end.rate_hz,
        "method": MethodSettings(**{one.name: getattr(method, one.name) for one in fields(MethodSettings)}),
        **code,
        **label_facts,
        "split": split,
        "folds": len(folds),
        "seed": seed,
        "versions": {"aadstream": __version__} | {name: metadata.version(name) for name in ("torch", "onnx")},
    }
    card = replace(card, channels=model.card.channels, positions=model.card.positions)
    card = replace(card, simulated=found.simulated, provenance=plain(provenance))
    with replacing(out) as scratch:
        scratch.write_bytes(with_card(method.export(model, seen), card))
    return card
