"""Side decoders on real EEG of a motor task, each run held out in turn. EEGNet needs braindecode.

Where torchaudio does not load, put `tests/stand_ins` on `PYTHONPATH`.
"""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from aadstream.evaluation.evaluate import evaluate
from aadstream.evaluation.experiment import Entry, Experiment
from aadstream.settings.groups import LabelSettings
from aadstream.training.foreign.own_decoder import trusted

RUNS = (3, 4, 7, 8, 11, 12)
EEGNET = Path(__file__).parents[2] / "examples" / "eegnet.py"


def run(data: Path, *decoders: Entry, **settings: Any) -> dict[str, Any]:
    experiment = Experiment(
        recordings=tuple(data / "eegbci" / f"S001R{run:02}.edf" for run in RUNS),
        decoders=decoders,
        splits=("run",),
        windows=(decoders[0].window_s,),
        bands=False,
        labelling=LabelSettings("left=T1,right=T2"),
        **settings,
    )
    with TemporaryDirectory() as folder:
        return evaluate(experiment, Path(folder))


def cells(point: dict[str, Any]) -> list[str]:
    return [f"{100 * point['mean']:.1f} %", "{:.0f}-{:.0f} %".format(*(100 * end for end in point["interval"]))]


def rows(summary: dict[str, Any]) -> Iterator[list[str]]:
    for result in summary["results"]:
        point, audit = result["curve"][0], summary["audit"].get(result["decoder"])
        checks = (f"{100 * audit[name]['accuracy']:.1f} %" if audit else "not run" for name in ("shuffled", "eyes"))
        yield [result["decoder"], f"{point['window_s']:g} s", *cells(point), *checks]


def measure(data: Path) -> Iterator[tuple[str, list[list[str]]]]:
    summaries = (
        run(data, Entry("csp"), Entry("cnn"), Entry("cnn", recipe="paper", name="cnn, paper's recipe"), seeds=3),
        run(data, Entry(trusted(f"{EEGNET}:Net"), name="EEGNet")),
        run(data, Entry("direction"), audit=False),
    )
    header = ["decoder", "window", "accuracy", "95 % interval", "labels shuffled", "eye channels alone"]
    yield "eegbci", [header, *(row for summary in summaries for row in rows(summary))]
