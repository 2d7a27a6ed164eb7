"""A verdict never contradicts its own p."""

from dataclasses import replace

import pytest

from aadstream.control.outlook import Outlook
from aadstream.evaluation import side_results, tested
from aadstream.evaluation.audit import audit
from aadstream.evaluation.jobs import ACROSS, SubjectResult
from aadstream.study.verdict import verdict
from aadstream.training import statistics
from aadstream.training.scoring import TrialResult

LEANING = [TrialResult(index % 2, 20, 20 * (index % 2), 0.6 + 0.3 * (index % 2) + index / 1000) for index in range(12)]


def p_value_of(trials, shifted=()):
    return side_results.p_value_of([tested.Tested(None, "one", SubjectResult({}, shifted=shifted), None)], trials)


def test_a_decoder_that_ranks_rightly_and_always_says_left_has_a_large_p():
    assert statistics.side_p_value(LEANING) < 0.002
    assert p_value_of(LEANING) == 0.5 and not statistics.above_chance(LEANING)
    assert "no better than guessing" in audit({ACROSS: LEANING}, p_value_of(LEANING))["verdict"]


@pytest.mark.parametrize(("trials", "words"), [(12, "may be reported"), (4, "it beats guessing")])
def test_the_audit_of_an_envelope_decoder_follows_its_shift_test(trials, words):
    results = [TrialResult(index % 2, 20, 12, 0.5) for index in range(trials)]
    p_value = p_value_of(results, shifted=(30.0, *[-1.0, 1.0] * 12))
    assert p_value < 1e-6 and not statistics.above_chance(results)
    assert words in audit({ACROSS: results}, p_value)["verdict"]


@pytest.mark.parametrize(
    ("p_value", "above_chance", "words"),
    [
        (0.01997, True, "Above chance (p = 0.01997, by trials)."),
        (0.0203, False, "NOT above chance (p = 0.0203, by trials), which takes p < 0.02."),
        (0.0011, False, "It tells the sides apart (p = 0.0011, by trials), but leans"),  # from an earlier release
    ],
)
def test_the_words_agree_with_the_printed_p(model, p_value, above_chance, words):
    card = replace(model.card, p_value=p_value, above_chance=above_chance, shift_tested=False)
    assert card.chance_verdict.startswith(words)
    assert any("not above chance" in text for text in card.cautions) == (p_value > 0.02)


@pytest.mark.parametrize(
    ("p_value", "outlook", "words"),
    [(0.001, Outlook(0.0, -0.01, 0.05), "It beats guessing, but"), (0.2, Outlook(0.3, 0.1, 0.5), "may be luck")],
)
def test_a_calibration_says_why_its_verdict_and_its_p_differ(model, p_value, outlook, words):
    tunings = {name: replace(one, outlook=outlook) for name, one in model.card.controllers.items()}
    good, text = verdict(replace(model.card, controllers=tunings, p_value=p_value, above_chance=p_value < 0.02))
    assert not good and words in text
