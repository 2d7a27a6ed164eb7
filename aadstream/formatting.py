"""Putting figures into words, for the terminal and the reports."""


def figure(value: float | None, form: str) -> str:
    """`form` is as for `str.format`. A figure that cannot be known is never shown as a number."""
    return "n/a" if value is None else form.format(value)
