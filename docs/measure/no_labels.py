"""The CNN from 20 simulated minutes, with and without their labels, on a new session of the same listener."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from aadstream.simulation.listener import Listener
from aadstream.simulation.simulated_files import plan_trials, write_xdf
from aadstream.training import scoring
from aadstream.training.data import Data
from aadstream.training.inferred_labels import UnlabelledData
from aadstream.training.method import Method

LISTENERS, TRAINING_S, TEST_S = range(1, 5), 1200, 400


def one_listener(folder: Path, person: int) -> list[float]:
    """The share that was sure, and the accuracy at 1 s without and with labels."""
    write_xdf(folder / "a.xdf", Listener(person, person), plan_trials(TRAINING_S, person), "listener")
    write_xdf(folder / "b.xdf", Listener(person, 100 + person), plan_trials(TEST_S, None), "listener")
    training, test = (source.read() for source in Data((folder / "a.xdf", folder / "b.xdf")).sources())
    method, unlabelled = Method(), UnlabelledData()
    view = method.view(training.channels)
    tested, accuracies = Data().examples(test, view, "side"), []
    for data in (unlabelled, Data()):
        model = method.fit(data.examples(training, view, "side"), view, 0)[0]
        accuracies.append(scoring.accuracy(scoring.score_trials(model, tested, 1.0)))
    return [unlabelled.label_facts()["sure_share"], *accuracies]


def measure(data: Path) -> Iterator[tuple[str, list[list[str]]]]:
    results = {}
    for person in LISTENERS:
        with TemporaryDirectory() as folder:
            results[str(person)] = one_listener(Path(folder), person)
    results["mean"] = np.mean(list(results.values()), axis=0)
    rows = [[name, *(f"{100 * one:.1f} %" for one in values)] for name, values in results.items()]
    yield "no labels", [["listener", "sure", "accuracy without labels", "accuracy with labels"], *rows]
