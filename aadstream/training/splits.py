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
        train = [examples[index] for index in self.train]
        test = [examples[index] for index in self.test]
        if self.within:
            train = [one.part(0, int(TRAINING_SHARE * len(one))) for one in train]
            test = [one.part(int(TRAINING_SHARE * len(one)), len(one)) for one in test]
        return train, test


def _hold_out(keys: Sequence[str | None]) -> list[Fold]:
    """A fold for each key. Examples with None are only ever trained on."""
    folds = []
    for name in dict.fromkeys(key for key in keys if key is not None):
        train = tuple(index for index, key in enumerate(keys) if key != name)
        test = tuple(index for index, key in enumerate(keys) if key == name)
        folds.append(Fold(name, train, test))
    return folds


def by_trial(examples: Sequence[Example], folds: int) -> list[Fold]:
    """Neighbouring trials are held out together, each side shared out evenly.

    Trials of one stimulus, such as a story and its repetition, stay together.
    """
    groups: dict[object, list[int]] = defaultdict(list)
    for index, one in enumerate(examples):
        group = (one.subject, one.stimulus.name) if one.stimulus.name else index
        groups[group].append(index)
    targets_are_sides = {one.target for one in examples} <= {0.0, 1.0}
    strata: dict[object, list[list[int]]] = defaultdict(list)
    for members in groups.values():
        subject = examples[members[0]].subject
        targets = frozenset(examples[index].target for index in members)
        side = targets if targets_are_sides and len(targets) == 1 else None
        strata[subject, side].append(members)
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
    crossed = []
    for subject in by_subject(examples, folds):
        for story in by_story_and_speaker(examples, folds):
            train = tuple(sorted(set(subject.train) & set(story.train)))
            test = tuple(sorted(set(subject.test) & set(story.test)))
            if test:
                crossed.append(Fold(f"{subject.name}/{story.name}", train, test))
    return crossed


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

    def is_enough(fold: Fold) -> bool:
        if task == "side":
            return {examples[index].target for index in fold.train} == {0, 1}
        return len(fold.train) > 1

    if folds and all(is_enough(fold) for fold in folds):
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
    training = []
    validation = []
    for example in examples:
        cut = int((1 - share) * len(example))
        training.append(example.part(0, cut))
        validation.append(example.part(cut, len(example)))
    return training, validation


def training_and_validation(examples: Sequence[Example], window: int, context: int = 0) -> tuple[WindowSet, WindowSet]:
    training_trials, validation_trials = validation_split(examples)
    training = WindowSet(training_trials, window, context)
    validation = WindowSet(validation_trials, window, context)
    training.require_both_sides()
    return training, validation


def shuffle_labels(targets: Sequence[float], seed: int) -> list[float]:
    """Half of each side's trials change side, so that the new labels say nothing of the old."""
    rng = np.random.default_rng([4, seed])
    shuffled = np.array(targets)
    for side in (0, 1):
        members = np.flatnonzero(np.array(targets) == side)
        changed = rng.permutation(members)[: len(members) // 2]
        shuffled[changed] = 1 - side
    return [float(value) for value in shuffled]
