"""Electrode names and where they sit."""

import re
from collections.abc import Sequence
from functools import cache

from aadstream.eeg.quality import Position

CAPS = ("biosemi32", "biosemi64", "biosemi128")
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_DECORATED = re.compile(
    r"(?:(?:eeg|pol|raw|scalp|electrode|elec|(?:channel|chan|ch)(?: ?\d+)?)[ _.:/-]*){0,2}"
    r"((?:fp|af|fc|ft|cp|tp|po|[a-ht]|[imnop]|aff|ffc|fft|fcc|ftt|ccp|ttp|cpp|tpp|ppo|poo|afp|oi)(?:\d{1,3}h?|z))"
    r"(?:[ _:-]+(?:ref|le|ar|av|avg|car))?"
)
"""An electrode's name, with what programs put before it, and the name of a common reference after it."""


def clean_label(label: str) -> str:
    """Without EDF's padding dots and its `EEG ` and `-Ref`."""
    return re.sub(r"(?i)^EEG[ _.:/-]+(?=[a-z])|-ref$", "", label.strip().rstrip(". "))


def label_key(label: str) -> str:
    """What two labels of the same electrode share, such as `POL T3`, `EEG T7-LE` and `t7`."""
    key = clean_label(label).casefold()
    decorated = _DECORATED.fullmatch(key)
    if decorated:
        key = decorated[1]
    return _OLD_NAMES.get(key, key)


def are_pins(labels: Sequence[str]) -> bool:
    """A1, A2, A3... name BioSemi pins. Then A1 is no earlobe, and C3 is not over the motor cortex."""
    # E1, E2... alone are EGI's names.
    pins = [label for label in labels if re.fullmatch(r"(A([3-9]|\d\d)|[BDGH]\d\d?)", label_key(label).upper())]
    return len(pins) > 2


def pin_names(count: int) -> list[str]:
    return [f"{'ABCDEFGH'[index // 32]}{index % 32 + 1}" for index in range(count)]


@cache
def montage(name: str) -> dict[str, Position]:
    """Labels in the cap's order, with positions in metres: x right, y ahead, z up."""
    import mne

    if name == "10-05":
        built_in = mne.channels.get_builtin_montages()
        name = "spherical_1005" if "spherical_1005" in built_in else "standard_1005"
    places = mne.channels.make_standard_montage(name).get_positions()["ch_pos"]
    return {label: (round(float(x), 5), round(float(y), 5), round(float(z), 5)) for label, (x, y, z) in places.items()}


def positions(labels: Sequence[str], cap: str = "") -> tuple[Position | None, ...]:
    """Where each electrode sits, or None where its label does not say."""
    if not cap and are_pins(labels):
        return (None,) * len(labels)
    places = {label_key(label): place for label, place in montage(cap or "10-05").items()}
    return tuple(places.get(label_key(label)) for label in labels)
