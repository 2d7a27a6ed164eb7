"""Accuracy against the number of electrodes."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from aadstream.evaluation.experiment import Experiment
from aadstream.evaluation.tested import Tested, main_tests


def _point(result: dict[str, Any], tests: Sequence[Tested]) -> dict[str, Any] | None:
    own = main_tests(tests, result["decoder"], result["split"])
    point = next((one for one in result["curve"] if one["window_s"] == result["judged_window_s"]), None)
    if not point:
        return None
    chosen: Counter[str] = Counter()
    for test in own:
        chosen.update(test.whole.electrodes)
    return {
        "electrodes": own[0].job.entry.electrodes or len(own[0].job.view.channels),
        "mean": point["mean"],
        "interval": point["interval"],
        "chance": point["chance"],
        "chosen": {label: count / len(own) for label, count in chosen.most_common()},
    }


def electrode_curves(
    experiment: Experiment, results: Sequence[dict[str, Any]], tests: Sequence[Tested]
) -> list[dict[str, Any]]:
    """For each decoder and split. `results` names its rows. `chosen` is the share of fits that took each."""
    if not experiment.electrodes:
        return []
    by_name = {(result["decoder"], result["split"]): result for result in results}
    curves = []
    for entry in experiment.decoders:
        narrowed_labels = [narrowed.label for original, narrowed in experiment.narrowed if original is entry]
        for split in experiment.splits:
            all_channels = by_name[entry.label, split]
            points = []
            for label in [*narrowed_labels, entry.label]:
                point = _point(by_name[label, split], tests)
                if point:
                    points.append(point)
            curves.append(
                {
                    "decoder": all_channels["decoder"],
                    "split": all_channels["split"],
                    "leaky": all_channels["leaky"],
                    "window_s": all_channels["judged_window_s"],
                    "results": list(narrowed_labels),
                    "points": points,
                }
            )
    return curves
