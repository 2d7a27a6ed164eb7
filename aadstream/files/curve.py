"""Accuracy curves as people type them, and as `evaluate` writes them."""

from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

from aadstream.errors import InputError
from aadstream.files.cells import SECONDS, Row, Table
from aadstream.files.tables import read_table

_PERCENT = ("%", "percent", "pct")
_CURVE_NAMES = ("decoder", "split", "subject")
_REPEATS = ("fold", "seed", "windows")


@dataclass(frozen=True)
class Curve:
    """Accuracies as fractions. The names are empty where the table has no such column."""

    decoder: str
    split: str
    subject: str
    leaky: bool
    windows_s: list[float]
    accuracies: list[float]


def _accuracies(table: Table) -> list[float]:
    cells = [table.quantity(row, "accuracy") for row in table.rows]
    bare = [value for value, unit in cells if not unit]
    accuracies = []
    for row, (value, unit) in zip(table.rows, cells, strict=True):
        if unit and unit not in _PERCENT:
            raise table.error(row, f"the accuracy is in {unit!r}. Write it as 0.7 or 70 %.")
        if not unit and value > 1 and (min(bare) <= 1 or max(bare) < 10):
            raise table.error(row, f"the accuracy {value:g} is no fraction. Write all as 0.7, or all as 70 %.")
        accuracies.append(value / 100 if unit or value > 1 else value)
        if not 0 <= accuracies[-1] <= 1:
            raise table.error(row, f"the accuracy {row.cells['accuracy']} is not from 0 to 100 %.")
    return accuracies


def _pooled(table: Table, accuracies: list[float]) -> tuple[list[float], list[float]]:
    """One point for each window length. Folds and seeds count by their number of windows."""
    windows_s = [table.number(row, "window_s", SECONDS) for row in table.rows]
    if not table.units.keys() & {*_REPEATS}:
        table.check_distinct(windows_s, "window length")
    points = defaultdict(list)
    for row, window_s, accuracy in zip(table.rows, windows_s, accuracies, strict=True):
        weight = table.number(row, "windows", {}) if "windows" in table.units else 1.0
        if min(window_s, weight) <= 0:
            raise table.error(row, "the window length and the number of windows must be above 0.")
        points[window_s].append((accuracy, weight))
    means = []
    for repeats in points.values():
        weighted_sum = sum(accuracy * weight for accuracy, weight in repeats)
        total_weight = sum(weight for _, weight in repeats)
        means.append(round(weighted_sum / total_weight, 12))
    return list(points), means


def read_curves(path: Path) -> list[Curve]:
    """A curve for each decoder, split and subject. Leaky rows are never pooled with others."""
    columns = {"window_s": ("windowlength", "decisionwindow", "length", "tau"), "accuracy": ("acc", "p")}
    table = read_table(path, columns, dict.fromkeys((*_CURVE_NAMES, *_REPEATS, "leaky", "mae"), ()))
    if "mae" in table.units and all(table.blank(row, "accuracy") for row in table.rows):
        raise InputError(f"{path} holds the errors of score decoders, which have no MESD. Evaluate a side decoder.")
    groups: dict[tuple[str, str, str, bool], list[tuple[Row, float]]] = defaultdict(list)
    for row, accuracy in zip(table.rows, _accuracies(table), strict=True):
        decoder, split, subject = (row.cells.get(name, "") for name in _CURVE_NAMES)
        leaky = split.lower() == "within-trial" or table.truth(row, "leaky")
        groups[decoder, split, subject, leaky].append((row, accuracy))
    curves = []
    for (decoder, split, subject, leaky), group in groups.items():
        rows = tuple(row for row, _ in group)
        accuracies = [accuracy for _, accuracy in group]
        windows_s, means = _pooled(replace(table, rows=rows), accuracies)
        curves.append(Curve(decoder, split, subject, leaky, windows_s=windows_s, accuracies=means))
    return curves


def read_curve(path: Path) -> tuple[list[float], list[float]]:
    """Window lengths in seconds, and accuracies as fractions."""
    first, *others = read_curves(path)
    if others:
        raise InputError(f"{path} holds several decoders, splits or subjects. Keep the rows of one.")
    return first.windows_s, first.accuracies
