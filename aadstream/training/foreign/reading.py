"""How a foreign network's answers are read as the probability of left.

It is settled by the user's flags, by what the file states, and by what the network gives on real windows.
Whatever these leave open is asked for.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from aadstream.errors import InputError, unknown
from aadstream.settings.learning import NetworkSettings
from aadstream.signals import Array
from aadstream.training.foreign.graph_outputs import Classes, Output

ROUNDING = 2e-3
"""A probability may miss its range, and a pair of them their sum, by this much. Half precision does."""
CONSTANT_RANGE = 0.01
"""Answers that all lie this near to each other are taken for constant."""
OTHER_SIDE = {"left": "right", "right": "left"}
_ORDERS = "--network-output left,right or right,left"
_VALUES_OF_ONE_NUMBER = {"log-odds": "logits", "probability": "probabilities"}

Answers = Mapping[Output, Array]
"""What each output gave, as `(windows, numbers)`. A label that is text is the index of its class."""


@dataclass(frozen=True)
class Reading:
    output: Output
    values: str
    """`logits`, `probabilities` or `labels`."""
    sides: tuple[str, ...]
    """The side that each of a window's numbers rises with."""
    order: str
    """The same, as `--network-output` states it."""
    source: str
    """Where the order is from: a `flag`, the classes' `names`, their being `0 and 1`, or the rule for `one number`."""
    rivals: tuple[str, ...] = ()
    """Other outputs that could be the side."""

    @property
    def swapped_order(self) -> str:
        return ",".join(OTHER_SIDE[side] for side in self.order.split(","))

    @property
    def words(self) -> str:
        meaning = f"for {self.order}"
        if "," in self.order:
            first, second = self.order.split(",")
            meaning = f"with {first} as the first class and {second} as the second"
        if self.source == "0 and 1":
            meaning = "with class 1 as left, which these trials bear out"
        return f"Its output {self.output.name!r} is read as {self.values}, {meaning}."


def label_values(output: Output) -> tuple[int, int]:
    """The numbers that stand for its first and its second class."""
    if output.is_text or len(output.classes) != 2 or isinstance(output.classes[0], str):
        return 0, 1
    return int(output.classes[0]), int(output.classes[1])


def within_0_and_1(numbers: Array) -> bool:
    return not ((numbers < -ROUNDING) | (numbers > 1 + ROUNDING)).any()


def _listed(classes: Classes) -> str:
    return ", ".join(repr(one) for one in classes[:10])


def _choose(answers: Answers, name: str | None) -> tuple[Output, tuple[str, ...]]:
    """The output that holds the side, and the names of its rivals. Numbers say more than a label."""
    scores = [one for one, numbers in answers.items() if not one.is_label and numbers.shape[1] in (1, 2)]
    labels = [one for one, numbers in answers.items() if one.is_label and numbers.shape[1] == 1]
    considered = list(answers)
    usable = scores or labels
    if name:
        considered = [one for one in answers if one.name == name]
        if not considered:
            raise unknown("output", name, [one.name for one in answers])
        usable = [one for one in considered if one in scores + labels]
    too_many = [one for one in considered if not one.is_label and answers[one].shape[1] > 2]
    # Beside more than two numbers, a label may be one of more than two classes.
    if not usable or (usable[0].is_label and too_many):
        counts = ", ".join(f"{answers[one].shape[1]} in {one.name!r}" for one in considered)
        remedy = f"Name its label with --network-output-name {usable[0].name} if that has two classes"
        raise InputError(
            f"It must give one number for a window, or one for each of two classes, and it gives {counts}. "
            f"{remedy if usable else 'Export a network that tells left from right'}."
        )
    names = tuple(one.name for one in usable)
    if len(usable) > 1 and usable[0] != considered[0]:
        raise InputError(
            f"Several of its outputs could be the side: {', '.join(names)}. Name one with --network-output-name."
        )
    return usable[0], names[1:]


def _stated_values(given: NetworkSettings) -> str | None:
    implied = _VALUES_OF_ONE_NUMBER.get((given.network_output or "").lower())
    stated = given.network_values.lower() if given.network_values else implied
    if implied and stated != implied:
        raise InputError(
            f"--network-output {given.network_output} contradicts --network-values {stated}. Leave one out."
        )
    return stated


def _values(output: Output, numbers: Array, stated: str | None) -> str:
    if output.is_label:
        if stated:
            raise InputError(
                f"Its output {output.name!r} names a class, and holds no {stated}. Give only {_ORDERS}, or name "
                "another output with --network-output-name."
            )
        if not np.isin(numbers, label_values(output)).all():
            raise InputError(
                f"Its output {output.name!r} names classes that are neither 0 and 1, nor listed in the file. "
                "Export its probabilities too."
            )
        return "labels"
    in_range = within_0_and_1(numbers)
    if stated == "probabilities" and not in_range:
        raise InputError(
            f"It does not give a probability for each window: {output.name!r} runs from {np.nanmin(numbers):.3g} to "
            f"{np.nanmax(numbers):.3g}. Say --network-values logits instead."
        )
    if stated:
        return stated
    if not in_range:
        return "logits"
    sums_to_1 = numbers.shape[1] == 2 and np.allclose(numbers.sum(axis=1), 1, rtol=0, atol=ROUNDING)
    if output.squashed or sums_to_1:
        return "probabilities"
    if np.ptp(numbers, axis=0).max() < CONSTANT_RANGE:
        raise InputError(
            f"Its output {output.name!r} is constant, near {numbers.mean():z.2f} whatever the EEG. Give the RMS that "
            "it was trained on with --network-scale, or name another output with --network-output-name."
        )
    raise InputError(
        f"Its output {output.name!r} stays between 0 and 1, and the file does not show what these numbers are. "
        "Say it with --network-values probabilities or logits."
    )


def _order(output: Output, columns: int, stated: str) -> tuple[str, str]:
    """The sides of its classes, or the side of its one number, and where that is from."""
    has_classes = columns == 2 or output.is_label or bool(output.classes)
    if stated in _VALUES_OF_ONE_NUMBER:
        stated = "left"
    if stated and "," not in stated:
        if columns == 2 or output.is_label:
            raise InputError(f"Its output {output.name!r} has two classes. Give their order: {_ORDERS}.")
        return stated, "flag"
    if not has_classes:
        if stated:
            raise InputError(
                f"Its output {output.name!r} is one number a window. Give the side that it rises with: "
                "--network-output left or right."
            )
        return "left", "one number"
    named = ",".join(str(one).strip().lower() for one in output.classes)
    if named in ("left,right", "right,left"):
        if stated not in ("", named):
            raise InputError(f"The file names its classes {named}, and not {stated}. Leave out --network-output.")
        return named, "names"
    if stated:
        return stated, "flag"
    if named == "0,1" or (output.is_label and not output.classes):
        return "right,left", "0 and 1"
    classes = f"the classes {_listed(output.classes)}" if output.classes else "two classes"
    raise InputError(f"Its output {output.name!r} has {classes}. Say which sides they are, in that order: {_ORDERS}.")


def _runs_against_label(output: Output, values: str, answers: Answers) -> bool:
    """Whether its last number is high just when the file's own label is the first class.

    An SVC without probabilities is exported like that, with each score under the other class.
    """
    numbers = answers[output]
    labels = [one for one in answers if one.is_label and one.classes and answers[one].shape[1] == 1]
    if not labels or values == "labels" or (values == "probabilities" and numbers.shape[1] == 2):
        return False
    if numbers.shape[1] == 2:
        says_second = numbers[:, 1] > numbers[:, 0]
    else:
        says_second = numbers[:, 0] > (0.5 if values == "probabilities" else 0)
    is_second = answers[labels[0]][:, 0] == label_values(labels[0])[1]
    return bool(np.mean(says_second == is_second) < 0.5)


def settle_reading(answers: Answers, given: NetworkSettings) -> Reading:
    """Raises `InputError` with a sentence about "it"."""
    output, rivals = _choose(answers, given.network_output_name)
    if len(output.classes) not in (0, 2):
        raise InputError(f"Its classes are {_listed(output.classes)}. Train it on two, which are left and right.")
    numbers = answers[output]
    if np.isnan(numbers).any():
        raise InputError(
            f"Its output {output.name!r} is NaN for {np.isnan(numbers).any(axis=1).mean():.0%} of the windows. Check "
            "that --network-scale is the size that it was trained on, and that its weights are numbers."
        )
    columns = numbers.shape[1]
    order, source = _order(output, columns, (given.network_output or "").lower())
    values = _values(output, numbers, _stated_values(given))
    sides = tuple(order.split(","))
    if len(sides) == 2 and _runs_against_label(output, values, answers):
        sides = sides[::-1]
    # Where two classes share one number, it is the second's.
    return Reading(output, values, sides[-columns:], order, source, rivals)
