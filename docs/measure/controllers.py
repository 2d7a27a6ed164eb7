"""Both controllers, tuned by `train` on one session of a simulated listener and run on a second."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import aadstream
from aadstream.control.metrics import measure_switching
from aadstream.recordings.labels import sides_at
from aadstream.report.plots import INK, LEFT, RIGHT, panels
from aadstream.simulation.listener import Listener
from aadstream.simulation.simulated_files import plan_trials, write_xdf

LISTENERS, CONTROLLERS = range(1, 7), ("markov", "hmm")
TRAINING_S, TEST_S, SHOWN_S = 600, 1200, 180


def new_session(folder: Path, person: int) -> Iterator[tuple[np.ndarray, ...]]:
    """For each controller: the times, the steer and the attended side."""
    write_xdf(folder / "a.xdf", Listener(person, person), plan_trials(TRAINING_S, person), "listener")
    model, trials = aadstream.train(folder / "a.xdf", folder / "model.onnx"), plan_trials(TEST_S, None)
    write_xdf(folder / "b.xdf", Listener(person, 100 + person), trials, "listener")
    (eeg,), rate_hz = aadstream.read_eeg(folder / "b.xdf", model.card.channels)
    for name in CONTROLLERS:
        times_s, _, steer = np.array([one[:3] for one in aadstream.DecodingLoop(model, rate_hz, name).process(eeg)]).T
        yield times_s, steer, sides_at(trials, times_s)


def measure(data: Path) -> Iterator[tuple[str, list[list[str]]]]:
    plot, axes = panels(10, 4, 1, 2)
    figures = {}
    for person in LISTENERS:
        with TemporaryDirectory() as folder:
            sessions = list(new_session(Path(folder), person))
        results = [measure_switching(*one) for one in sessions]
        figures[str(person)] = [
            [one.benefit, 100 * one.attended_share, 100 * one.ignored_share, one.false_switches_per_min, one.switch_s]
            for one in results
        ]
        for one, name, (times_s, steer, sides) in zip(axes, CONTROLLERS, sessions, strict=True) if person == 1 else ():
            for side, colour in ((1, LEFT), (-1, RIGHT)):
                one.fill_between(times_s, 0.5, 0.5 + side / 2, sides == side, color=colour, alpha=0.22, linewidth=0)
            one.plot(times_s, steer, color=INK)
            one.set(xlim=(0, SHOWN_S), title=name, xlabel="time (s)", yticks=[0, 1], yticklabels=["right", "left"])
    plot.savefig(Path(__file__).parents[1] / "images" / "controllers.png", dpi=80)
    rows = [
        [
            "controller",
            "mean benefit",
            "worst listener",
            "attended / other side",
            "false switches a minute",
            "switch time",
        ]
    ]
    for name, each in zip(CONTROLLERS, np.swapaxes(list(figures.values()), 0, 1), strict=True):
        benefit, attended, ignored, false_switches, switch_s = each.mean(axis=0)
        benefits = f"{benefit:+.2f}", f"{each[:, 0].min():+.2f}"
        rows.append(
            [name, *benefits, f"{attended:.0f} % / {ignored:.0f} %", f"{false_switches:.2f}", f"{switch_s:.1f} s"]
        )
    yield "controllers", rows
