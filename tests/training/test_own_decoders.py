"""A user's module, a network that is already trained, and few electrodes, from a folder outside the checkout."""

import hashlib
import json
import shutil
import subprocess
import sys

import numpy as np
import onnx
import pytest
import torch
from onnx import TensorProto, helper, numpy_helper

import aadstream
from aadstream.training.electrodes import choose_electrodes
from aadstream.training.method import Method
from tests.conftest import ROOT
from tests.support import EIGHT, decisions, noise, planted, summary
from tests.training.test_decoders import examples_of

MINE = """
import torch
from torch import nn
import aadstream
from beside import FLOOR

class Spectrum(nn.Module):
    def __init__(self, channels, rate_hz, samples):
        super().__init__()
        self.norm, self.out = nn.BatchNorm1d(channels * 16), nn.Linear(channels * 16, 1)
    def forward(self, x):  # the tracing exporter has no FFT
        return self.out(self.norm(torch.log(torch.fft.rfft(x, dim=1)[:, 1:17].abs() + FLOOR).flatten(1)))

class Power(nn.Module):
    def __init__(self, channels, rate_hz, samples):
        super().__init__()
        self.out = nn.Linear(channels, 1)
    def forward(self, x):
        return 10 * self.out(x.std(dim=1).log())[:, 0]

class Windowed(Spectrum):
    def __init__(self, channels, rate_hz, samples):
        super().__init__(channels, rate_hz, samples)
        self.register_buffer("taper", torch.hann_window(samples)[:, None])
    def forward(self, x):
        return super().forward(x * self.taper)

class Branching(Power):
    def forward(self, x):
        return super().forward(x) + (1 if x.sum().item() > 0 else 0)

class Random(Power):
    def forward(self, x):
        return super().forward(x) / 100 + torch.randn_like(x[:, 0, 0])

class TwoClasses(Power):
    def forward(self, x):
        return x[:, 0, :2]

class Broken(Power):
    def forward(self, x):
        return self.out(x[:, 0, :3])

def fit(task):
    windows, left = task.windows()
    power = torch.tensor(windows).std(dim=1).log()
    network = Power(task.channels, task.rate_hz, task.window)
    with torch.no_grad():
        network.out.weight[0] = power[left == 1].mean(dim=0) - power[left == 0].mean(dim=0)
        network.out.bias[0] = -network.out.weight[0] @ power.mean(dim=0)
    return network

WHOLE = aadstream.Decoder(fit, rate_hz=64, band_hz=(8, 13), window_s=0.5)
"""


@pytest.fixture
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "beside.py").write_text("FLOOR = 0.01")
    planted(tmp_path / "a.xdf")
    return tmp_path


def test_a_module_of_one_window_gives_a_model_that_needs_neither_its_code_nor_torch(cli, lab):
    done = cli("train", "a.xdf", "--decoder", "mine.py:Windowed", "--out", "m.onnx")
    assert done.code == 0, done.err
    card = aadstream.load_model("m.onnx").card
    assert (card.decoder, card.fixed_window, [point.window_s for point in card.curve]) == (
        "mine.py:Windowed",
        True,
        [1],
    )
    assert card.above_chance and card.curve[0].accuracy > 0.85 and len(card.provenance["code_sha256"]) == 64
    assert str(lab).encode() not in (lab / "m.onnx").read_bytes()
    (lab / "mine.py").write_text("raise SystemExit('a model ran code')")
    planted(lab / "b.xdf", 4, seed=5)
    script = (
        "import sys, aadstream; found = aadstream.replay('b.xdf', 'm.onnx', 'run', rt60=0); "
        "assert found['accuracy'] > 0.8 and 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_code_on_record_is_the_code_that_was_trained(lab):
    editing = MINE + "\ndef edit(task):\n    open('mine.py', 'w').write('broken(')\n    return fit(task)\n"
    (lab / "mine.py").write_text(editing := editing + "EDITED = aadstream.Decoder(edit)\n")
    card = aadstream.train("a.xdf", "m.onnx", decoder="mine.py:EDITED", fixed_window=True).card
    assert card.provenance["code_sha256"] == hashlib.sha256(editing.encode()).hexdigest()


def test_a_whole_decoder_has_its_own_band_and_rate_and_python_may_pass_it(lab):
    sys.path.insert(0, str(lab))
    code = {}
    exec(MINE, code)
    card = aadstream.train("a.xdf", "m.onnx", decoder=code["WHOLE"], network=False).card
    assert (card.front_end.rate_hz, card.front_end.band_hz, card.fixed_window) == (64, (8, 13), False)
    assert [point.window_s for point in card.curve] == [0.5, 1, 2, 5] and card.curve[1].accuracy > 0.9


def test_evaluation_audits_it_on_several_jobs(cli, lab):
    quick = "--windows", 1, "--folds", 2, "--no-bands", "--jobs", 2, "--epochs", 100
    done = cli("evaluate", "a.xdf", "--decoder", "mine.py:Power", "--decoder", "mine:WHOLE", *quick, "--out", "e")
    assert done.code == 0, done.err
    found = summary(lab / "e")
    assert [one["curve"][-1]["mean"] > 0.85 for one in found["results"]] == [True, True]
    assert found["audit"]["mine.py:Power"]["shuffled"]["accuracy"] < 0.7


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("mine.py:Branching", "cannot be exported to ONNX"),
        ("mine.py:Random", "must not be random"),
        ("mine.py:TwoClasses", "gives (2, 2)"),
        ("mine.py:Broken", "in mine.py, line 42"),
        ("mine.py:power", "Did you mean 'Power'"),
        ("mine.py:fit", "must take (channels, rate_hz, samples)"),
        ("mine.py", "as in mine.py:Net"),
        ("yours.py:Net", "no file yours.py"),
        ("no_such.module:Net", "No module named"),
    ],
)
def test_what_cannot_go_live_is_refused_before_training(cli, lab, name, words):
    done = cli("train", "a.xdf", "--decoder", name, "--out", "m.onnx")
    done.refused(words)
    assert "Training" not in done.err and not (lab / "m.onnx").exists()


def test_a_network_that_is_slower_than_a_hop_is_refused(model, monkeypatch, caplog):
    from aadstream.training.foreign import dry_run

    monkeypatch.setattr(dry_run, "time", type("Clock", (), {"perf_counter": iter(np.arange(99) / 10).__next__}))
    with pytest.raises(aadstream.InputError, match=r"takes 100 ms .* too slow"):
        dry_run.check_speed(model, refuse=True)
    dry_run.check_speed(model, refuse=False)
    assert "too slow to go live" in caplog.text


def test_no_file_runs_code(cli, lab):
    (lab / "trap.py").write_text("open('sprung', 'w')")
    for decoder in ("trap.py:Net", "trap:Net"):
        (lab / "e.toml").write_text(f'decoders = [{{ decoder = "{decoder}" }}]')
        cli("evaluate", "e.toml", "a.xdf", "--out", "e").refused("never trusted", f"--decoder {decoder}")
        (lab / "s.toml").write_text(f'decoder = "{decoder}"')
        cli("calibrate", "--config", "s.toml", "--out", "c").refused("Unknown setting")
        cli("study", "s.toml", "--check").refused("Unknown setting")
    assert not (lab / "sprung").exists()
    cli("train", "a.xdf", "--decoder", "trap.py:Net", "--out", "m.onnx").refused("Unknown name")
    assert (lab / "sprung").exists()


@pytest.mark.filterwarnings("ignore::FutureWarning")  # of the MNE that braindecode calls
def test_the_braindecode_example(cli, lab):
    sys.path.insert(0, str(ROOT / "tests" / "stand_ins"))
    shutil.copy(ROOT / "examples" / "eegnet.py", lab)
    assert (lab / "eegnet.py").read_text().partition("\n\n")[2] in (ROOT / "docs" / "own-decoder.md").read_text("utf-8")
    (lab / "eegnet.py").write_text((lab / "eegnet.py").read_text() + "print('not JSON')\n")
    done = cli("train", "a.xdf", "--decoder", "eegnet.py:Net", "--epochs", 12, "--out", "m.onnx", "--json")
    assert done.code == 0, done.err
    assert json.loads(done.out)["curve"][0]["accuracy"] > 0.8


def network(path, shape, last=None, weights=((0, 0, 0, 0, 1, -1, 0, 0),), kind=TensorProto.FLOAT):
    """The power at P3 less that at P4, whatever the layout."""
    others = [axis for axis, size in enumerate(shape) if size != 8 and (axis or len(shape) == 2)]
    nodes = [
        helper.make_node("Mul", ["eeg", "eeg"], ["squares"]),
        helper.make_node("ReduceMean", ["squares"], ["left"], axes=others, keepdims=0),
        helper.make_node("MatMul", ["left", "weights"], ["logits"]),
        helper.make_node(last or "Identity", ["logits"], ["y"]),
    ]
    values = numpy_helper.from_array(np.array(weights, helper.tensor_dtype_to_np_dtype(kind)).T, "weights")
    ends = [[helper.make_tensor_value_info(*one)] for one in (("eeg", kind, shape), ("y", kind, ["n", len(weights)]))]
    graph = helper.make_graph(nodes, "net", *ends, [values])
    onnx.save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)]), path)
    return "--network", path, "--network-rate", 128, "--network-band", "1,32"


@pytest.mark.parametrize(
    ("shape", "how", "flags"),
    [
        (["n", 8, 64], {}, ()),
        ([1, 1, 8, 64], {"last": "Sigmoid"}, ()),
        (["n", "t", 8], {"kind": TensorProto.DOUBLE}, ("--window", 0.5)),
        ([8, 64], {}, ("--network-layout", "channels, time")),
        (["n", 64, 8], {"last": "Softmax", "weights": np.eye(8)[[5, 4]]}, ("--network-output", "right,left")),
        (["n", 64, 8], {"weights": np.eye(8)[[4, 5]] / 100}, ("--network-output", "left,right", "--network-scale", 10)),
        (["n", 8, 64], {"weights": [np.eye(8)[3] - np.eye(8)[2]]}, ("--network-channels", ",".join(EIGHT[::-1]))),
    ],
)
def test_a_trained_network_is_taken_as_it_is(cli, lab, shape, how, flags):
    done = cli("train", "a.xdf", *network("net.onnx", shape, **how), *flags, "--out", "m.onnx")
    assert done.code == 0 and "trained elsewhere" in done.err, done.err
    model = aadstream.load_model("m.onnx")
    assert [(point.window_s, point.accuracy > 0.9) for point in model.card.curve] == [(0.5, True)]
    windows, places = noise(3, 64, 8).astype(np.float32), [model.card.channels.index(one) for one in ("P3", "P4")]
    expected = torch.sigmoid(torch.tensor((windows[:, :, places] ** 2).mean(axis=1) @ [1.0, -1.0]))
    np.testing.assert_allclose(model.network(windows), expected, atol=1e-5)


def test_a_trained_network_is_vetted_and_nothing_about_it_is_guessed(cli, lab):
    def train(*flags):
        return cli("train", "a.xdf", *flags, "--out", "m.onnx")

    good = network("net.onnx", ["n", 8, 64])
    train(*good[:2]).refused("--network-rate 128")
    train(*good[2:]).refused("describes a --network")
    train(*good, "--epochs", 3).refused("--epochs is for training")
    train(*good, "--window", 1).refused("64 samples")
    train(*good, "--network-output", "probability").refused("does not give a probability")
    train(*good, "--network-channels", "Cz,P4").refused("lacks 1")
    train(*good, "--network-channels", "P3,P4").refused("any x 8 x 64", "2 channels")
    train(*network("two.onnx", ["n", 8, 64], weights=np.eye(8)[:2])).refused("left,right or right,left")
    onnx.save(onnx.load("net.onnx"), "apart.onnx", save_as_external_data=True, size_threshold=0)
    train("--network", "apart.onnx", *good[2:]).refused("weights in another file", "external_data=False")
    cli("train", "a.xdf", *good, "--out", "net.onnx", "--force").refused("also an input")
    assert (
        "sides may be swapped" in train(*network("swap.onnx", ["n", 8, 64], weights=[np.eye(8)[5] - np.eye(8)[4]])).out
    )


@pytest.mark.parametrize(("decoder", "wanted"), [("csp", {"P3", "P4"}), ("linear", {"C3", "C4"})])
def test_the_electrodes_that_carry_the_decoders_cue_are_chosen(lab, decoder, wanted):
    method = Method(decoder)
    assert wanted < set(choose_electrodes(*examples_of(lab / "a.xdf", method), 4, method.kind.needs_sides).channels)


def test_a_model_on_few_electrodes_needs_no_others(cli, lab):
    assert "The electrodes are" in cli("train", "a.xdf", "--electrodes", 3, "--out", "m.onnx").out
    card = aadstream.load_model("m.onnx").card
    assert len(card.channels) == 3 and card.curve[3].accuracy > 0.85
    planted(lab / "b.xdf", 4, seed=5)
    for name, flags in (("all", ()), ("few", ("--channels", ",".join(card.channels)))):
        assert cli("replay", "b.xdf", "--model", "m.onnx", "--rt60", 0, "--out", name, *flags).code == 0
    assert decisions(lab / "all") == decisions(lab / "few") and summary(lab / "few")["accuracy"] > 0.75
    cli("train", "a.xdf", "--electrodes", 9, "--out", "n.onnx").refused("there are 8")


def test_the_curve_chooses_on_training_trials_alone(cli, lab, monkeypatch):
    from aadstream.evaluation import jobs

    seen = []
    monkeypatch.setattr(jobs, "choose_electrodes", lambda *of: seen.append(len(of[0])) or choose_electrodes(*of))
    quick = "--decoder", "csp", "--windows", 1, "--folds", 2, "--no-audit", "--no-bands", "--jobs", 1
    assert cli("evaluate", "a.xdf", *quick, "--electrodes", "4,2", "--out", "e").code == 0
    points = summary(lab / "e")["electrodes"][0]["points"]
    assert [point["electrodes"] for point in points] == [2, 4, 8] and seen == [6] * 4
    assert points[1]["mean"] > 0.9 and points[1]["chosen"]["P3"] == 1
    assert "Accuracy by the number of electrodes" in (lab / "e" / "report.html").read_text("utf-8")
