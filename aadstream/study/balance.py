"""Gives each trial a condition, from the participant's ID alone."""

import random
import re
import zlib
from collections import Counter
from dataclasses import replace

from aadstream.study.protocol import Protocol


def participant_number(participant: str) -> int:
    """The ID's last digits, so that P01, P02... follow each other. Any other ID gives a number of its own."""
    digits = re.findall(r"\d+", participant)
    return int(digits[-1]) if digits else zlib.crc32(participant.encode())


def balanced(protocol: Protocol, participant: str) -> Protocol:
    """Each condition comes equally often for each side, and is spread evenly through the session.

    From one participant to the next, all conditions move on by one, so that as many participants as there are
    conditions hear every trial in every condition. Each further group has them in another order.
    """
    names = list(protocol.conditions)
    step = participant_number(participant)
    group = (step - 1) // len(names)
    chance = random.Random(group)
    counts = Counter[tuple[str, int]]()
    trials = []
    for trial in protocol.trials:
        if not trial.condition and trial.practice:
            decoded = [name for name in names if protocol.conditions[name].steering == "decoded"]
            trial = replace(trial, condition=(decoded or names)[0])
        elif not trial.condition:
            rarest_first = [(counts[trial.attend, one], counts["", one], chance.random()) for one in range(len(names))]
            place = rarest_first.index(min(rarest_first))
            counts.update([(trial.attend, place), ("", place)])
            trial = replace(trial, condition=names[(place + step) % len(names)])
        trials.append(trial)
    return replace(protocol, trials=tuple(trials))
