"""Putting figures into words, for the terminal and the reports."""

from collections.abc import Mapping
from typing import Any


def figure(value: float | None, form: str) -> str:
    """`form` is as for `str.format`. A figure that cannot be known is never shown as a number."""
    return "n/a" if value is None else form.format(value)


def steering_words(result: Mapping[str, Any]) -> str:
    """The figures of a `Switching` that are known."""
    forms = {
        "attended_share": "on the attended side {:.0%} of the time",
        "false_switches_per_min": "{:.1f} false switches a minute",
        "switch_s": "switch time {:.1f} s",
        "comfort": "comfort {:.0%}",
    }
    return ", ".join(form.format(result[name]) for name, form in forms.items() if result.get(name) is not None)
