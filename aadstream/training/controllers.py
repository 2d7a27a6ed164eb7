"""Both controllers' settings for a model, from its accuracy curve and its held-out posteriors."""

from collections.abc import Mapping

from aadstream.control import tuning
from aadstream.control.hmm import HmmSettings
from aadstream.control.markov import MAX_STATES, MarkovSettings
from aadstream.control.mesd import COMFORT, Mesd, expected_comfort, expected_switch_s, mesd
from aadstream.decoding.card import Tuning
from aadstream.settings import plain

CAUTIOUS_STATES = 21
"""The chain of a model that is above 50 % at no window."""


def _frontier(tried: list[tuning.Tried]) -> tuple[tuple[float, float], ...]:
    return tuple((result.switch_s or 0.0, result.comfort or 0.0) for _, result in tuning.frontier(tried))


def best_measured_point(curve: Mapping[float, float]) -> Mesd | None:
    """MESD without interpolation, for when posteriors exist only at these windows."""
    points = filter(None, (mesd([window_s], [accuracy]) for window_s, accuracy in curve.items()))
    return min(points, key=lambda point: point.mesd_s, default=None)


def tune(point: Mesd | None, posteriors: tuning.Posteriors) -> dict[str, Tuning]:
    """`posteriors` must include the window of `point`."""
    longest_s = max(posteriors.p_left)
    if point:
        chain, measured = tuning.lengthen(MarkovSettings(point.window_s, min(point.states, MAX_STATES)), posteriors)
        assert isinstance(chain, MarkovSettings)
        predicted = {
            "mesd_states": float(point.states),
            "switch_s": expected_switch_s(point.window_s, point.accuracy, chain.states),
            "comfort": expected_comfort(point.accuracy, chain.states),
        }
    else:
        chain, predicted = MarkovSettings(longest_s, CAUTIOUS_STATES), {}
        measured = tuning.run_controller(chain, posteriors)
    chains = tuning.try_all((one for window_s in posteriors.p_left for one in tuning.chains(window_s)), posteriors)
    filters = tuning.try_all(tuning.filters(posteriors), posteriors)
    forward, result = tuning.fastest(filters)
    assert isinstance(forward, HmmSettings)
    return {
        "markov": Tuning(plain(chain), measured, predicted, _frontier(chains)),
        "hmm": Tuning(plain(forward), result, {"comfort": COMFORT}, _frontier(filters)),
    }
