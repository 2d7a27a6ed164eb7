"""Whether an earlier model still works on today's cap."""

from pathlib import Path
from typing import Any

import numpy as np

from aadstream.decoding.card import ALPHA, FEWEST_TRIALS
from aadstream.decoding.model import Model
from aadstream.session.outcome import Run
from aadstream.study.logbook import read_rows
from aadstream.training import statistics
from aadstream.training.data import Data
from aadstream.training.examples import View, cut_examples
from aadstream.training.scoring import TrialResult, accuracy, score_trials

SHORT_BLOCK = {"trials": 12, "trial_seconds": 15.0}
KEPT_MARGIN = 0.5
"""A model still works if it keeps this share of its margin over guessing."""
_ANEW = "Calibrate anew, or train on both days' recordings."


def _scored(model: Model, folder: Path, window_s: float) -> dict[int, TrialResult]:
    """The completed trials that have a clean window, by their numbers."""
    card = model.card
    results = dict[int, TrialResult]()
    rows = [row for row in read_rows(folder) if row["completed"] == "true"]
    stretches = [(float(row["start_s"]), float(row["stop_s"]), float(row["attend"] == "left")) for row in rows]
    if rows:
        recording = Data((folder / "session.xdf",)).sources()[0].read()
        examples = cut_examples(
            recording, stretches, View(card.channels, card.positions, card.front_end, card.envelope)
        )
        for row, example in zip(rows, examples, strict=False):
            results |= {int(row["trial"]): one for one in score_trials(model, [example], window_s)}
    return results


def judge_trials(results: list[TrialResult], expected: float, window_s: float) -> tuple[bool, str]:
    """`expected` is the model's accuracy on its own held-out trials."""
    sides = {side: [one for one in results if one.target == (side == "left")] for side in ("left", "right")}
    if len(results) < FEWEST_TRIALS or not all(sides.values()):
        return False, f"It cannot be told whether this model still works: that takes {FEWEST_TRIALS} usable trials."
    low, high = statistics.interval([one.correct for one in results], [one.windows for one in results])
    enough = 0.5 + KEPT_MARGIN * max(expected - 0.5, 0)
    worse = min(sides, key=lambda side: accuracy(sides[side]))
    figures = (
        f"In {len(results)} trials it was right in {accuracy(results):.0%} of its {window_s:g} s windows (95% "
        f"interval {low:.0%} to {high:.0%}), against {expected:.0%} when it was trained."
    )
    if accuracy(sides[worse]) <= 0.5 and statistics.side_p_value(results) < ALPHA:
        leaning = f"With attention on the {worse}, it was right in only {accuracy(sides[worse]):.0%}."
        return False, f"This model does NOT work today, because it leans to one side. {figures} {leaning} {_ANEW}"
    if statistics.above_chance(results) and accuracy(results) >= enough:
        return True, f"This model still works. {figures}"
    if high < max(enough, expected):
        return False, f"This model does NOT work today. {figures} Check the cap with `aadstream doctor`. {_ANEW}"
    return False, f"It cannot be told whether this model still works. {figures} Run it again with more --trials."


def check_model(model: Model, run: Run) -> dict[str, Any]:
    """What the summary gets: the verdict, and the trials that it rests on."""
    point = min(model.card.curve, key=lambda point: abs(point.window_s - 1))
    results = _scored(model, run.folder, point.window_s)
    good, text = judge_trials(list(results.values()), point.accuracy, point.window_s)
    trials = [
        {"trial": number, "attend": "left" if one.target else "right", "windows": one.windows}
        | {"accuracy": one.correct / one.windows, "mean_p_left": float(np.round(one.mean_output, 4))}
        for number, one in results.items()
    ]
    check = {"window_s": point.window_s, "expected_accuracy": point.accuracy, "trials": trials}
    check |= {"accuracy": accuracy(list(results.values())) if results else None}
    return {"good_enough": good, "verdict": text, "model_check": check}
