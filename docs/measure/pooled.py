"""How much data `direction` and `multitask` need: pooled over simulated listeners, and tested on others."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from aadstream.simulation.listener import Listener
from aadstream.simulation.simulated_files import plan_trials, write_xdf
from aadstream.training import scoring
from aadstream.training.data import Data
from aadstream.training.examples import Example, View
from aadstream.training.method import Method

TESTED, SECONDS = (1, 2, 3), 600
DECODERS, POOLS = ("csp", "direction", "multitask"), (1, 4, 16)


def listener(person: int, view: View) -> list[Example]:
    with TemporaryDirectory() as name:
        write_xdf(path := Path(name) / "eeg.xdf", Listener(person, person), plan_trials(SECONDS, person), str(person))
        data = Data((path,))
        return data.examples(data.sources()[0].read(), view, "side")


def measure(data: Path) -> Iterator[tuple[str, list[list[str]]]]:
    rows = [["decoder", *(f"{count * SECONDS // 60} minutes" for count in POOLS)]]
    for name in DECODERS:
        method = Method(name, window=2.0)
        view = method.view(Listener(0, 0).channels)
        tested = [one for person in TESTED for one in listener(person, view)]
        pool, rows = [listener(100 + index, view) for index in range(max(POOLS))], [*rows, [name]]
        for count in POOLS:
            model = method.fit([one for own in pool[:count] for one in own], view, 0)[0]
            rows[-1].append(f"{100 * scoring.accuracy(scoring.score_trials(model, tested, 2.0)):.1f} %")
    yield "pooled", rows
