"""Gives each trial a condition and a place in the session, from the participant's ID alone."""

import itertools
import random
import re
import zlib
from collections import Counter
from dataclasses import replace

from aadstream.study.protocol import CuedTrial, Protocol

_BEFORE_THE_NUMBER = ("p|pp|vp|sub|subj|subject|participant|listener|id", "s")
"""The likeliest first, since an s may also stand for a session or a site."""


def participant_number(participant: str) -> int:
    """So that P01, P02... follow each other, also as P01_s1 or site2_P01. An ID with no digits gets any number."""
    for words in _BEFORE_THE_NUMBER:
        match = re.search(rf"(?<![a-z])(?:{words})[-_ ]?(\d+)", participant.lower())
        if match:
            return int(match[1])
    digits = re.findall(r"\d+", participant)
    return int(digits[-1]) if digits else zlib.crc32(participant.encode())


def _shuffled(trials: list[CuedTrial], participant: str) -> tuple[int, ...]:
    """The trials' numbers. Each block keeps its place."""
    chance = random.Random(participant)
    order = []
    for _, block in itertools.groupby(trials, key=lambda trial: trial.section):
        numbers = [trial.number for trial in block]
        order += sorted(numbers, key=lambda _: chance.random())  # unlike `shuffle`, the same in every Python
    return tuple(order)


def balanced(protocol: Protocol, participant: str) -> Protocol:
    """Each condition comes equally often for each side and scene, and is spread evenly through the session.

    From one participant to the next, all conditions move on by one, so that as many participants as there are
    conditions hear every trial in every condition. Each further group has them in another order.
    """
    names = list(protocol.conditions)
    step = participant_number(participant)
    group = (step - 1) // len(names)
    chance = random.Random(group)
    counts = Counter[tuple[object, int]]()
    trials = []
    for trial in protocol.trials:
        if not trial.condition and trial.practice:
            decoded = [name for name in names if protocol.conditions[name].steering == "decoded"]
            trial = replace(trial, condition=(decoded or names)[0])
        elif not trial.condition:
            kinds = [(trial.attend, trial.scene), trial.scene, trial.attend, "any"]  # the first is evened out first
            rarities = []
            for place in range(len(names)):
                rarities.append([*(counts[kind, place] for kind in kinds), chance.random()])
            place = rarities.index(min(rarities))
            counts.update((kind, place) for kind in kinds)
            trial = replace(trial, condition=names[(place + step) % len(names)])
        trials.append(trial)
    order = _shuffled(trials, participant) if protocol.shuffle else ()
    return replace(protocol, trials=tuple(trials), order=order)
