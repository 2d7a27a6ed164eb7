"""The one error that bad input raises, the checks that many modules share, and warnings."""

import difflib
import importlib.util
import logging
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TypeVar

from aadstream.libraries import without_traces

T = TypeVar("T")


class InputError(ValueError):
    """A file, setting, stream or device cannot be used. The message names the cause and the remedy."""

    def __init__(self, message: str = "") -> None:
        super().__init__(without_traces(message))  # it may quote a library


class Warnings(list[str]):
    """Shown when they arise, and kept for the summary."""

    def add(self, *texts: str) -> None:
        for text in texts:
            if self.note(text):
                logging.getLogger(__name__).warning("%s", self[-1])

    def note(self, text: str) -> bool:
        """Keep without showing. True if it is new."""
        text = without_traces(text)
        new = text not in self and len(self) < 200
        if new:
            self.append(text)
        return new


@contextmanager
def noted(problems: list[str]) -> Iterator[None]:
    """Bad input in the block is added to `problems`, for a later step to refuse."""
    try:
        yield
    except InputError as error:
        problems.append(str(error))


def first_line(error: BaseException) -> str:
    """Of the error behind a library's own, as a sentence."""
    while error.__cause__ and not isinstance(error, InputError):
        error = error.__cause__
    text = without_traces(str(error)).strip().partition("\n")[0][:300].rstrip(". ")
    return f"{text}." if isinstance(error, InputError) else f"{text} ({type(error).__name__}).".lstrip()


def unknown(kind: str, name: str, valid: Iterable[str]) -> InputError:
    """The error for a mistyped name, offering the nearest valid one."""
    names = list(valid)
    nearest = difflib.get_close_matches(name.lower(), names, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Valid: {', '.join(names)}.")


def choose(kind: str, name: str, table: Mapping[str, T]) -> T:
    """Look `name` up in a table with lower-case keys."""
    if name.lower() not in table:
        raise unknown(kind, name, table)
    return table[name.lower()]


def check_range(name: str, value: float, low: float, high: float, unit: str = "") -> None:
    """Refuse a value outside `low`..`high`, NaN included."""
    if not low <= value <= high:
        raise InputError(f"{name} is {value:g}{unit}; it must be from {low:g} to {high:g}{unit}.")


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    """Name the install line if one of `modules` is missing."""
    missing = [name for name in modules if importlib.util.find_spec(name) is None]
    if missing:
        raise InputError(
            f'{purpose} needs {" and ".join(missing)}. In the aadstream source folder, run: pip install ".[{extra}]"'
        )


def require_training(purpose: str) -> None:
    require_extra("train", purpose, "torch", "onnx", "onnxscript", "sklearn")
