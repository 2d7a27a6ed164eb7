"""How long work tells its caller how far it is."""

from collections.abc import Callable

Progress = Callable[[str, float], None]
"""Told what is being done, and the share of it (0 to 1) that is finished."""


def no_progress(task: str, done: float) -> None:
    """The `Progress` that shows nothing."""
