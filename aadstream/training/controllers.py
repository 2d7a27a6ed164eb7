"""Both controllers' settings for a model, from its held-out posteriors."""

from collections.abc import Mapping

import numpy as np

from aadstream.control.base import ControllerSettings
from aadstream.control.evidence import measure_evidence
from aadstream.control.markov import MAX_STATES, MarkovSettings
from aadstream.control.mesd import Mesd, expected_comfort, expected_switch_s, mesd
from aadstream.control.metrics import Switching
from aadstream.control.outlook import outlook
from aadstream.control.posteriors import Posteriors
from aadstream.control.registry import CONTROLLERS
from aadstream.control.tuning import Aims, ranked
from aadstream.decoding.card import Tuning
from aadstream.schema import plain

CAUTIOUS_STATES = 21
"""The paper's chain for a model that is above 50 % at no window."""


def best_measured_point(curve: Mapping[float, float]) -> Mesd | None:
    """MESD without interpolation, for when posteriors exist only at these windows."""
    points = []
    for window_s, accuracy in curve.items():
        point = mesd([window_s], [accuracy])
        if point:
            points.append(point)
    return min(points, key=lambda point: point.mesd_s, default=None)


def _papers_chain(point: Mesd | None, posteriors: Posteriors) -> MarkovSettings:
    if point:
        return MarkovSettings(point.window_s, min(point.states, MAX_STATES))
    return MarkovSettings(max(posteriors.p_left), CAUTIOUS_STATES)


def choose_settings(name: str, point: Mesd | None, posteriors: Posteriors, aims: Aims) -> ControllerSettings:
    """The most beneficial that also keep to the limit on the held-out EEG itself.

    With no limit, the chain is the paper's, and `posteriors` must include the window of `point`.
    """
    if name == "markov" and aims.false_switches is None:
        return _papers_chain(point, posteriors)
    longest_first = sorted(posteriors.p_left, reverse=True)  # of equals, the first wins
    evidence = [measure_evidence(posteriors, window_s) for window_s in longest_first]
    return next(one for one in ranked(name, evidence, aims) if aims.allows(posteriors, posteriors.steer(one)))


def cross_check(name: str, point: Mesd | None, posteriors: Posteriors, aims: Aims) -> Switching | None:
    """The figures on trials that did not choose the settings: each half is run with the other half's."""
    if not posteriors.middle:
        return None
    steers = []
    first_half = slice(posteriors.middle)
    second_half = slice(posteriors.middle, None)
    for run_on, chosen_on in ((first_half, second_half), (second_half, first_half)):
        settings = choose_settings(name, point, posteriors.part(chosen_on), aims)
        steers.append(posteriors.steer(settings)[run_on])
    return posteriors.measure(np.concatenate(steers))


def _theory(point: Mesd | None, chain: MarkovSettings, posteriors: Posteriors) -> dict[str, float]:
    """What the MESD paper predicts of this chain."""
    if point is None:
        return {}
    towards_attended = (posteriors.p_left[chain.window_s] - 0.5) * posteriors.sides
    decided = int(np.count_nonzero(~np.isnan(towards_attended)))
    accuracy = int(np.count_nonzero(towards_attended > 0)) / max(1, decided)
    if chain.window_s == point.window_s:
        accuracy = point.accuracy
    predicted = {"mesd_states": float(point.states)}
    if accuracy > 0.5:
        predicted["switch_s"] = expected_switch_s(chain.window_s, accuracy, chain.states)
        predicted["comfort"] = expected_comfort(accuracy, chain.states)
    return predicted


def _pair(first: float | None, second: float | None) -> tuple[tuple[float, float], ...]:
    return () if first is None or second is None else ((first, second),)


def tune(point: Mesd | None, posteriors: Posteriors, aims: Aims) -> dict[str, Tuning]:
    """The settings, with what was predicted, measured and checked of them."""
    tunings = {}
    for name in CONTROLLERS:
        settings = choose_settings(name, point, posteriors, aims)
        measured = posteriors.measure(posteriors.steer(settings))
        evidence = measure_evidence(posteriors, settings.window_s)
        tunings[name] = Tuning(
            settings=plain(settings),
            measured=measured,
            predicted=_theory(point, settings, posteriors) if isinstance(settings, MarkovSettings) else {},
            frontier=_pair(measured.switch_s, measured.comfort),
            checked=cross_check(name, point, posteriors, aims),
            calm_frontier=_pair(measured.false_switches_per_min, measured.attended_share),
            outlook=outlook(name, settings, evidence, aims, posteriors.minutes),
        )
    return tunings
