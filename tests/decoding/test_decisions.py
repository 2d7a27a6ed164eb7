import numpy as np
import pytest

import aadstream
from tests.support import chunks


@pytest.fixture(scope="module")
def eeg(listener, model):
    return aadstream.read_eeg(listener, model.card.channels)[0][0][: 256 * 12]


def decide(model, blocks, controller="markov"):
    loop = aadstream.DecodingLoop(model, 256, controller)
    return [decision for block in blocks for decision in loop.process(block)]


@pytest.mark.parametrize("controller", ["markov", "hmm"])
def test_chunking_and_what_comes_later_change_no_decision(model, eeg, controller):
    whole = decide(model, [eeg], controller)
    assert len(whole) == 12 * 16
    assert [whole[0].status, whole[-1].status] == ["warmup", "ok"]
    assert decide(model, chunks(eeg), controller) == whole
    early = decide(model, [eeg[:1234]], controller)
    assert early == whole[: len(early)]


def test_a_decision_uses_nothing_after_its_own_time(model, eeg):
    decision = decide(model, [eeg])[100]
    newest = round(decision.time_s * 256)
    assert decide(model, [eeg[: newest + 1]])[-1] == decision
    assert decide(model, [eeg[:newest]])[-1].time_s < decision.time_s


def test_a_network_that_gives_nonsense_does_not_steer(model, eeg):
    loop = aadstream.DecodingLoop(model, 256, network=lambda window: np.array([np.nan]))
    assert {(one.steer, one.status) for one in loop.process(eeg)[40:]} == {(0.5, "artifact")}


def test_a_block_of_the_wrong_shape_is_refused(model, eeg):
    with pytest.raises(aadstream.InputError, match="64"):
        decide(model, [eeg.T])


def test_a_gap_does_not_turn_rubbish_into_the_norm(model, eeg):
    loop = aadstream.DecodingLoop(model, 256)
    loop.process(eeg)
    loop.restart()
    assert "ok" not in {decision.status for decision in loop.process(30 * eeg)}
    loop.restart()
    assert loop.process(eeg)[-1].status == "ok"
