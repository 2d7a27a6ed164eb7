"""Both controllers' settings for a model, from its accuracy curve and its held-out posteriors."""

from collections.abc import Mapping

from aadstream.control import tuning
from aadstream.control.markov import MAX_STATES, MarkovSettings
from aadstream.control.mesd import Mesd, expected_comfort, expected_switch_s, mesd
from aadstream.decoding.card import Tuning
from aadstream.schema import plain

CAUTIOUS_STATES = 21
"""The chain of a model that is above 50 % at no window."""


def _frontier(tried: list[tuning.Tried]) -> tuple[tuple[float, float], ...]:
    return tuple((result.switch_s or 0.0, result.comfort or 0.0) for _, result in tuning.frontier(tried))


def best_measured_point(curve: Mapping[float, float]) -> Mesd | None:
    """MESD without interpolation, for when posteriors exist only at these windows."""
    points = filter(None, (mesd([window_s], [accuracy]) for window_s, accuracy in curve.items()))
    return min(points, key=lambda point: point.mesd_s, default=None)


def choose_settings(
    point: Mesd | None, posteriors: tuning.Posteriors, filters: list[tuning.Tried]
) -> dict[str, tuning.Tried]:
    """The settings that each controller will use.

    `posteriors` must include the window of `point`, and `filters` are the forward filters tried on them.
    """
    if point:
        chain = tuning.lengthen(MarkovSettings(point.window_s, min(point.states, MAX_STATES)), posteriors)
    else:
        chain = tuning.try_all([MarkovSettings(max(posteriors.p_left), CAUTIOUS_STATES)], posteriors)[0]
    return {"markov": chain, "hmm": tuning.fastest(filters)}


def tune(point: Mesd | None, posteriors: tuning.Posteriors) -> dict[str, Tuning]:
    """The settings, with what was predicted and measured of them, and the best of all the others."""
    tried = {name: tuning.try_all(make(posteriors), posteriors) for name, make in tuning.CANDIDATES.items()}
    chosen = choose_settings(point, posteriors, tried["hmm"])
    predicted: dict[str, dict[str, float]] = {"markov": {}, "hmm": {}}
    if point and isinstance(chain := chosen["markov"][0], MarkovSettings):
        predicted["markov"] = {
            "mesd_states": float(point.states),
            "switch_s": expected_switch_s(point.window_s, point.accuracy, chain.states),
            "comfort": expected_comfort(point.accuracy, chain.states),
        }
    return {
        name: Tuning(plain(settings), measured, predicted[name], _frontier(tried[name]))
        for name, (settings, measured) in chosen.items()
    }
