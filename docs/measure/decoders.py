"""All side decoders on six simulated listeners, in one `evaluate` run."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from aadstream.evaluation.evaluate import evaluate
from aadstream.evaluation.experiment import Entry, Experiment
from aadstream.formatting import figure
from aadstream.simulation.listener import Listener
from aadstream.simulation.simulated_files import plan_trials, write_xdf
from aadstream.training.decoders.registry import DECODERS

LISTENERS, SECONDS, WINDOWS_S = range(1, 7), 600, (0.25, 1.0, 2.0, 10.0)


def measure(data: Path) -> Iterator[tuple[str, list[list[str]]]]:
    with TemporaryDirectory() as name:
        paths = tuple(Path(name) / f"{person}.xdf" for person in LISTENERS)
        for person, path in zip(LISTENERS, paths, strict=True):
            write_xdf(path, Listener(person, person), plan_trials(SECONDS, person), f"simulated{person}")
        entries = tuple(Entry(name) for name, decoder in DECODERS.items() if decoder.task == "side")
        experiment = Experiment(
            recordings=paths, decoders=entries, folds=3, windows=WINDOWS_S, audit=False, bands=False
        )
        summary = evaluate(experiment, Path(name) / "out")
    rows = [["decoder", *(f"{window_s:g} s" for window_s in WINDOWS_S), "MESD"]]
    for result in summary["results"]:
        curve = {point["window_s"]: 100 * point["mean"] for point in result["curve"]}
        cells = (figure(curve.get(window_s), "{:.1f} %") for window_s in WINDOWS_S)
        rows.append([result["decoder"], *cells, figure(result["mesd_s"], "{:.1f} s")])
    yield "decoders", rows
    p_values = {
        (one["decoders"][0], one["measure"]): one["p_value"]
        for one in summary["comparisons"]
        if one["decoders"][1] == "fused"
    }
    yield (
        "fused",
        [
            ["fused against", *(f"{window_s:g} s" for window_s in WINDOWS_S)],
            *(
                [name, *(f"p = {p_values[name, f'accuracy at {w:g} s']:.2f}" for w in WINDOWS_S)]
                for name in ("cnn", "linear")
            ),
        ],
    )
