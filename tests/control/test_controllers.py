import numpy as np
import pytest
from scipy import signal, special, stats

from aadstream.control import tuning
from aadstream.control.benefit import MEASURED_CAUTION, benefit, gain_at
from aadstream.control.evidence import Evidence, measure_evidence
from aadstream.control.hmm import HmmSettings
from aadstream.control.markov import MarkovSettings
from aadstream.control.mesd import expected_comfort, mesd
from aadstream.control.metrics import Switching, gain_movement_db, measure_switching
from aadstream.control.outlook import outlook
from aadstream.control.posteriors import Posteriors
from aadstream.control.registry import CONTROLLERS
from aadstream.schema import build
from aadstream.training.controllers import tune
from aadstream.training.log_odds import calibration_slope
from tests.support import noise

HOP_S = 1 / 16


def steer(settings, posteriors, hop_s=HOP_S):
    controller = settings.build(hop_s)
    return np.array([controller.process(p) for p in posteriors])


def posteriors(accuracy, memory=0.0, window_s=0.25, hops=40_000):
    """Calibrated, with errors that persist by `memory` from one hop to the next."""
    sides, shift = np.resize(np.repeat([1, -1], 480), hops), stats.norm.ppf(accuracy)
    errors = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise(hops))
    return Posteriors(HOP_S, sides, {window_s: special.expit(2 * shift * (shift * sides + errors))})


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


def test_benefit_follows_the_measured_curve_and_counts_bypassed_time_as_none():
    mbstoi = np.array([-0.325, -0.241, -0.153, -0.069, 0, 0.047, 0.073, 0.087, 0.095])
    found = [measured(0.5 + SIDES * lean / 2, SIDES).benefit for lean in np.linspace(-1, 1, 9)]
    assert found == pytest.approx(mbstoi / 0.095, abs=0.04) and (found[4], found[8]) == (0, 1)
    half_bypassed = np.where(np.arange(640) < 320, 30.0, 0.0)
    assert benefit(SIDES > 0, SIDES, half_bypassed) == pytest.approx(0.5)
    assert benefit(SIDES > 0, SIDES, 0.0) == 0 and -5.5 < benefit(SIDES < 0, SIDES, 120.0) < -3.4
    late = measured(LATE, SIDES)
    assert (late.attended_share, late.ignored_share) == (580 / 640, 60 / 640)


def test_the_filters_depth_is_nearly_the_best_for_each_belief():
    depths_db = np.linspace(0, 12, 121)
    for belief in (0.6, 0.7, 0.8, 0.9, 0.95, 0.99):
        expected = belief * gain_at(depths_db) + (1 - belief) * gain_at(-depths_db)
        ours_db = 12 * min(1, special.logit(belief) / tuning.sure_log_odds(MEASURED_CAUTION))
        assert np.interp(ours_db, depths_db, expected) > expected.max() - 0.02 * gain_at(12)


def tuned(accuracy, aims=tuning.Aims()):
    """Ten minutes of overlapping windows of 0.5 s, whose log odds are far too sure."""
    hops = 9600
    some = posteriors(accuracy, window_s=0.5, hops=hops)
    overlapping = signal.lfilter(np.ones(8), 1, noise(hops)) / np.sqrt(8)
    shift = stats.norm.ppf(accuracy)
    some = Posteriors(HOP_S, some.sides, {0.5: special.expit(5 * (shift * some.sides + overlapping))}, hops // 2)
    tunings = tune(mesd([0.5], [accuracy]), some, aims)
    return tunings, {name: some.steer(build(CONTROLLERS[name], one.settings)) for name, one in tunings.items()}


@pytest.mark.parametrize("name", ["markov", "hmm"])
def test_the_sound_goes_as_far_as_the_evidence_warrants(name):
    depths, results = {}, {}
    for accuracy in (0.5, 0.6, 0.95):
        tunings, steers = tuned(accuracy)
        depths[accuracy], results[accuracy] = np.abs(2 * steers[name] - 1).mean(), tunings[name]
        assert results[accuracy].measured.false_switches_per_min <= 1
        assert gain_movement_db(steers[name], HOP_S) < 1.4
    assert depths[0.5] < 0.1 < depths[0.6] < 0.6 and depths[0.95] > 0.9
    assert results[0.95].measured.switch_s < 2.5 and results[0.95].checked.benefit > 0.7
    assert results[0.6].checked.benefit > 0.1 and results[0.6].outlook.helps and not results[0.5].outlook.helps
    assert results[0.6].outlook.low < results[0.6].checked.benefit < results[0.6].outlook.high


@pytest.mark.parametrize("name", ["markov", "hmm"])
def test_caution_and_the_limit_on_false_switches_hold_the_sound_back(name):
    bold, usual, timid = (tuned(0.65, tuning.Aims(5.0, caution))[1][name] for caution in (1.5, MEASURED_CAUTION, 20))
    assert np.abs(timid - 0.5).mean() < np.abs(usual - 0.5).mean() < np.abs(bold - 0.5).mean()
    calm, eager = (tuned(0.65, tuning.Aims(limit, 1.5))[0][name].measured for limit in (0.05, 5.0))
    assert calm.false_switches_per_min <= 0.05 < eager.false_switches_per_min


def test_with_no_limit_the_chain_is_the_papers_and_the_hmm_beats_any_chain():
    papers = tuned(0.7, tuning.Aims(None))[0]["markov"].settings
    assert papers == {"window_s": 0.5, "states": mesd([0.5], [0.7]).states, "reach": 1}
    tunings = tuned(0.7)[0]
    assert tunings["hmm"].measured.benefit > tunings["markov"].measured.benefit


def test_errors_that_persist_count_as_less_evidence():
    fleeting, lasting = (measure_evidence(posteriors(0.7, memory), 0.25) for memory in (0.0, 0.97))
    assert fleeting.separation == pytest.approx(stats.norm.ppf(0.7), rel=0.05)
    assert lasting.separation < 0.4 * fleeting.separation


def test_the_check_runs_each_half_with_the_other_halfs_choice():
    sure = posteriors(0.95, window_s=0.5, hops=9600)
    deaf_later = np.where(np.arange(9600) < 4800, sure.p_left[0.5], 0.5)
    tunings = tune(None, Posteriors(HOP_S, sure.sides, {0.5: deaf_later}, 4800), tuning.Aims())
    assert tunings["hmm"].measured.benefit > 0.2 and tunings["hmm"].checked.attended_share == 0


def test_the_outlook_asks_for_more_minutes_until_it_can_tell():
    def found(separation, minutes):
        evidence = Evidence(1.0, separation, np.sqrt(2 / 60 / minutes), 1.0)
        return outlook("hmm", next(tuning.ranked("hmm", [evidence], tuning.Aims())), evidence, tuning.Aims(), minutes)

    doubtful = found(0.2, 4)
    assert not (doubtful.helps or doubtful.useless) and found(0.2, 4 + doubtful.more_minutes).helps
    assert found(0.0, 1).more_minutes and found(0.0, 10).useless and found(0.45, 4).helps


@pytest.mark.parametrize("drift", [0.0, 0.4, 0.8])
def test_a_sure_listener_gets_the_full_depth_also_where_the_quickest_chains_are_turned_down(drift):
    evidence = Evidence(0.5, separation=2.5, error=0.3, spread=1.0, drift=drift)
    best = list(tuning.ranked("markov", [evidence], tuning.Aims()))[:4]
    assert [chain.reach for chain in best] == [1, 1, 1, 1]


@pytest.mark.parametrize(("separation", "chosen_s"), [(1.6, 0.25), (1.0, 0.5)])
def test_a_short_window_is_taken_only_where_it_is_sure(separation, chosen_s):
    short = Evidence(0.25, separation, error=0.1, spread=1.0)
    usual = Evidence(0.5, separation * np.sqrt(2), error=0.1, spread=1.0)
    assert next(tuning.ranked("markov", [usual, short], tuning.Aims())).window_s == chosen_s


def test_calibration_undoes_overconfidence():
    some = posteriors(0.7)
    assert calibration_slope(3 * special.logit(some.p_left[0.25]), some.sides) == pytest.approx(1 / 3, rel=0.05)
    assert calibration_slope(noise(40_000), some.sides) < 0.03
