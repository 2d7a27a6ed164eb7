"""The whole loop on real EEG: `train` on the first halves, and both controllers on the second."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import aadstream
from aadstream.control.metrics import gain_movement_db, measure_switching
from aadstream.decoding.card import ModelCard
from aadstream.report.plots import INK, LEFT, RIGHT, panels
from aadstream.signals import Array
from aadstream.study.verdict import verdict
from docs.measure import dtu_listeners as dtu

DECODERS, CONTROLLERS = ("linear", "cca"), ("hmm", "markov")
GROUPS = {"S1 to S5": dtu.CHOOSING, "S6 to S10": dtu.UNSEEN, "all ten": [*dtu.CHOOSING, *dtu.UNSEEN]}


def figures(steer: Array, hop_s: float) -> list[float]:
    """Of a steer over the test half: benefit, both shares, false switches and the gain's movement."""
    times_s = hop_s * np.arange(len(steer))
    result = measure_switching(times_s, steer, dtu.TEST_SIDES[(times_s // dtu.HALF_S).astype(int)])
    shares = result.attended_share, result.ignored_share
    return [result.benefit, *shares, result.false_switches_per_min, gain_movement_db(steer, hop_s)]


def summary_cells(results: list[list[float]]) -> list[str]:
    benefit, attended, ignored, false_switches, movement_db = np.mean(results, axis=0)
    worst = min(one[0] for one in results)
    shares = f"{100 * attended:.0f} % / {100 * ignored:.0f} %"
    return [f"{benefit:+z.2f}", f"{worst:+z.2f}", shares, f"{false_switches:.2f}", f"{movement_db:.2f} dB"]


SUMMARY_TITLES = [
    "mean benefit",
    "worst listener",
    "attended / other side",
    "false switches a minute",
    "movement a second",
]


def one_listener(data: Path, decoder: str, listener: int) -> tuple[ModelCard, dict[str, Array]]:
    with TemporaryDirectory() as folder:
        learning = dtu.write_recording(Path(folder) / "a.xdf", dtu.halves(data, listener, 0), dtu.LEARNING_SIDES)
        model = aadstream.train(learning, Path(folder) / "model.onnx", decoder=decoder)
    steers = {}
    for name in CONTROLLERS:
        decisions = aadstream.DecodingLoop(model, dtu.RATE_HZ, name).process(dtu.halves(data, listener, 1))
        steers[name] = np.array([one.steer for one in decisions])
    return model.card, steers


def draw(steers: dict[int, dict[str, Array]], hop_s: float) -> None:
    plot, axes = panels(11, 7, 2, 5)
    for listener, one in zip(np.ravel([dtu.CHOOSING, dtu.UNSEEN], "F"), axes, strict=True):
        for number, side in enumerate(dtu.TEST_SIDES):
            span = [number * dtu.HALF_S, (number + 1) * dtu.HALF_S]
            one.fill_between(span, 0.5, 0.5 + side / 2, color=LEFT if side > 0 else RIGHT, alpha=0.22, linewidth=0)
        one.plot(hop_s * np.arange(len(steers[listener]["hmm"])), steers[listener]["hmm"], color=INK, linewidth=1)
        one.set(xlim=(0, 250), ylabel=f"S{listener}", yticks=[0, 1], yticklabels=["right", "left"])
    for one in axes[-2:]:
        one.set_xlabel("time (s)")
    plot.savefig(Path(__file__).parents[1] / "images" / "real-listeners.png", dpi=80)


def measure(data: Path) -> Iterator[tuple[str, list[list[str]]]]:
    cases = [(decoder, listener) for decoder in DECODERS for listener in GROUPS["all ten"]]
    with ProcessPoolExecutor(2) as pool:
        found = dict(zip(cases, pool.map(one_listener, [data] * len(cases), *zip(*cases, strict=True)), strict=True))
    hop_s = found["linear", 1][0].front_end.hop_s
    draw({listener: found["linear", listener][1] for listener in GROUPS["all ten"]}, hop_s)
    rows = [["decoder", "controller", "listeners", *SUMMARY_TITLES]]
    for decoder in DECODERS:
        for controller in CONTROLLERS:
            for group, listeners in GROUPS.items():
                results = [figures(found[decoder, listener][1][controller], hop_s) for listener in listeners]
                rows.append([decoder, controller, group, *summary_cells(results)])
    yield "real loop", rows

    rows = [["listener", "verdict after 250 s", "p", "expected benefit", "benefit in the test"]]
    for listener in GROUPS["all ten"]:
        card, steers = found["linear", listener]
        outlook = card.controllers["hmm"].outlook
        words = "helps" if verdict(card)[0] else verdict(card)[1].split(" of trials")[0].split(".")[0].lower()
        expected = f"{outlook.benefit:+z.2f} ({outlook.low:+z.2f} to {outlook.high:+z.2f})"
        rows.append(
            [f"S{listener}", words, f"{card.p_value:.2g}", expected, f"{figures(steers['hmm'], hop_s)[0]:+z.2f}"]
        )
    yield "verdicts", rows
