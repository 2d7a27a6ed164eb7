"""Both controllers' settings for a model, from its accuracy curve and its held-out posteriors."""

from collections.abc import Mapping

from aadstream.control import tuning
from aadstream.control.markov import MAX_STATES, MarkovSettings
from aadstream.control.mesd import Mesd, expected_comfort, expected_switch_s, mesd
from aadstream.decoding.card import Tuning
from aadstream.schema import plain

CAUTIOUS_STATES = 21
"""The chain of a model that is above 50 % at no window."""


def best_measured_point(curve: Mapping[float, float]) -> Mesd | None:
    """MESD without interpolation, for when posteriors exist only at these windows."""
    points = filter(None, (mesd([window_s], [accuracy]) for window_s, accuracy in curve.items()))
    return min(points, key=lambda point: point.mesd_s, default=None)


def _papers_chain(point: Mesd | None, posteriors: tuning.Posteriors) -> MarkovSettings:
    if point:
        return MarkovSettings(point.window_s, min(point.states, MAX_STATES))
    return MarkovSettings(max(posteriors.p_left), CAUTIOUS_STATES)


def try_both(point: Mesd | None, posteriors: tuning.Posteriors, limit: float | None) -> dict[str, list[tuning.Tried]]:
    """`posteriors` must include the window of `point`. With no `limit`, the paper's chain is the only one."""
    chain = _papers_chain(point, posteriors)
    return {
        name: tuning.try_all([chain] if name == "markov" and limit is None else make(posteriors, chain), posteriors)
        for name, make in tuning.CANDIDATES.items()
    }


def tune(point: Mesd | None, posteriors: tuning.Posteriors, limit: float | None) -> dict[str, Tuning]:
    """The settings, with what was predicted, measured and checked of them, and the best of all the others."""
    tunings = {}
    for name, tried in try_both(point, posteriors, limit).items():
        (settings, steer), predicted = tuning.best(tried, posteriors, limit), {}
        if point and isinstance(settings, MarkovSettings):
            predicted["mesd_states"] = float(point.states)
            if settings.window_s == point.window_s:
                predicted["switch_s"] = expected_switch_s(point.window_s, point.accuracy, settings.states)
                predicted["comfort"] = expected_comfort(point.accuracy, settings.states)
        results = [posteriors.measure(one.steer) for one in tried]
        arriving = [one for one in results if one.switch_s and one.missed <= tuning.MAX_MISSED * one.switches]
        tunings[name] = Tuning(
            plain(settings),
            posteriors.measure(steer),
            predicted,
            tuning.unbeaten((one.switch_s or 0.0, one.comfort or 0.0) for one in arriving),
            tuning.cross_check(tried, posteriors, limit),
            tuning.unbeaten((one.false_switches_per_min or 0.0, one.attended_share or 0.0) for one in results),
        )
    return tunings
