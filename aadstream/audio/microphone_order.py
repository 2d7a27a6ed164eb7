"""The order of a file's or a device's microphones. The beams take left and right in turn, from front to back."""

import numpy as np

from aadstream.errors import InputError
from aadstream.signals import Array

ALIKE_RATIO = 0.2
"""Neighbours on one ear differ a hundred times less than microphones on opposite ears do."""


def listed_channels(order: str | None) -> tuple[int, ...]:
    """The columns that an order such as `1,3,2,4` names. None are named by `pairs` or `by-ear`."""
    if order is None or order in ("pairs", "by-ear"):
        return ()
    return tuple(int(number) - 1 for number in order.split(","))


def microphone_columns(order: str | None, channels: int) -> tuple[int, ...]:
    """Where each microphone is among so many channels."""
    listed = listed_channels(order)
    if listed:
        if max(listed) >= channels:
            raise InputError(f"--microphone-order names channel {max(listed) + 1}, but there are only {channels}.")
        return listed
    if order != "by-ear":
        return tuple(range(channels))
    if channels % 2:
        raise InputError(f"{channels} channels cannot be divided by ear. List them, as in --microphone-order 1,3,2,4.")
    each_ear = channels // 2
    return tuple(column for place in range(each_ear) for column in (place, each_ear + place))


def order_warnings(energies: Array, products: Array) -> list[str]:
    """A warning if a microphone that is taken for a right one seems to sit beside the left front one.

    For each microphone, `energies` is the sum of its squares, and `products` that of its products with the first.
    """
    if len(energies) < 4 or not np.all(energies > 0):
        return []
    unlike_the_first = 1 - products / np.sqrt(energies * energies[0])
    furthest = unlike_the_first.max()
    if furthest < 0.15:  # a sound from ahead is much the same at all of them
        return []
    if unlike_the_first[1::2].min() > ALIKE_RATIO * furthest:
        return []
    return [
        "The microphones' order looks wrong: one that is taken for the right ear gives almost the same sound as the "
        "left front one. State the true order with --microphone-order, such as by-ear."
    ]
