"""A model on held-out trials, run by onnxruntime as it would be live."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from aadstream.control.posteriors import Posteriors
from aadstream.decoding.card import ModelCard
from aadstream.decoding.model import Model
from aadstream.settings.learning import ComparisonSettings
from aadstream.signals import Array
from aadstream.training.examples import LEAD, Example, WindowSet, join

WINDOWS_S = ComparisonSettings.windows
CONTROL_WINDOW_S = 2.0
"""Controllers are tried on windows up to this long."""
STRETCH_S = 20.0


@dataclass(frozen=True)
class TrialResult:
    target: float
    windows: int
    correct: int
    mean_output: float


def predict(model: Model, windows: WindowSet) -> Array:
    outputs = [np.zeros(0, np.float32)]
    for batch in windows.batches():
        outputs.append(model.network(np.ascontiguousarray(batch[:, :, : model.columns])))
    return np.concatenate(outputs)


def possible_windows(card: ModelCard, examples: Sequence[Example], wanted: Iterable[float]) -> list[float]:
    """Those that the decoder takes, and that fit in at least half of the trials."""
    typical = np.median([len(example) for example in examples])
    return [window_s for window_s in wanted if card.takes(window_s) and card.front_end.samples(window_s) <= typical]


def score_trials(model: Model, examples: Sequence[Example], window_s: float) -> list[TrialResult]:
    """One result for each trial that has a clean window. A posterior of exactly 0.5 is right for neither side."""
    windows = WindowSet(examples, model.card.front_end.samples(window_s), model.card.context_samples)
    values = predict(model, windows)
    results = []
    for trial in np.unique(windows.trials).tolist():
        outputs = values[windows.trials == trial]
        target = examples[trial].target
        correct = int(np.sum((outputs - 0.5) * (target - 0.5) > 0))
        results.append(TrialResult(target, windows=len(outputs), correct=correct, mean_output=float(outputs.mean())))
    return results


def accuracy(results: Sequence[TrialResult]) -> float:
    return sum(result.correct for result in results) / sum(result.windows for result in results)


def _one_side(examples: Sequence[Example], target: float) -> Example | None:
    """All that side's trials end to end, each without its warm-up."""
    trials = []
    for example in examples:
        if example.target == target:
            first_clean = int(np.argmax(example.clean[LEAD:]))
            trials.append(example.part(first_clean, len(example)))
    return join(trials, trials[0], leads=False) if trials else None


def _at_every_hop(model: Model, example: Example, window_s: float) -> Array:
    hop = model.card.front_end.hop_samples
    window = model.card.front_end.samples(window_s)
    skipped = -window % hop
    windows = WindowSet([example.part(skipped, len(example))], window, model.card.context_samples, hop)
    p_left = np.full(len(example) // hop, np.nan, np.float32)
    p_left[(windows.ends - LEAD + skipped) // hop - 1] = predict(model, windows)
    return p_left


def switching_posteriors(
    model: Model, examples: Sequence[Example], windows_s: Iterable[float], stretch_s: float = STRETCH_S
) -> Posteriors | None:
    """Held-out EEG spliced so that the side changes about every `stretch_s`, and decoded at every hop.

    The EEG is spliced, not the posteriors, so a long window pays for straddling each change. If only one
    side is held out, its stretch stands alone, for `chain_posteriors` to pair with another fold's.
    """
    front_end = model.card.front_end
    hop = front_end.hop_samples
    sides = []
    for target in (1, 0):
        side = _one_side(examples, target)
        if side:
            sides.append(side)
    length = min(map(len, sides), default=0)
    count = max(1, round(length / front_end.samples(stretch_s))) if len(sides) == 2 else 1
    size = length // count // hop * hop
    if not size:
        return None
    stretches = []
    for index in range(count):
        for side in sides:
            stretches.append(side.part(index * size, (index + 1) * size))
    spliced = join(stretches, sides[0], leads=False)
    labels = np.repeat([1 if stretch.target else -1 for stretch in stretches], size // hop)
    p_left = {window_s: _at_every_hop(model, spliced, window_s) for window_s in windows_s}
    return Posteriors(front_end.hop_s, labels, p_left)


def chain_posteriors(parts: Sequence[Posteriors]) -> Posteriors:
    """End to end, ordered so that every joint is a switch where that can be."""
    only_left = [part for part in parts if (part.sides == 1).all()]
    only_right = [part for part in parts if (part.sides == -1).all()]
    both_sides = [part for part in parts if np.ptp(part.sides)]
    alternating = []
    for pair in itertools.zip_longest(only_left, only_right):
        alternating += [part for part in pair if part]
    parts = both_sides + alternating
    p_left = {}
    for window_s in parts[0].p_left:
        p_left[window_s] = np.concatenate([part.p_left[window_s] for part in parts])
    *joints, total = itertools.accumulate(len(part.sides) for part in parts)
    middle = min(joints, key=lambda joint: abs(joint - total / 2), default=0)
    return Posteriors(parts[0].hop_s, np.concatenate([part.sides for part in parts]), p_left, middle)
