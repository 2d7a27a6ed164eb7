"""What scikit-learn and torch export is read as it was meant, and a wrong reading is put into words."""

import json
import warnings
from pathlib import Path

import numpy as np
import onnx
import pytest
import torch
from onnx import TensorProto, compose, helper, numpy_helper
from skl2onnx import to_onnx
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import BaggingClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.naive_bayes import GaussianNB
from sklearn.svm import SVC, LinearSVC

import aadstream
from aadstream.errors import InputError
from aadstream.training.examples import LEAD, Example
from aadstream.training.foreign.given_network import method_from
from tests.support import EIGHT, noise, planted

SAMPLES = 64
LEFT = np.arange(120) % 2 == 0
WINDOWS = noise(len(LEFT), SAMPLES, 8).astype(np.float32)
WINDOWS[LEFT, :, 4] *= 1.3
WINDOWS[~LEFT, :, 5] *= 1.3
FEATURES = np.log((WINDOWS**2).mean(axis=1))
LOG_ODDS = 2 * (FEATURES[:, 4] - FEATURES[:, 5])
P_LEFT = 1 / (1 + np.exp(-LOG_ODDS))
FLAGS = ("--network", "net.onnx", "--network-rate", 128, "--network-band", "1,32", "--out", "m.onnx")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings():  # both exporters call what is deprecated
        warnings.simplefilter("ignore")
        yield


def p_left(**options):
    """What `net.onnx` says of `WINDOWS`, once it is read."""
    options = {f"network_{name}": value for name, value in options.items()}
    method = method_from({"network": Path("net.onnx"), "network_rate": 128, "network_band": (1, 32), **options})
    samples = np.concatenate([np.zeros((LEAD, 8), np.float32), *WINDOWS])
    view = method.view(EIGHT)
    model, _ = method.settled(view, [Example(samples, clean=np.ones(len(samples), bool), target=1)]).fit((), view, 0)
    return model.network(WINDOWS)


def from_sklearn(classifier, left="left", right="right", keep=None, **options):
    """The classifier as skl2onnx exports it, behind each channel's log power."""
    classifier.fit(FEATURES, np.where(LEFT, left, right))
    exported = to_onnx(classifier, FEATURES[:1], options=options or None, target_opset=17)
    nodes = [
        helper.make_node("Mul", ["eeg", "eeg"], ["squares"]),
        helper.make_node("ReduceMean", ["squares"], ["power"], axes=[2], keepdims=0),
        helper.make_node("Log", ["power"], ["features"]),
    ]
    eeg = helper.make_tensor_value_info("eeg", TensorProto.FLOAT, [None, 8, SAMPLES])
    features = helper.make_tensor_value_info("features", TensorProto.FLOAT, [None, 8])
    graph = helper.make_graph(nodes, "power", [eeg], [features])
    front = helper.make_model(graph, opset_imports=exported.opset_import, ir_version=exported.ir_version)
    onnx.save(compose.merge_models(front, exported, [("features", "X")], outputs=keep), "net.onnx")
    return classifier


def from_torch(answer, batch=1, names=None, dynamo=False):
    """`answer` turns the log odds of left, which are `LOG_ODDS`, into the network's outputs."""

    class Net(torch.nn.Module):
        def forward(self, eeg):
            power = eeg.square().mean(dim=2).log()
            return answer(2 * (power[:, 4] - power[:, 5]))

    example = (torch.randn(batch, 8, SAMPLES),)
    how = {"output_names": names, "dynamo": dynamo, "external_data": False, "verbose": False}
    torch.onnx.export(Net().eval(), example, "net.onnx", **how)


def pair(log_odds):
    """The logits of left and right."""
    return torch.stack([log_odds, -log_odds], dim=1) / 2


def ensemble(log_odds):
    return (pair(log_odds).softmax(dim=1) + pair(3 * log_odds).softmax(dim=1)) / 2


CLASSES = [("left", "right", None), (1, 0, None), (0, 1, "left,right"), ("T2", "T1", "right,left")]


@pytest.mark.parametrize("zipmap", [True, False])
@pytest.mark.parametrize(("left", "right", "order"), CLASSES)
@pytest.mark.parametrize(
    "classifier",
    [
        LogisticRegression(),
        LinearDiscriminantAnalysis(),
        SVC(probability=True, random_state=0),
        RandomForestClassifier(7, random_state=0),
        BaggingClassifier(LogisticRegression(), 2, random_state=0),
        GaussianNB(),
    ],
    ids=lambda classifier: type(classifier).__name__,
)
def test_a_classifier_gives_its_own_probability_of_left(classifier, left, right, order, zipmap):
    from_sklearn(classifier, left, right, zipmap=zipmap)
    expected = classifier.predict_proba(FEATURES)[:, list(classifier.classes_).index(left)]
    if isinstance(classifier, LinearDiscriminantAnalysis):  # skl2onnx doubles its log odds
        expected = expected**2 / (expected**2 + (1 - expected) ** 2)
    np.testing.assert_allclose(p_left(output=order), expected, atol=5e-3)


@pytest.mark.parametrize(("left", "right", "order"), CLASSES)
@pytest.mark.parametrize(
    ("classifier", "options"),
    [
        (SVC(), {}),  # each score stands under the other class
        (SVC(), {"zipmap": False}),
        (LinearSVC(), {}),  # one score for both classes
        (RidgeClassifier(), {}),  # the same, although the file declares two
        (LogisticRegression(), {"raw_scores": True}),
        (LogisticRegression(), {"zipmap": False, "output_class_labels": True}),
        (LogisticRegression(), {"zipmap": False, "keep": ["label"]}),
    ],
)
def test_scores_and_labels_name_the_side_that_the_classifier_does(classifier, options, left, right, order):
    from_sklearn(classifier, left, right, **options)
    np.testing.assert_array_equal(p_left(output=order) > 0.5, classifier.predict(FEATURES) == left)


def test_a_column_for_each_class_is_named():
    classifier = from_sklearn(LogisticRegression(), zipmap="columns")
    with pytest.raises(InputError, match=r"sleft, sright. Name one with --network-output-name"):
        p_left()
    for name in ("sleft", "sright"):
        np.testing.assert_allclose(p_left(output_name=name), classifier.predict_proba(FEATURES)[:, 0], atol=1e-5)


@pytest.mark.parametrize("layout", ["batch,samples*channels", "batch, channels * time"])
def test_a_classifier_of_flattened_windows_needs_nothing_before_it(layout):
    rows = (WINDOWS if "samples*" in layout else WINDOWS.transpose(0, 2, 1)).reshape(len(LEFT), -1)
    classifier = LogisticRegression(C=0.01).fit(rows, np.where(LEFT, "Left", "Right"))
    onnx.save(to_onnx(classifier, rows[:1]), "net.onnx")
    with pytest.raises(InputError, match=r"any x 512.*batch,channels\*samples.*takes features"):
        p_left()
    np.testing.assert_allclose(p_left(layout=layout), classifier.predict_proba(rows)[:, 0], atol=1e-5)


@pytest.mark.parametrize(
    ("classes", "options", "words"),
    [
        (("T1", "T2"), {}, "'T1', 'T2'. Say which sides they are"),
        ((1, 2), {}, "classes 1, 2. Say which sides they are"),
        (("left", "right"), {"output": "right,left"}, "names its classes left,right"),
        ((1, 0), {"output": "probability"}, "has two classes"),
        ((1, 0), {"output_name": "probability"}, "Did you mean 'output_probability'"),
        ((1, 0), {"output_name": "output_label", "values": "logits"}, "holds no logits"),
        ((np.arange(len(LEFT)) % 4 + 1, 0), {}, "3 in 'output_probability'"),
        ((np.arange(len(LEFT)) % 4 + 1, 0), {"output_name": "output_label"}, "classes are 0, 1, 3"),
    ],
)
def test_what_a_classifier_leaves_open_is_asked_for(classes, options, words):
    from_sklearn(LogisticRegression(), *classes)
    with pytest.raises(InputError, match=words):
        p_left(**options)


@pytest.mark.parametrize(
    ("answer", "how", "options", "expected"),
    [
        (pair, {"batch": 8, "dynamo": True}, {"output": "left,right"}, P_LEFT),
        (lambda x: pair(x).reshape(32, 2), {"batch": 32}, {"output": "right,left"}, 1 - P_LEFT),
        (lambda x: pair(x).log_softmax(dim=1), {}, {"output": "left,right"}, P_LEFT),
        (lambda x: pair(2 * x).sigmoid() / 2, {}, {"output": "left,right", "values": "probabilities"}, P_LEFT),
        (lambda x: (pair(x).argmax(dim=1), x[:, None] * torch.ones(5), x), {}, {}, P_LEFT),
        (lambda x: (x.mean(), x), {"batch": 4}, {}, P_LEFT),
        (lambda x: (0 * x, -x), {"names": ["arousal", "side"]}, {"output_name": "side", "output": "right"}, P_LEFT),
        (lambda x: (-x).sigmoid(), {}, {"output": "right"}, P_LEFT),
        (lambda x: 1 / (1 + (-x).exp()), {}, {"output": "probability"}, P_LEFT),
        (lambda x: x, {}, {"output": "log-odds"}, P_LEFT),
        (lambda x: x > 0, {}, {}, LOG_ODDS > 0),
        (lambda x: pair(x).argmax(dim=1), {}, {"output": "left,right"}, LOG_ODDS > 0),
        (ensemble, {}, {"output": "left,right"}, (P_LEFT + 1 / (1 + np.exp(-3 * LOG_ODDS))) / 2),
    ],
)
def test_what_torch_exports(answer, how, options, expected):
    from_torch(answer, **how)
    np.testing.assert_allclose(p_left(**options), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("answer", "options", "words"),
    [
        (lambda x: (x.sigmoid() + (2 * x).sigmoid()) / 2, {}, "--network-values probabilities or logits"),
        (lambda x: x, {"output": "log-odds", "values": "probabilities"}, "contradicts"),
        (lambda x: x, {"output": "left,right"}, "--network-output left or right"),
        (lambda x: x / 1e6, {}, "is constant, near 0.00 whatever the EEG.*--network-scale"),
        (lambda x: x.log(), {}, "is NaN for"),
        (lambda x: (4 * x).long(), {}, "neither 0 and 1"),
    ],
)
def test_what_a_network_leaves_open_is_asked_for(answer, options, words):
    from_torch(answer)
    with pytest.raises(InputError, match=words):
        p_left(**options)


def test_a_network_that_does_not_run_is_refused_in_our_words():
    from_torch(lambda x: x)
    model = onnx.load("net.onnx")
    model.graph.node[0].op_type = "NoSuchLayer"
    onnx.save(model, "net.onnx")
    with pytest.raises(InputError, match=r"cannot run it on 8 channels of 64 samples[^/]*$"):
        p_left()


def train(cli, *flags):
    planted(Path("a.xdf"), trial_s=3)
    return cli("train", "a.xdf", *FLAGS, "--force", *flags)


def figures(cli, *flags):
    done = train(cli, "--json", *flags)
    assert done.code == 0, done.err
    found = json.loads(done.out)
    assert found["above_chance"] == (found["p_value"] < 0.02) == found["verdict"].startswith("Above")
    return found


def test_a_label_before_the_probabilities_changes_nothing(cli):
    from_sklearn(LogisticRegression(), 1, 0, zipmap=False, keep=["probabilities"])
    alone = figures(cli, "--network-output", "right,left")
    assert alone["curve"][0]["accuracy"] > 0.95 and alone["above_chance"] and not alone["diagnosis"]
    from_sklearn(LogisticRegression(), 1, 0)
    assert figures(cli, "--network-output", "right,left")["curve"] == alone["curve"]
    assert "'output_probability' is read as probabilities, with class 1 as left" in train(cli).out
    assert aadstream.load_model("m.onnx").card.curve[0].accuracy == alone["curve"][0]["accuracy"]


def test_class_1_is_left_only_if_the_trials_bear_it_out(cli):
    from_sklearn(LogisticRegression(), 0, 1)
    train(cli).refused("do not bear out", "Try --network-output left,right.")
    assert not Path("m.onnx").exists()


@pytest.mark.parametrize(
    ("answer", "flags", "words", "mending"),
    [
        (lambda x: -x, (), "Try --network-output right.", ("--network-output", "right")),
        (lambda x: (0 * x + 3, x), (), "constant", ("--network-output-name", "second")),
        (torch.sigmoid, ("--network-values", "logits"), "squashed twice", ("--network-values", "probabilities")),
    ],
)
def test_a_wrong_reading_is_diagnosed_and_a_flag_mends_it(cli, answer, flags, words, mending):
    from_torch(answer, names=["first", "second"] if words == "constant" else None)
    found = figures(cli, *flags)
    assert not found["above_chance"] and words in found["diagnosis"][0]
    assert any("swapped" in text for text in found["diagnosis"]) == words.startswith("Try")
    mended = figures(cli, *mending)
    assert mended["above_chance"] and not mended["diagnosis"]


def test_an_input_of_the_wrong_size_is_diagnosed_and_the_scale_mends_it(cli):
    nodes = [
        helper.make_node("Mul", ["eeg", "eeg"], ["squares"]),
        helper.make_node("ReduceMean", ["squares"], ["power"], axes=[2], keepdims=0),
        helper.make_node("MatMul", ["power", "weights"], ["y"]),
    ]
    weights = numpy_helper.from_array(np.float32(1e10 * (np.eye(8)[4] - np.eye(8)[5]) / 2), "weights")
    eeg = helper.make_tensor_value_info("eeg", TensorProto.FLOAT, [None, 8, SAMPLES])
    graph = helper.make_graph(nodes, "net", [eeg], [helper.make_tensor_value_info("y", TensorProto.FLOAT, [None])])
    graph.initializer.append(weights)
    onnx.save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)]), "net.onnx")
    printed = train(cli).out
    assert "saturated" in printed and "--network-scale" in printed
    mended = figures(cli, "--network-scale", 1e-5)
    assert mended["above_chance"] and not mended["diagnosis"]


def test_a_network_that_always_answers_left_is_not_above_chance_by_its_p_either(cli):
    from_torch(lambda x: x / 4 + 3)
    found = figures(cli)
    assert found["p_value"] >= 0.5
    assert "answers left in 100%" in found["diagnosis"][0] and "follows the attended side" in found["diagnosis"][1]
