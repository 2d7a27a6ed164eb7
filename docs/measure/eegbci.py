"""The CNN and CSP on real EEG of a motor task, each run held out in turn."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from aadstream.evaluation.evaluate import evaluate
from aadstream.evaluation.experiment import Entry, Experiment
from aadstream.settings.groups import LabelSettings

RUNS = (3, 4, 7, 8, 11, 12)


def measure(data: Path) -> Iterator[tuple[str, list[list[str]]]]:
    experiment = Experiment(
        recordings=tuple(data / "eegbci" / f"S001R{run:02}.edf" for run in RUNS),
        decoders=(Entry("csp"), Entry("cnn"), Entry("cnn", recipe="paper", name="cnn, paper's recipe")),
        splits=("run",),
        seeds=3,
        windows=(1.0,),
        bands=False,
        labelling=LabelSettings("left=T1,right=T2"),
    )
    with TemporaryDirectory() as folder:
        summary = evaluate(experiment, Path(folder))
    rows = [["decoder", "accuracy at 1 s", "95 % interval", "labels shuffled", "eye channels alone"]]
    for result in summary["results"]:
        point, audit = result["curve"][0], summary["audit"][result["decoder"]]
        interval = "{:.0f}-{:.0f} %".format(*(100 * end for end in point["interval"]))
        checks = (f"{100 * audit[name]['accuracy']:.1f} %" for name in ("shuffled", "eyes"))
        rows.append([result["decoder"], f"{100 * point['mean']:.1f} %", interval, *checks])
    yield "eegbci", rows
