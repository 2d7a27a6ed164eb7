"""Accuracy against the number of electrodes."""

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import Any

from aadstream.evaluation.experiment import Experiment
from aadstream.evaluation.summary import Tested, main_tests


def _point(result: dict[str, Any], tests: Sequence[Tested]) -> dict[str, Any] | None:
    own = main_tests(tests, result["decoder"], result["split"])
    point = next((one for one in result["curve"] if one["window_s"] == result["judged_window_s"]), None)
    chosen = Counter(label for test in own for label in test.whole.electrodes)
    return point and {
        "electrodes": own[0].job.entry.electrodes or len(own[0].job.view.channels),
        **{name: point[name] for name in ("mean", "interval", "chance")},
        "chosen": {label: count / len(own) for label, count in chosen.most_common()},
    }


def electrode_curves(
    experiment: Experiment, results: Sequence[dict[str, Any]], tests: Sequence[Tested]
) -> list[dict[str, Any]]:
    """For each decoder and split. `results` names its rows. `chosen` is the share of fits that took each."""
    by_name, curves = {(one["decoder"], one["split"]): one for one in results}, []
    for entry, split in itertools.product(experiment.decoders if experiment.electrodes else (), experiment.splits):
        labels = [*(few.label for whole, few in experiment.narrowed if whole is entry), entry.label]
        whole = by_name[entry.label, split]
        points = [point for label in labels if (point := _point(by_name[label, split], tests))]
        named = {name: whole[name] for name in ("decoder", "split", "leaky")}
        curves.append(named | {"window_s": whole["judged_window_s"], "results": labels[:-1], "points": points})
    return curves
