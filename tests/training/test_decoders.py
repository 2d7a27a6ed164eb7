"""One suite over all decoders."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import aadstream
from aadstream.decoding.card import Tuning
from aadstream.decoding.model import Model
from aadstream.training import scoring, statistics
from aadstream.training.data import Data
from aadstream.training.decoders.cnn import LocusCnn
from aadstream.training.decoders.registry import DECODERS
from aadstream.training.examples import WindowSet
from aadstream.training.export import to_onnx, with_card
from aadstream.training.method import Method, warn_of_unused_options
from tests.support import EIGHT, noise, planted, scored

SIDE = [name for name, decoder in DECODERS.items() if decoder.task == "side"]
SCORE = [name for name in DECODERS if name not in SIDE]


def small(name, **options):
    quick = {
        "csp-cnn": {"epochs": 15},
        "envelope-cnn": {"epochs": 15},
        "multitask": {"window": 0.5, "epochs": 5},
        "direction": {"window": 0.5, "epochs": 5},
    }
    return Method(
        name, **({"window": 1.0, "image_size": 16, "epochs": 5} if name in SCORE else quick.get(name, {})) | options
    )


def examples_of(path, method):
    data = Data((path,))
    recording = data.sources()[0].read()
    view = method.view(recording.channels)
    return data.examples(recording, view, method.kind.task), view


def fit_and_test(method, path, trained_on=12):
    examples, view = examples_of(path, method)
    model, channel_map = method.fit(examples[:trained_on], view, 0)
    return model, channel_map, scoring.score_trials(model, examples[trained_on:], max(1.0, model.card.min_window_s))


def exported(method, path, seed=0):
    examples, view = examples_of(path, method)
    model = method.fit(examples, view, seed)[0]
    return Model(model.card, method.export(model, examples))


def quick_model(name, recording, path):
    """Fitted once, without validation."""
    model = exported(small(name, epochs=1), recording)
    chain = {"markov": Tuning({"window_s": max(0.5, model.card.min_window_s), "states": 5})} if name in SIDE else {}
    path.write_bytes(with_card(model.content, replace(model.card, controllers=chain)))
    return path


def assert_onnx_matches_torch(model, columns):
    network, model = model.module, Model(model.card, to_onnx(model, noise(500, columns).astype(np.float32)))
    assert b"site-packages" not in model.content and b"aadstream/training" not in model.content
    for batch, window_s, size in (
        (1, model.card.min_window_s, 1),
        (3, 3.0, 1),
        (1, 3.0, 0),
    ):  # silence needs its epsilons
        windows = size * noise(batch, model.card.input_samples(window_s), columns).astype(np.float32)
        with torch.no_grad():
            expected = network.eval()(torch.from_numpy(windows))
        expected = torch.sigmoid(expected) if model.card.task == "side" else expected
        np.testing.assert_allclose(
            model.network(windows[:, :, : model.columns]), expected, rtol=1e-4, atol=1e-4, equal_nan=False
        )


@pytest.mark.parametrize(
    "method",
    [*map(small, SIDE), Method("cnn", "paper", 15), Method("linear", artifact_filter=True)],
    ids=[*SIDE, "paper", "cleaned"],
)
def test_side_decoders_learn_a_planted_signal_and_export_faithfully(method, tmp_path):
    model, _, results = fit_and_test(method, planted(tmp_path / "a.xdf", trials=24))
    assert scoring.accuracy(results) > 0.85
    assert statistics.above_chance(results)
    assert_onnx_matches_torch(model, model.columns)


@pytest.mark.parametrize("name", SIDE)
def test_side_decoders_stay_at_chance_without_one(name, tmp_path):
    results = fit_and_test(small(name), planted(tmp_path / "a.xdf", trials=40, alpha=0, tracking=0))[2]
    assert scoring.accuracy(results) == pytest.approx(0.5, abs=0.1)
    assert not statistics.above_chance(results)


@pytest.mark.parametrize("strength", [1, 0])
@pytest.mark.parametrize("name", SCORE)
def test_score_decoders_beat_the_mean_only_with_a_planted_signal(name, strength, tmp_path):
    model, _, results = fit_and_test(small(name), scored(tmp_path / "a.xdf", 90, strength), trained_on=50)
    targets = np.array([result.target for result in results])
    error = (
        np.abs([result.mean_output for result in results] - targets).mean() / np.abs(targets - targets.mean()).mean()
    )
    assert error < 0.8 if strength else error > 0.9
    if strength:
        assert_onnx_matches_torch(model, 4)


def test_the_cnn_has_the_papers_size_at_64_channels():
    assert sum(parameter.numel() for parameter in LocusCnn(64).parameters()) == 5487


@pytest.mark.parametrize(
    ("name", "channels"),
    [("multitask", {"P3", "P4"}), ("cnn", {"P3", "P4"}), ("csp", {"P3", "P4"}), ("linear", {"C3", "C4"})],
)
def test_the_scalp_map_finds_the_planted_channels(name, channels, tmp_path):
    channel_map = fit_and_test(small(name), planted(tmp_path / "a.xdf", trials=14, tracking=1.0 * (name == "linear")))[
        1
    ]
    assert {EIGHT[index] for index in np.argsort(channel_map)[-2:]} == channels


@pytest.mark.parametrize("name", ["csp-cnn", "envelope-cnn", "linear"])
def test_a_voice_that_is_always_the_attended_one_does_not_give_away_the_side(name, tmp_path):
    method = small(name)
    examples, view = examples_of(planted(tmp_path / "a.xdf", trials=32, alpha=0, tracking=0), method)
    for one in examples:
        one.samples[64:, -2 if one.target else -1] = 5 * np.sin(np.arange(len(one)))
    results = scoring.score_trials(method.fit(examples[:16], view, 0)[0], examples[16:], 1.0)
    assert np.mean([result.mean_output if result.target else 1 - result.mean_output for result in results]) < 0.55


def test_fused_uses_whichever_cue_there_is(tmp_path):
    for cues in ({"alpha": 0}, {"tracking": 0}):
        assert scoring.accuracy(fit_and_test(Method("fused"), planted(tmp_path / "a.xdf", trials=20, **cues))[2]) > 0.85


def test_a_seed_fixes_the_model_and_held_out_trials_never_reach_it(tmp_path):
    method = Method("cnn", artifact_filter=True)
    examples, view = examples_of(planted(tmp_path / "a.xdf"), method)

    def content(seed):
        return method.export(method.fit(examples[:8], view, seed)[0], examples[:8])

    first = content(1)
    examples[-1].samples[:] *= 100
    assert content(1) == first != content(2)


@pytest.mark.parametrize("name", ["cnn", "csp-cnn"])
def test_training_sees_the_very_windows_that_the_loop_decodes(name, tmp_path):
    method, path = small(name), planted(tmp_path / "a.xdf", rate_hz=200)
    examples, view = examples_of(path, method)
    model = method.fit(examples, view, 0)[0]
    front_end = view.front_end
    window = 16 * front_end.hop_samples
    tuning = {"markov": Tuning({"window_s": window / front_end.rate_hz, "states": 5})}
    model = replace(model, card=replace(model.card, controllers=tuning))
    (values,), rate_hz = aadstream.read_eeg(path, [*EIGHT, "envelope_left", "envelope_right"][: model.columns])
    live = [decision.p_left for decision in aadstream.DecodingLoop(model, rate_hz).process(values)]
    offline = scoring.predict(
        model, WindowSet(examples[1:2], window, model.card.context_samples, front_end.hop_samples)
    )
    first = 8 * front_end.rate_hz // front_end.hop_samples + 15
    np.testing.assert_allclose(offline, live[first : first + len(offline)], atol=1e-5)


@pytest.mark.parametrize(
    ("decoders", "options", "said"),
    [
        (["csp"], {"epochs": 3}, ["--epochs has no effect on csp."]),
        (["csp", "cca"], {"recipe": "paper"}, ["--recipe has no effect on csp or cca."]),
        (["cnn"], {"envelope": "hilbert"}, ["--envelope has no effect on cnn."]),
        (["cnn"], {"image_size": 32}, ["--image-size has no effect on cnn."]),
        (["csp", "fused"], {"epochs": 3, "recipe": "paper", "envelope": "hilbert"}, []),
        (["gadf-forest"], {"epochs": 3, "recipe": "paper", "image_size": 32}, []),
    ],
)
def test_an_option_that_no_decoder_uses_is_named(caplog, decoders, options, said):
    warn_of_unused_options([Method(decoder, **options) for decoder in decoders])
    assert caplog.messages == said
