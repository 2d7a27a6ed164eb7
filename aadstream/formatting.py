"""Putting figures into words, for the terminal and the reports."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from aadstream.control.outlook import Outlook

BENEFIT_WORDS = "Benefit is a prediction of intelligibility: 1 is a perfect steer, 0 is none, and below 0 is harm."


def figure(value: float | None, form: str) -> str:
    """`form` is as for `str.format`. A figure that cannot be known is never shown as a number."""
    return "n/a" if value is None else form.format(value)


def outlook_words(outlook: "Outlook") -> str:
    if outlook.certain:
        return f"a benefit of {outlook.benefit:.2f} if attention changes twice a minute"
    return f"a benefit of {outlook.benefit:z.2f} (95 % interval {outlook.low:z.2f} to {outlook.high:z.2f})"


def steering_words(result: Mapping[str, Any]) -> str:
    """The figures of a `Switching` that are known."""
    forms = {
        "benefit": "benefit {:+z.2f}",
        "attended_share": "on the attended side {:.0%} of the time",
        "ignored_share": "on the other {:.0%}",
        "false_switches_per_min": "{:.1f} false switches a minute",
        "switch_s": "switch time {:.1f} s",
        "comfort": "comfort {:.0%}",
    }
    return ", ".join(form.format(result[name]) for name, form in forms.items() if result.get(name) is not None)
