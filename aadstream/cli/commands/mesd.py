import logging
import math
import statistics
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from aadstream.cli.flags import Json
from aadstream.cli.output import print_json, say
from aadstream.errors import InputError


def _describe(point: dict[str, Any] | None) -> str:
    if point is None:
        return "No accuracy is above 0.5, so the gain would never switch."
    return "MESD {mesd_s:.4g} s, {states} states, {window_s:.3g} s windows at {accuracy:.1%}.".format(**point)


def _result(decoder: str, split: str, leaky: bool, subjects: dict[str, Any]) -> dict[str, Any]:
    """The median over subjects, as in `evaluate`: a switch that never comes counts as endless."""
    median_s = statistics.median(point["mesd_s"] if point else math.inf for point in subjects.values())
    mesd_s = median_s if math.isfinite(median_s) else None
    return {"decoder": decoder, "split": split, "leaky": leaky, "mesd_s": mesd_s, "subjects": subjects}


def _print(result: dict[str, Any]) -> None:
    names = []
    if result["decoder"]:
        names.append(result["decoder"])
    if result["split"]:
        names.append(f"{result['split']} split")
    if result["leaky"]:
        names.append("leaky")
    indent = ""
    if names:
        say(f"{', '.join(names)}:")
        indent = "  "
    for subject, point in result["subjects"].items():
        label = f"{subject}: " if subject else ""
        say(indent + label + _describe(point))
    if len(result["subjects"]) > 1:
        median = f"{result['mesd_s']:.4g} s" if result["mesd_s"] else "endless"
        say(f"{indent}The median MESD of {len(result['subjects'])} subjects is {median}.")


def command(
    curve: Annotated[
        Path, Argument(metavar="CURVE.csv", help="A table with window_s and accuracy, or evaluate's results.csv.")
    ],
    json: Json = False,
) -> None:
    """Find the minimal expected switch duration of an accuracy curve."""
    from aadstream.control.mesd import mesd
    from aadstream.files.curve import read_curves

    curves = read_curves(curve)
    points = []
    for one in curves:
        best = mesd(one.windows_s, one.accuracies)
        points.append(vars(best) if best else None)
    if not any(points):
        raise InputError(
            f"No accuracy in {curve} is above 0.5, so the gain would never switch. It needs a better decoder."
        )
    groups: dict[tuple[str, str, bool], dict[str, Any]] = {}
    for one, point in zip(curves, points, strict=True):
        groups.setdefault((one.decoder, one.split, one.leaky), {})[one.subject] = point
    if any(one.leaky for one in curves):
        logging.getLogger(__name__).warning("Leaky rows were tested within trials, so their MESD is too short.")
    results = [_result(*key, subjects) for key, subjects in groups.items()]
    if json:
        printed: dict[str, Any] = {}
        if len(points) == 1 and points[0]:
            printed |= points[0]
        if any(one.decoder or one.split or one.subject or one.leaky for one in curves):
            printed["results"] = results
        print_json(printed)
    else:
        for result in results:
            _print(result)
