"""Which trials are held out together."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from aadstream.errors import InputError
from aadstream.training.examples import Example, WindowSet

LEAKY = "within-trial"
TRAINING_SHARE = 0.8


@dataclass(frozen=True)
class Fold:
    """Indices of examples. If `within`, both lists are the same, and each trial is cut in two."""

    name: str
    train: tuple[int, ...]
    test: tuple[int, ...]
    within: bool = False

    def select(self, examples: Sequence[Example]) -> tuple[list[Example], list[Example]]:
        train, test = ([examples[index] for index in indices] for indices in (self.train, self.test))
        if self.within:
            train = [one.part(0, int(TRAINING_SHARE * len(one))) for one in train]
            test = [one.part(int(TRAINING_SHARE * len(one)), len(one)) for one in test]
        return train, test


def _hold_out(keys: Sequence[str | None]) -> list[Fold]:
    """A fold for each key. Examples with None are only ever trained on."""
    folds = []
    for name in dict.fromkeys(key for key in keys if key is not None):
        train, test = (tuple(i for i, key in enumerate(keys) if (key == name) == held) for held in (False, True))
        folds.append(Fold(name, train, test))
    return folds


def by_trial(examples: Sequence[Example], folds: int) -> list[Fold]:
    """Neighbouring trials are held out together, each side shared out evenly.

    Trials of one stimulus, such as a story and its repetition, stay together.
    """
    groups: dict[object, list[int]] = defaultdict(list)
    for index, one in enumerate(examples):
        groups[(one.subject, one.stimulus.name) if one.stimulus.name else index].append(index)
    sides = {one.target for one in examples} <= {0.0, 1.0}
    strata: dict[object, list[list[int]]] = defaultdict(list)
    for members in groups.values():
        kinds = frozenset(examples[index].target for index in members)
        strata[examples[members[0]].subject, kinds if sides and len(kinds) == 1 else None].append(members)
    count = min(folds, max(len(stratum) for stratum in strata.values()))
    keys: list[str | None] = [None] * len(examples)
    for stratum in strata.values():
        for rank, members in enumerate(stratum):
            for index in members:
                keys[index] = str(rank * count // len(stratum) + 1)
    return sorted(_hold_out(keys), key=lambda fold: int(fold.name))


def by_run(examples: Sequence[Example], folds: int) -> list[Fold]:
    return _hold_out([one.run for one in examples])


def by_subject(examples: Sequence[Example], folds: int) -> list[Fold]:
    return _hold_out([one.subject for one in examples])


def by_story_and_speaker(examples: Sequence[Example], folds: int) -> list[Fold]:
    """Holds out each story whose speaker tells no other, as the locus CNN paper does."""
    if not all(one.stimulus.story for one in examples):
        raise InputError("The story-speaker split needs a data set that names its stories. Use --split trial.")
    stories = defaultdict(set)
    for one in examples:
        stories[one.stimulus.speaker].add(one.stimulus.story)
    keys = [one.stimulus.story if len(stories[one.stimulus.speaker]) == 1 else None for one in examples]
    return sorted(_hold_out(keys), key=lambda fold: fold.name)


def by_subject_story_and_speaker(examples: Sequence[Example], folds: int) -> list[Fold]:
    crossed = (
        Fold(f"{a.name}/{b.name}", tuple(sorted({*a.train} & {*b.train})), tuple(sorted({*a.test} & {*b.test})))
        for a in by_subject(examples, folds)
        for b in by_story_and_speaker(examples, folds)
    )
    return [fold for fold in crossed if fold.test]


def within_trial(examples: Sequence[Example], folds: int) -> list[Fold]:
    """Leaky: a decoder can score by recognising the trial. It is here to be compared against."""
    everything = tuple(range(len(examples)))
    return [Fold("1", everything, everything, within=True)]


SPLITS: dict[str, Callable[[Sequence[Example], int], list[Fold]]] = {
    "trial": by_trial,
    "run": by_run,
    "story-speaker": by_story_and_speaker,
    "subject": by_subject,
    "subject-story-speaker": by_subject_story_and_speaker,
    LEAKY: within_trial,
}


def check_folds(folds: Sequence[Fold], examples: Sequence[Example], split: str, task: str) -> None:
    """Every fold must have something to learn from."""
    if task == "side" and folds and all({examples[i].target for i in fold.train} == {0, 1} for fold in folds):
        return
    if task != "side" and folds and all(len(fold.train) > 1 for fold in folds):
        return
    left = sum(one.target == 1 for one in examples)
    have = f"{left} left and {len(examples) - left} right trials" if task == "side" else f"{len(examples)} trials"
    raise InputError(
        f"With the {split} split, holding some out leaves too little to train on: there are {have}. "
        "Each part must hold both sides. If each subject attends one side only, give several and --split subject."
    )


def validation_split(examples: Sequence[Example], share: float = 0.15) -> tuple[list[Example], list[Example]]:
    """For choosing an epoch: whole trials where there are enough, and otherwise the end of each."""
    folds = by_trial(examples, round(1 / share))
    if len(examples) >= 12 and len(folds) > 3:
        return folds[len(folds) // 2].select(examples)
    cuts = [int((1 - share) * len(one)) for one in examples]
    pairs = [(one.part(0, cut), one.part(cut, len(one))) for one, cut in zip(examples, cuts, strict=True)]
    return [pair[0] for pair in pairs], [pair[1] for pair in pairs]


def training_and_validation(examples: Sequence[Example], window: int, context: int = 0) -> tuple[WindowSet, WindowSet]:
    training, validation = (WindowSet(part, window, context) for part in validation_split(examples))
    training.require_both_sides()
    return training, validation


def shuffle_labels(targets: Sequence[float], seed: int) -> list[float]:
    """Half of each side's trials change side, so that the new labels say nothing of the old."""
    rng, shuffled = np.random.default_rng([4, seed]), np.array(targets)
    for side in (0, 1):
        members = np.flatnonzero(np.array(targets) == side)
        shuffled[rng.permutation(members)[: len(members) // 2]] = 1 - side
    return [float(value) for value in shuffled]
