"""Envelope decoders on real EEG of one talker, with a made-up rival."""

import numpy as np
import pytest

import aadstream
from aadstream.study.response import measure_response
from aadstream.study.verdict import verdict
from docs.measure import dtu_listeners as dtu
from tests.support import planted, summary


def test_a_real_listener_is_told_that_it_helps_and_is_helped(data, tmp_path):
    learning = dtu.write_recording(tmp_path / "a.xdf", dtu.halves(data, 2, 0), dtu.LEARNING_SIDES)
    model = aadstream.train(learning, tmp_path / "model.onnx", decoder="cca")
    assert verdict(model.card)[0] and model.card.shift_tested and model.card.p_value < 1e-3
    test = dtu.write_recording(tmp_path / "b.xdf", dtu.halves(data, 2, 1)[: 100 * 64], dtu.TEST_SIDES[:4])
    aadstream.replay(test, model, tmp_path / "run", controller="hmm", rt60=0, head="ears")
    found = summary(tmp_path / "run")
    assert found["benefit"] > 0.2 and found["attended_share"] > 3 * found["ignored_share"]


def test_speech_that_was_never_heard_gives_no_verdict_of_help_and_a_neutral_sound(data, tmp_path):
    values = dtu.halves(data, 2, 0)
    values[:, -2:] = dtu.halves(data, 2, 1)[:, -2:]
    learning = dtu.write_recording(tmp_path / "a.xdf", values, dtu.LEARNING_SIDES)
    model = aadstream.train(learning, tmp_path / "model.onnx", decoder="linear")
    assert not verdict(model.card)[0] and not model.card.above_chance
    for name in ("markov", "hmm"):
        steer = np.array([one.steer for one in aadstream.DecodingLoop(model, 64, name).process(values[:6400])])
        assert np.abs(steer - 0.5).mean() < 0.05


def test_the_response_function_has_a_planted_delay_for_the_attended_talker_only(tmp_path):
    response = measure_response(planted(tmp_path / "a.xdf", alpha=0))
    lag, channel = np.unravel_index(response.attended.argmax(), response.attended.shape)
    assert (response.lags_ms[lag], response.channels[channel]) == (pytest.approx(94, abs=16), "C3")
    assert np.abs(response.ignored).max() < 0.2 * response.attended.max()
