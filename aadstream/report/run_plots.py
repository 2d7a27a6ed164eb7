"""The plots of one run: its steer over time, its beams, its model and the response to speech."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from aadstream.decoding.card import ModelCard
from aadstream.decoding.decisions import STATUSES
from aadstream.recordings.recording import Trial
from aadstream.report.html import image
from aadstream.report.plots import FAINT, INK, LEFT, RIGHT, literal, panels, window_axis
from aadstream.session.sound import PATTERN_AZIMUTHS_DEG
from aadstream.session.track import Track
from aadstream.signals import Array, runs
from aadstream.study.response import Response

_MOST_POINTS = 3000


def _spans(times_s: Array, marked: Array) -> list[tuple[float, float]]:
    """The start and the length of each stretch of marked hops."""
    spans = []
    for start, stop in runs(marked):
        if marked[start]:
            spans.append((times_s[start], times_s[stop - 1] - times_s[start] + 0.06))
    return spans


def timeline_plot(track: Track, trials: Sequence[Trial]) -> Figure:
    plot, (axes,) = panels(10, 3)
    times_s = track["time_s"]
    decided = track["status"] == STATUSES.index("ok")
    for side, colour, bottom in (("left", LEFT, 0.5), ("right", RIGHT, 0.0)):
        spans = [(trial.start_s, trial.stop_s - trial.start_s) for trial in trials if trial.side == side]
        if spans:
            axes.broken_barh(spans, (bottom, 0.5), color=colour, alpha=0.22, linewidth=0, label=f"attending {side}")
    faulty = track["status"] > STATUSES.index("warmup")
    spans = _spans(times_s, faulty)
    if spans:
        axes.broken_barh(spans, (-0.05, 0.04), color="#c0392b", label="no usable EEG")
    bypassed = track["depth_db"] == 0
    spans = _spans(times_s, bypassed)
    if spans:
        axes.broken_barh(
            spans, (0, 1), facecolor="#ffffffb0", edgecolor=FAINT, hatch="//", linewidth=0, label="bypassed"
        )
    some = slice(None, None, 1 + len(track) // _MOST_POINTS)
    if decided.any():
        p_left = np.where(decided, track["p_left"], np.nan)
        axes.plot(times_s[some], p_left[some], ".", color=FAINT, markersize=1.5, label="p(left)")
        axes.plot(times_s[some], track["applied"][some], color=INK, linewidth=1.3, label="steer, as heard")
    if track.scores:
        scores = np.array(track.scores)
        axes.plot(scores[:, 0], scores[:, 1] / 100, color="#2e9e6b", label="attention score / 100")
    axes.set(xlabel="time (s)", ylim=(-0.06, 1.03), xlim=(0, times_s.max(initial=1.0)))
    axes.set_yticks([0, 0.5, 1], ["right", "neutral", "left"])
    if axes.get_legend_handles_labels()[0]:
        plot.legend(loc="outside upper center", ncols=7, frameon=False, markerscale=5)
    return plot


def beams_plot(pattern_db: Array) -> Figure:
    plot = Figure((4.2, 4.2), layout="constrained")
    axes = plot.add_subplot(projection="polar", theta_offset=np.pi / 2)
    for gains_db, side, colour in zip(pattern_db.T, ("left", "right"), (LEFT, RIGHT), strict=True):
        axes.plot(np.radians(PATTERN_AZIMUTHS_DEG), np.maximum(gains_db, -30), color=colour, label=f"{side} beam")
    axes.set_ylim(-30, max(5.0, float(pattern_db.max()) + 1))
    axes.set_yticks([-20, -10, 0], ["-20", "-10", "0 dB"], size=8)
    axes.set_xticks(np.radians([0, 90, 180, 270]), ["front", "left", "back", "right"])
    plot.legend(loc="outside lower center", ncols=2, frameon=False)
    return plot


def _model_plot(card: ModelCard) -> Figure:
    plot, (curve, controllers) = panels(10, 3, columns=2)
    windows_s = [point.window_s for point in card.curve]
    curve.plot(windows_s, [point.accuracy for point in card.curve], "o-", color=INK)
    window_axis(curve, windows_s)
    if card.labels_inferred:
        curve.set_ylabel("held-out agreement")
    outlooks = {name: tuning.outlook for name, tuning in card.controllers.items() if tuning.outlook}
    controllers.set_visible(bool(outlooks))
    for name, outlook in outlooks.items():
        interval = [[outlook.benefit - outlook.low], [outlook.high - outlook.benefit]]
        controllers.barh(name, outlook.benefit, 0.5, xerr=interval, color=LEFT, ecolor=INK, capsize=5)
    controllers.axvline(0, color=FAINT)
    controllers.set(xlabel="benefit to expect (0 is none, 1 is a perfect steer)", xlim=(-0.3, 1), ylim=(-0.7, 1.7))
    return plot


def response_plot(response: Response) -> Figure:
    plot, (channels, whole) = panels(10, 3, columns=2)
    largest = int(np.abs(response.attended).max(axis=0).argmax())
    channels.plot(response.lags_ms, response.attended, color=FAINT, linewidth=0.5)
    name = literal(response.channels[largest])
    channels.plot(response.lags_ms, response.attended[:, largest], color=INK, label=name)
    channels.set(ylabel="each channel, attended talker")
    whole.plot(response.lags_ms, response.attended.std(axis=1), color=INK, label="attended")
    whole.plot(response.lags_ms, response.ignored.std(axis=1), "--", color=FAINT, label="ignored")
    whole.set(ylabel="global field power", ylim=(0, None))
    for axes in (channels, whole):
        axes.axvline(0, color=FAINT, linestyle=":")
        axes.set(xlabel="time after the sound (ms)", yticks=[0])
        axes.legend(frameon=False)
    return plot


def model_image(card: ModelCard | None) -> str | None:
    if card and card.curve and card.controllers and "adapted" not in card.provenance:
        return image(_model_plot(card))
    return None
