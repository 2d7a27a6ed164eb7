"""What is amiss with a foreign network's answers, in words, with the flag that mends it."""

import numpy as np

from aadstream.decoding.card import ALPHA, ModelCard
from aadstream.errors import InputError
from aadstream.signals import Array
from aadstream.training.foreign.reading import CONSTANT_RANGE, Reading, within_0_and_1

CERTAIN = 1e-4
"""A probability this near to 0 or 1 is saturated."""
SATURATED_SHARE = 0.9
ONE_SIDED_SHARE = 0.98
_SCALE = "Give the RMS that it was trained on with --network-scale, such as 10 for microvolts or 1e-5 for volts."


def _of_the_answers(reading: Reading, numbers: Array, p_left: Array) -> str | None:
    if np.ptp(p_left) < CONSTANT_RANGE:
        return f"Its answer is constant: the probability of left is {p_left.mean():.2f} whatever the EEG. {_SCALE}"
    if reading.values == "logits" and within_0_and_1(numbers):
        return (
            "Its numbers are read as logits, yet all lie between 0 and 1. If they are probabilities, they are "
            "squashed twice. Say --network-values probabilities instead."
        )
    if reading.values == "labels":
        return "It only names a class, so the controllers cannot tell how sure it is. Export its probabilities too."
    certain = np.mean(np.minimum(p_left, 1 - p_left) < CERTAIN)
    if certain >= SATURATED_SHARE:
        return (
            f"Its answer is saturated: the probability of left is 0 or 1 in {certain:.0%} of the windows. Unless it "
            f"was as sure in training, its input is of the wrong size. {_SCALE}"
        )
    for side, share in (("left", np.mean(p_left > 0.5)), ("right", np.mean(p_left < 0.5))):
        if share >= ONE_SIDED_SHARE:
            return (
                f"It answers {side} in {share:.0%} of the windows. {_SCALE} Check --network-channels and "
                "--network-band too."
            )
    return None


def _of_the_sides(reading: Reading) -> str:
    remedy = f"Try --network-output {reading.swapped_order}."
    if reading.source == "names":
        remedy = "The file names its classes itself, so check --events and the order of --network-channels."
    return f"It is far below chance, so its sides may be swapped. {remedy}"


def diagnose(card: ModelCard, reading: Reading, numbers: Array, p_left: Array) -> list[str]:
    """`numbers` is what the network gave on some windows, and `p_left` is how that was read.

    That class 1 is left is a habit and no fact of the file, so it raises `InputError` unless the trials confirm it.
    """
    found = [_of_the_answers(reading, numbers, p_left)]
    if np.ptp(p_left) >= CONSTANT_RANGE and (card.p_value or 0) > 1 - ALPHA:
        found.append(_of_the_sides(reading))
    if reading.rivals:
        found.append(
            f"The side could also be in {', '.join(reading.rivals)}. The first output was read; "
            "--network-output-name chooses another."
        )
    findings = [text for text in found if text]
    if reading.source == "0 and 1" and not card.above_chance:
        doubt = (
            "Its classes are 0 and 1, and these trials do not bear out that 1 is left. Say which sides they are, in "
            "that order: --network-output left,right or right,left."
        )
        raise InputError(" ".join([doubt, *findings]))
    return findings
