import numpy as np
import pytest

from aadstream.control.mesd import chain_length, expected_comfort, expected_switch_s, mesd, target_state
from aadstream.errors import InputError


@pytest.mark.parametrize(
    ("window_s", "accuracy", "states", "target", "switch_s"),
    [
        (1, 0.7, 5, 4, 4.9976),
        (1, 0.6, 10, 7, 17.2384),
        (1, 0.55, 21, 14, 72.0735),
        (0.25, 0.74, 5, 4, 1.1456),
        (1, 1, 5, 4, 3),
    ],
)
def test_worked_values(window_s, accuracy, states, target, switch_s):
    best = mesd([window_s], [accuracy])
    assert (best.states, target_state(best.states)) == (states, target)
    assert best.mesd_s == pytest.approx(switch_s, abs=1e-4)


@pytest.mark.parametrize("p", np.linspace(0.52, 0.98, 24))
def test_closed_forms_equal_the_definitions(p):
    def holds(states):
        steady = (p / (1 - p)) ** np.arange(states)
        top = np.argmax(np.cumsum(steady[::-1]) / steady.sum() >= 0.8)
        return (states - 1 - top) / (states - 1) >= 0.65

    states = next(n for n in range(5, 500) if holds(n))
    assert chain_length(p) == states
    below = target_state(states) - 1
    moves = p * np.eye(below, k=1) + (1 - p) * np.eye(below, k=-1)
    moves[0, 0] = 1 - p
    steps = np.linalg.solve(np.eye(below) - moves, np.ones(below))
    assert expected_switch_s(2, p, states) == pytest.approx(
        2 * np.average(steps, weights=(p / (1 - p)) ** -np.arange(below))
    )


@pytest.mark.parametrize("p", [0.501, 0.500001, 0.5 + 1e-12, np.nextafter(0.5, 1)])
def test_barely_above_chance_gives_a_long_but_finite_answer(p):
    best = mesd([1, 2], [p, p])
    assert 1e4 < best.mesd_s < np.inf
    assert expected_comfort(p, best.states) >= 0.8


def test_the_best_point_may_lie_between_the_measured_ones_and_chance_points_are_dropped():
    best = mesd([0.1, 10, 1], [0.4, 0.95, 0.55])
    assert 1 < best.window_s < 10
    assert best.mesd_s < min(mesd([1], [0.55]).mesd_s, mesd([10], [0.95]).mesd_s)
    assert best == mesd([1, 10], [0.55, 0.95])
    assert mesd([1, 2], [0.5, 0.3]) is None


@pytest.mark.parametrize(
    ("windows", "accuracies"), [([], []), ([1], [70]), ([0], [0.7]), ([1, 1], [0.6, 0.7]), ([1], [np.nan])]
)
def test_bad_curves_are_refused(windows, accuracies):
    with pytest.raises(InputError):
        mesd(windows, accuracies)
