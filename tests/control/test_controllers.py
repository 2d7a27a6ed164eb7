from dataclasses import replace

import numpy as np
import pytest
from scipy import signal, special, stats

from aadstream.control import tuning
from aadstream.control.hmm import HmmSettings
from aadstream.control.markov import MarkovSettings
from aadstream.control.mesd import expected_comfort, mesd
from aadstream.control.metrics import Switching, measure_switching
from aadstream.training.controllers import tune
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


def measured(steers, sides):
    return measure_switching(np.arange(len(sides)) * HOP_S, np.asarray(steers, float), np.asarray(sides))


def test_the_figures_by_hand():
    sides = np.array([1, 1, -1, -1, -1, -1, -1, 1, 1, 1, 0, 0])
    steers = np.array([0.7, 0.7, 0.6, 0.4, 0.3, 0.7, 0.2, 0.3, 0.4, 0.6, 0.9, 0.1])
    result = measure_switching(np.arange(12.0), steers, sides)
    assert (result.switch_s, result.comfort, result.switches, result.missed) == (3.0, 2 / 3, 2, 1)
    assert (result.attended_share, result.false_switches_per_min) == (4 / 10, 1 / (10 / 60))
    assert measure_switching(np.arange(12.0), steers, 0 * sides) == Switching(None, None, 0, 0)


SIDES = np.repeat([1, -1, 1, -1], 160)
LATE = np.roll(SIDES > 0, 20) | (np.arange(640) < 20)


def test_a_trial_that_is_cut_short_or_a_label_of_one_sample_never_counts_as_quick():
    whole = measured(LATE, SIDES)
    assert (whole.switch_s, whole.switches, whole.false_switches_per_min) == (21 / 16, 3, 0)
    assert measured([*LATE, 0, 0], [*SIDES, 1, 1]).switch_s == whole.switch_s
    assert measured(LATE, np.where(np.arange(640) == 100, -1, SIDES)).switch_s == whole.switch_s
    assert measured(np.ones(640), np.arange(640) == 100) == Switching(None, None, 0, 0)


def test_a_steer_that_is_already_there_after_a_rest_is_no_switch():
    rested = measured(LATE, SIDES * (np.arange(640) % 160 >= 32))
    assert (rested.switch_s, rested.comfort, rested.switches, rested.attended_share) == (None, None, 0, 1)


def test_a_controller_that_flaps_or_never_moves_is_seen_for_what_it_is():
    flapping = measured(np.arange(640) // 8 % 2, SIDES)
    assert flapping.switch_s < 0.5 and flapping.attended_share == 0.5 and flapping.false_switches_per_min > 50
    stuck, neutral = measured(np.ones(640), SIDES), measured(np.full(640, 0.5), SIDES)
    assert (stuck.switch_s, stuck.comfort, stuck.attended_share, neutral.attended_share) == (None, None, 0.5, 0)
    wavering = measured(0.5 + 0.4 * SIDES * (np.arange(640) // 8 % 2), SIDES)
    assert wavering.false_switches_per_min == 0  # going to neutral and back is no change of side


@pytest.fixture(scope="module")
def tuned():
    some = replace(posteriors(0.7, memory=0.6, hops=19_200), middle=9600)
    return some, {limit: tune(mesd([0.25], [0.7]), some, limit) for limit in (0.2, 1.0, 5.0, None)}


@pytest.mark.parametrize("name", ["markov", "hmm"])
def test_each_controller_leans_rightly_the_most_within_the_limit_and_is_not_beaten(tuned, name):
    some, by_limit = tuned
    calm, eager = by_limit[0.2][name], by_limit[5.0][name]
    assert calm.measured.false_switches_per_min <= 0.2 < eager.measured.false_switches_per_min <= 5
    assert 0.6 < calm.measured.attended_share < eager.measured.attended_share
    assert calm.checked.false_switches_per_min < 0.5
    for one in tuning.try_all(tuning.CANDIDATES[name](some, None), some):
        other = some.measure(one.steer)
        if other.false_switches_per_min <= calm.measured.false_switches_per_min:
            assert other.attended_share <= calm.measured.attended_share
            assert not (
                other.switch_s and other.switch_s < calm.measured.switch_s and other.comfort > calm.measured.comfort
            )


def test_with_no_limit_the_chain_is_the_papers_and_the_hmm_beats_any_chain(tuned):
    by_limit = tuned[1]
    assert by_limit[None]["markov"].settings == {"window_s": 0.25, "states": mesd([0.25], [0.7]).states}
    assert by_limit[1.0]["hmm"].measured.attended_share > by_limit[1.0]["markov"].measured.attended_share


def test_the_check_runs_each_half_with_the_other_halfs_choice():
    some = tuning.Posteriors(HOP_S, SIDES, {}, 320)
    lucky = [tuning.Tried(half, np.where(np.arange(640) // 320 == half, SIDES > 0, 0.5)) for half in range(2)]
    assert some.measure(tuning.best(lucky, some, None).steer).attended_share == 0.5
    assert tuning.cross_check(lucky, some, None).attended_share == 0


def test_calibration_undoes_overconfidence():
    some = posteriors(0.7)
    assert tuning.calibration_slope(3 * special.logit(some.p_left[0.25]), some.sides) == pytest.approx(1 / 3, rel=0.05)
    assert tuning.calibration_slope(noise(40_000), some.sides) < 0.03
