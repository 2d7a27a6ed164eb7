import numpy as np
import pytest
from scipy import signal, special, stats

from aadstream.control import tuning
from aadstream.control.hmm import HmmSettings
from aadstream.control.markov import MarkovSettings
from aadstream.control.mesd import expected_comfort, mesd
from aadstream.control.metrics import measure_switching
from tests.support import noise

HOP_S = 1 / 16


def steer(settings, posteriors, hop_s=HOP_S):
    controller = settings.build(hop_s)
    return np.array([controller.process(p) for p in posteriors])


def posteriors(accuracy, memory=0.0, window_s=0.25, hops=40_000):
    """Calibrated, with errors that persist by `memory` from one hop to the next."""
    sides, shift = np.resize(np.repeat([1, -1], 480), hops), stats.norm.ppf(accuracy)
    errors = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise(hops))
    return tuning.Posteriors(HOP_S, sides, {window_s: special.expit(2 * shift * (shift * sides + errors))})


@pytest.mark.parametrize("p", [0.6, 0.7, 0.85])
def test_monte_carlo_finds_the_predicted_switch_time_and_comfort(p):
    best, stretch = mesd([1.0], [p]), 150
    sides = np.resize(np.repeat([1, -1], stretch), 3000 * stretch)
    right = np.random.default_rng(0).random(len(sides)) < p
    steers = steer(MarkovSettings(1.0, best.states), (0.5 + 0.4 * np.where(right, sides, -sides)).tolist(), 1.0)
    there = (0.5 + sides * (steers - 0.5) >= 0.65).reshape(-1, stretch)
    was_there = (0.5 + sides * (np.roll(steers, 1) - 0.5) >= 0.65)[::stretch]  # the theory starts below the target
    assert (there.argmax(axis=1) + 1)[~was_there][1:].mean() == pytest.approx(best.mesd_s, rel=0.04)
    assert there[:, 100:].mean() == pytest.approx(expected_comfort(p, best.states), abs=0.01)
    measured = measure_switching(np.arange(len(sides), dtype=float), steers, sides)
    assert measured.switch_s == pytest.approx(
        np.where(was_there, there.argmax(axis=1) + 1, best.mesd_s).mean(), rel=0.04
    )
    assert measured.comfort == pytest.approx(expected_comfort(p, best.states), abs=0.02)


@pytest.mark.parametrize("window_s", [0.13, 0.25, 1.0])
def test_the_chain_steps_once_a_window_however_often_posteriors_come(window_s):
    steers = steer(MarkovSettings(window_s, 1001), [0.9] * 160)
    assert (steers[-1] - 0.5) * 1000 == pytest.approx(10 / window_s, abs=0.1)


@pytest.mark.parametrize("settings", [MarkovSettings(0.25, 6), MarkovSettings(10, 5), HmmSettings(1, 1, 0.1)])
def test_without_evidence_steer_glides_to_neutral_and_then_takes_up_again(settings):
    steers = steer(settings, [1.0] * 400 + [None] * 16 + [0.0] * 500)
    assert steers[399] > 0.95
    assert 0.5 < steers[401] < steers[400] < steers[399]
    assert (steers[408:416] == 0.5).all()
    assert steers[-1] < 0.05


def test_hmm_equals_the_forward_algorithm_and_keeps_its_speed_limit():
    p_left, stay = special.expit(noise(200)), 0.5 + 0.5 * np.exp(-2 * 0.3 * HOP_S)
    belief, expected = np.array([0.5, 0.5]), []
    for p in p_left:
        belief = np.array([[stay, 1 - stay], [1 - stay, stay]]) @ belief * np.array([p, 1 - p]) ** (1.5 * HOP_S / 0.25)
        belief /= belief.sum()
        expected.append(belief[0])
    np.testing.assert_allclose(steer(HmmSettings(0.25, 1.5, 0.3, steer_per_s=100), p_left), expected)
    limited = steer(HmmSettings(0.25, 50, 0.3, steer_per_s=2), [1.0] * 20 + [0.0] * 20)
    assert np.abs(np.diff(limited)).max() == pytest.approx(2 * HOP_S)


def test_switch_time_and_comfort_by_hand():
    sides = np.array([1, 1, 0, 0, -1, -1, -1, -1, -1, 1, 1, 1])
    steers = np.array([0.7, 0.7, 0.5, 0.5, 0.6, 0.4, 0.3, 0.4, 0.2, 0.3, 0.4, 0.6])
    result = measure_switching(np.arange(12.0), steers, sides)
    assert (result.switch_s, result.comfort, result.switches, result.missed) == (3.0, 4 / 5, 2, 1)
    assert measure_switching(np.arange(9.0), np.ones(9), sides[:9]).comfort is None
    assert measure_switching(np.arange(12.0), steers, 0 * sides).switch_s is None


def test_the_chain_is_lengthened_only_where_correlated_errors_break_its_promise():
    promised = MarkovSettings(0.25, mesd([0.25], [0.72]).states)
    assert tuning.lengthen(promised, posteriors(0.72))[0] == promised
    drifting = posteriors(0.72, memory=0.93)
    longer, result = tuning.lengthen(promised, drifting)
    assert tuning.run_controller(promised, drifting).comfort < 0.8 <= result.comfort
    assert longer.states > promised.states


def test_calibration_undoes_overconfidence():
    some = posteriors(0.7)
    assert tuning.calibration_slope(3 * special.logit(some.p_left[0.25]), some.sides) == pytest.approx(1 / 3, rel=0.05)
    assert tuning.calibration_slope(noise(40_000), some.sides) < 0.03


def test_the_tuned_hmm_switches_sooner_than_any_chain_of_equal_comfort():
    some = posteriors(0.7, memory=0.6, hops=15_000)
    best = {name: tuning.fastest(tuning.try_all(make(some), some))[1] for name, make in tuning.CANDIDATES.items()}
    assert min(best["hmm"].comfort, best["markov"].comfort) >= 0.8
    assert best["hmm"].switch_s < best["markov"].switch_s
