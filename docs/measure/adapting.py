"""Adapting without labels: the whole loop on real EEG, and the estimate of accuracy on real rivals."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy import stats

from aadstream.adapting.adapting_loop import Adaptation, AdaptingLoop, FittingNow, adaptation_from
from aadstream.adapting.learner import Learned
from aadstream.adapting.model_file import blank_card
from aadstream.adapting.self_check import BLOCK_WINDOWS, WINDOW_S, Scores, estimate_quality
from aadstream.control.benefit import benefit
from aadstream.decoding.model import Model
from aadstream.report.plots import FAINT, panels
from aadstream.signals import Array
from aadstream.training.data import Data
from aadstream.training.method import Method
from docs.measure import dtu_listeners as dtu
from docs.measure.real_loop import GROUPS, SUMMARY_TITLES, figures, summary_cells

STARTS = "nothing", "the other nine, pooled"
HOPS_PER_S = 16
HALF_HOPS = dtu.FILES * dtu.HALF_S * HOPS_PER_S
SIDES = np.repeat(np.concatenate([dtu.LEARNING_SIDES, dtu.TEST_SIDES]), dtu.HALF_S * HOPS_PER_S)


def pooled_models(data: Path) -> dict[int, Adaptation]:
    """For each listener: `cca` of the other nine's first halves, with their labels."""
    method, examples = Method(decoder="cca"), {}
    view = method.view(dtu.CHANNELS)
    with TemporaryDirectory() as folder:
        for listener in GROUPS["all ten"]:
            path = dtu.write_recording(
                Path(folder) / f"{listener}.xdf", dtu.halves(data, listener, 0), dtu.LEARNING_SIDES
            )
            examples[listener] = Data().examples(Data((path,)).sources()[0].read(), view, "side")
    starts = {}
    for listener in examples:
        others = [one for other, some in examples.items() if other != listener for one in some]
        model = method.fit(others, view, 0)[0]
        starts[listener] = adaptation_from(Model(model.card, method.export(model, others)))
    return starts


def listen(values: Array, start: Adaptation | None) -> tuple[Array, float]:
    """The steer of `hmm`, and the accuracy that is estimated at the end."""
    start = start or Adaptation(blank_card(dtu.CHANNELS, (None,) * 64, "gammatone"), Learned(None))
    loop = AdaptingLoop(start, dtu.RATE_HZ, "hmm", FittingNow(start))
    steer = np.array([one.steer for one in loop.process(values)])
    return np.pad(steer, (0, len(SIDES) - len(steer)), "edge"), loop.fitting.learned.quality.accuracy()


def draw(steers: dict[str, list[Array]]) -> None:
    plot, (axes,) = panels(7, 3.4)
    edges = np.arange(0, len(SIDES) + 1, 50 * HOPS_PER_S)
    minutes = (edges[:-1] + edges[1:]) / 2 / HOPS_PER_S / 60
    for name, each in steers.items():
        curves = [[benefit(steer[a:b], SIDES[a:b], 12.0) for a, b in pairwise(edges)] for steer in each]
        axes.plot(minutes, np.mean(curves, axis=0), "o-", label=f"starting from {name}")
        axes.fill_between(minutes, *np.percentile(curves, [25, 75], axis=0), alpha=0.15)
    axes.axhline(0, color=FAINT)
    axes.axvline(HALF_HOPS / HOPS_PER_S / 60, color=FAINT, linestyle=":")
    axes.set(xlabel="minutes of listening (the test half is right of the dotted line)", ylabel="benefit")
    axes.legend(frameon=False, loc="upper left")
    plot.savefig(Path(__file__).parents[1] / "images" / "adapting.png", dpi=90)


def estimated_and_true(rebuilt: Array, talkers: Array) -> tuple[float, float]:
    """The accuracy at 10 s. `talkers` is the attended and the ignored envelope, at 125 Hz."""
    window = round(125 * WINDOW_S)
    count = len(rebuilt) // (window * BLOCK_WINDOWS) * window * BLOCK_WINDOWS
    signals = np.vstack([rebuilt, talkers])[:, :count].astype(float)
    windows = stats.zscore(signals.reshape(3, -1, BLOCK_WINDOWS, window), axis=-1)
    every_pairing = np.einsum("bis,tbjs->bijt", windows[0], windows[1:]) / window
    matching = np.eye(BLOCK_WINDOWS, dtype=bool)
    blocks = [Scores(block[matching], block[~matching]) for block in every_pairing]
    whole = stats.zscore(signals.reshape(3, -1, window * BLOCK_WINDOWS), axis=-1)
    attended, ignored = np.sum(whole[0] * whole[1:], axis=-1)
    return estimate_quality(blocks, np.ones(len(blocks))).accuracy(), float(np.mean(attended > ignored))


def measure(data: Path) -> Iterator[tuple[str, list[list[str]]]]:
    listeners, pooled = GROUPS["all ten"], pooled_models(data)
    heard = [np.vstack([dtu.halves(data, listener, half) for half in (0, 1)]) for listener in listeners]
    rng = np.random.default_rng(0)
    unheard = [dtu.with_unheard_speech(values, rng) for values in heard]
    with ProcessPoolExecutor(2) as pool:
        results = {
            STARTS[0]: list(pool.map(listen, heard, [None] * 10)),
            STARTS[1]: list(pool.map(listen, heard, pooled.values())),
            "nothing, with speech that was never heard": list(pool.map(listen, unheard, [None] * 10)),
        }
    draw({name: [steer for steer, _ in results[name]] for name in STARTS})
    rows = [["start", "listeners", *SUMMARY_TITLES, "estimated accuracy"]]
    for name, each in results.items():
        for group, members in GROUPS.items() if name in STARTS else [("all ten", listeners)]:
            own = [each[listener - 1] for listener in members]
            cells = summary_cells([figures(steer[HALF_HOPS:], 1 / HOPS_PER_S) for steer, _ in own])
            rows.append([name, group, *cells, f"{100 * np.mean([estimate for _, estimate in own]):.0f} %"])
    yield "adapting", rows

    rows = [["condition", "estimated accuracy", "true accuracy", "mean distance for one listener"]]
    for name in ("fM", "fW"):
        with np.load(data / "two-talker-reconstructions" / f"{name}.npz") as file:
            talkers = np.array([file["attended"], file["ignored"]])
            pairs = 100 * np.array([estimated_and_true(rebuilt, talkers) for rebuilt in file["rebuilt"].T])
        means = (f"{one:.1f} %" for one in pairs.mean(axis=0))
        rows.append([name, *means, f"{np.abs(np.diff(pairs)).mean():.1f} points"])
    yield "estimates", rows
