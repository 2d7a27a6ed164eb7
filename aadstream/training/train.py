"""`train`: validate on whole held-out trials, tune the controllers, then fit on everything."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from aadstream import __version__
from aadstream.common import Progress, no_progress
from aadstream.control.mesd import mesd
from aadstream.decoding.card import CurvePoint, ModelCard
from aadstream.decoding.model import Model
from aadstream.errors import InputError, check_range, choose
from aadstream.io.caps import label_key, positions
from aadstream.io.envelopes import with_envelopes
from aadstream.io.labels import Labels, load_labels
from aadstream.io.outputs import check_new_file, replacing
from aadstream.io.reading import Reading
from aadstream.io.recording import Recording, SourceOptions
from aadstream.io.sources import Source, find_sources
from aadstream.settings import plain
from aadstream.training import scoring, statistics
from aadstream.training.controllers import tune
from aadstream.training.examples import Example, View, check_size, cut_examples, labelled_stretches
from aadstream.training.export import with_card
from aadstream.training.method import Method
from aadstream.training.splits import LEAKY, SPLITS, check_folds

FOLDS = 5
log = logging.getLogger(__name__)

HeldOut = list[tuple[Model, list[Example], float]]
"""For each fold: its model, the trials that it has not seen, and the mean target of those that it has."""


@dataclass(frozen=True)
class Data:
    """Which recordings, and how to read them."""

    paths: tuple[Path, ...]
    options: SourceOptions = field(default_factory=SourceOptions)
    labels: Labels = field(default_factory=load_labels)
    talkers: tuple[Path, Path] | None = None

    @classmethod
    def of(cls, paths: Sequence[Path], reading: Reading) -> "Data":
        return cls(tuple(paths), reading.source_options(), reading.load_labels(), reading.talkers)

    def sources(self) -> list[Source]:
        sources = find_sources(self.paths, self.options)
        if self.labels.table is not None and len(sources) > 1:
            raise InputError("--labels describes one recording, but several are given. Use their own events.")
        return sources

    def examples(self, recording: Recording, view: View, task: str) -> list[Example]:
        stretches = labelled_stretches(recording, self.labels, task)
        if view.envelope:
            recording = with_envelopes(recording, view.envelope, self.talkers)
        return cut_examples(recording, stretches, view)


@dataclass(frozen=True)
class Survey:
    """What a first pass over the recordings found."""

    channels: tuple[str, ...]
    other_channels: tuple[str, ...]
    cap: str
    simulated: bool
    fingerprints: tuple[str, ...]


def survey(sources: Sequence[Source], progress: Progress) -> Survey:
    """The channels that all recordings share. Only one recording is in memory at a time."""
    found = []
    for index, source in enumerate(sources):
        progress("Reading", index / len(sources))
        recording = source.read()
        for warning in recording.warnings:
            log.warning("%s", warning)
        found.append(
            Survey(
                recording.channels,
                recording.other_channels,
                recording.cap,
                recording.simulated,
                (recording.fingerprint(),),
            )
        )
        del recording
    fingerprints = [one.fingerprints[0] for one in found]
    for index, fingerprint in enumerate(fingerprints):
        if (first := fingerprints.index(fingerprint)) < index:
            raise InputError(
                f"{sources[index].path} starts with the same EEG as {sources[first].path}. Give one of them."
            )
    shared = set.intersection(*({label_key(label) for label in one.channels + one.other_channels} for one in found))
    channels, others = (
        tuple(n for n in names if label_key(n) in shared) for names in (found[0].channels, found[0].other_channels)
    )
    dropped = sorted({label for one in found for label in one.channels if label_key(label) not in shared})
    if len(channels) < max(2, max(len(one.channels) for one in found) // 2):
        raise InputError(
            f"The recordings share only {len(channels)} EEG channels. Give recordings of one cap, with at least two "
            "channels, or name the channels with --channels."
        )
    if dropped:
        log.warning("Not every recording has %s, so these channels are left out.", ", ".join(dropped))
    return Survey(channels, others, found[0].cap, any(one.simulated for one in found), tuple(fingerprints))


def _validate_side(card: ModelCard, held_out: HeldOut, method: Method, progress: Progress) -> ModelCard:
    tested = [example for _, examples, _ in held_out for example in examples]
    wanted = sorted({*scoring.WINDOWS_S, card.min_window_s})
    results = {
        window_s: [
            result for model, examples, _ in held_out for result in scoring.score_trials(model, examples, window_s)
        ]
        for window_s in scoring.possible_windows(card.min_window_s, tested, card.front_end.rate_hz, wanted)
    }
    curve = {window_s: scoring.accuracy(some) for window_s, some in results.items() if some}
    if not curve:
        raise InputError("No held-out trial has a clean window. Give longer trials, and check the EEG's quality.")
    judged = results[min(curve, key=lambda window_s: abs(window_s - method.window_s))]
    point = mesd(list(curve), list(curve.values()))
    windows_s = {w for w in curve if w <= max(scoring.CONTROL_WINDOW_S, min(curve))} | {
        point.window_s if point else min(curve)
    }
    stretch_s = float(np.clip(3 * point.mesd_s if point else 0, scoring.STRETCH_S, 120))
    parts = []
    for index, (model, examples, _) in enumerate(held_out):
        progress("Tuning the controllers", index / len(held_out))
        parts.append(scoring.switching_posteriors(model, examples, sorted(windows_s), stretch_s))
    return replace(
        card,
        curve=tuple(CurvePoint(*entry) for entry in curve.items()),
        above_chance=statistics.above_chance(judged),
        p_value=statistics.side_p_value(judged),
        mesd_s=point.mesd_s if point else None,
        controllers=tune(point, scoring.chain_posteriors([part for part in parts if part])),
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
    check_new_file(out, force, [source.path for source in sources])
    found = survey(sources, progress)
    view = method.view(found.channels, positions(found.channels, found.cap))
    examples: list[Example] = []
    for index, source in enumerate(sources):
        progress("Filtering", index / len(sources))
        some = data.examples(source.read(), view, method.kind.task)
        examples += [
            replace(one, run=str(index), subject=one.subject or (str(index) if "subject" in split else ""))
            for one in some
        ]
        check_size(sum(example.samples.nbytes for example in examples))
    folds = make_folds(examples, FOLDS) if examples else []
    check_folds(folds, examples, split, method.kind.task)
    held_out: HeldOut = []
    for index, fold in enumerate(folds):
        progress("Training and validating", index / len(folds))
        seen, unseen = fold.select(examples)
        held_out.append((method.fit(seen, view, seed)[0], unseen, float(np.mean([one.target for one in seen]))))
    card = method.card(view)
    card = _validate_side(card, held_out, method, progress) if card.task == "side" else _validate_score(card, held_out)
    progress("Training on all trials", 0)
    provenance: dict[str, Any] = {
        "recordings": [source.path.name for source in sources],
        "fingerprints": found.fingerprints,
        "trials": len(examples),
        "seconds": sum(map(len, examples)) / view.front_end.rate_hz,
        "method": method,
        "split": split,
        "folds": len(folds),
        "seed": seed,
        "versions": {"aadstream": __version__} | {name: metadata.version(name) for name in ("torch", "onnx")},
    }
    card = replace(card, simulated=found.simulated, provenance=plain(provenance))
    with replacing(out) as scratch:
        scratch.write_bytes(with_card(method.fit(examples, view, seed)[0].content, card))
    return card
