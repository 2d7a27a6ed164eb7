"""Both controllers, tuned by `train` on one session of a simulated listener and run on a second."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import aadstream
from aadstream.control import tuning
from aadstream.decoding.decisions import Windows
from aadstream.recordings.labels import sides_at
from aadstream.report.plots import panels, switch_against_comfort
from aadstream.simulation.listener import Listener
from aadstream.simulation.simulated_files import plan_trials, write_xdf

LISTENERS = range(1, 7)
TRAINING_S, TEST_S = 600, 1200
WINDOWS_S = (0.13, 0.19, 0.25, 0.38, 0.5, 1.0)


def new_session(folder: Path, person: int) -> tuple[aadstream.Model, tuning.Posteriors]:
    write_xdf(folder / "a.xdf", Listener(person, person), plan_trials(TRAINING_S, person), "listener")
    model, trials = aadstream.train(folder / "a.xdf", folder / "model.onnx"), plan_trials(TEST_S, None)
    write_xdf(folder / "b.xdf", Listener(person, 100 + person), trials, "listener")
    (eeg,), rate_hz = aadstream.read_eeg(folder / "b.xdf", model.card.channels)
    p_left = {}
    for window_s in {*WINDOWS_S, *(model.card.controller(name).window_s for name in model.card.controllers)}:
        hops = Windows(model, rate_hz, window_s).process(eeg)
        newest, p_left[window_s] = np.array([(i, np.nan if w is None else model.network(w)[0]) for i, w in hops]).T
    return model, tuning.Posteriors(model.card.front_end.hop_s, sides_at(trials, newest / rate_hz), p_left)


def measure(data: Path) -> Iterator[tuple[str, list[list[str]]]]:
    rows = [["listener", "markov, as tuned", "hmm, as tuned", "best chain at the hmm's comfort", "hmm sooner by"]]
    plot, axes = panels(10, 5.5, 3, 2)
    ratios = []
    for person, one in zip(LISTENERS, axes, strict=True):
        with TemporaryDirectory() as folder:
            model, posteriors = new_session(Path(folder), person)
        tuned = {name: tuning.run_controller(model.card.controller(name), posteriors) for name in tuning.CANDIDATES}
        frontiers = {
            name: [(r.switch_s, r.comfort) for _, r in tuning.frontier(tuning.try_all(make(posteriors), posteriors))]
            for name, make in tuning.CANDIDATES.items()
        }
        switch_s, comforts = zip(*frontiers["markov"], strict=True)
        chain_s = np.interp(tuned["hmm"].comfort, comforts, switch_s)
        ratios.append(chain_s / tuned["hmm"].switch_s)
        cells = (f"{result.switch_s:.2f} s, {100 * result.comfort:.0f} %" for result in tuned.values())
        rows.append([str(person), *cells, f"{chain_s:.2f} s", f"{ratios[-1]:.2f}"])
        switch_against_comfort(one, frontiers, {name: (r.switch_s, r.comfort) for name, r in tuned.items()})
        one.set(title=f"simulated listener {person}", xlim=(0.68, 1), ylim=(0, 5))
    plot.savefig(Path(__file__).parents[1] / "images" / "controllers.png", dpi=80)
    yield "controllers", [*rows, ["median", "", "", "", f"{np.median(ratios):.2f}"]]
