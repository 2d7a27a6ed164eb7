"""Accuracy curves as people type them."""

from pathlib import Path

from aadstream.files.tables import SECONDS, read_table

_PERCENT = ("%", "percent", "pct")


def read_curve(path: Path) -> tuple[list[float], list[float]]:
    """Window lengths in seconds, and accuracies as fractions."""
    columns = {"window_s": ("windowlength", "decisionwindow", "length", "tau"), "accuracy": ("acc", "p")}
    table = read_table(path, columns)
    windows_s = [table.number(row, "window_s", SECONDS) for row in table.rows]
    table.check_distinct(windows_s, "window length")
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
    return windows_s, accuracies
