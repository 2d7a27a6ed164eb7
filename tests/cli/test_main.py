import ast
import json
import re
import subprocess
import sys

import pytest

import aadstream
from aadstream.cli.main import COMMANDS
from tests.conftest import ROOT

LAYERS = [
    ["eeg", "control", "audio"],
    ["decoding"],
    ["io"],
    ["simulation"],
    ["session", "training"],
    ["report", "bench"],
    ["cli"],
]


def test_help_imports_nothing_heavier_than_typer_and_rich():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "aadstream", "--help"], capture_output=True, text=True, check=True
    )
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert not imported & {
        "numpy",
        "scipy",
        "mne",
        "torch",
        "onnxruntime",
        "pylsl",
        "matplotlib",
        "sounddevice",
        "aiohttp",
    }
    assert all(name in done.stdout for name in COMMANDS)


@pytest.mark.parametrize("name", COMMANDS)
def test_every_flag_is_in_the_manual(cli, name):
    flags = set(re.findall(r"^  (--[a-z0-9-]+)", cli(name, "--help").out, re.MULTILINE)) - {"--help"}
    manual = set(re.findall(r"--[a-z0-9-]+", (ROOT / "docs" / "commands.md").read_text()))
    assert flags and flags <= manual


def test_mesd(cli, tmp_path):
    (tmp_path / "curve.csv").write_text("window_s,accuracy\n1,0.7\n")
    found = json.loads(cli("mesd", tmp_path / "curve.csv", "--json").out)
    assert found == {"mesd_s": pytest.approx(4.9976, abs=1e-4), "states": 5, "window_s": 1, "accuracy": 0.7}
    (tmp_path / "curve.csv").write_text("window_s,accuracy\n1,0.5\n")
    cli("mesd", tmp_path / "curve.csv").refused("above 0.5")


@pytest.mark.parametrize(
    ("module", "arguments", "extra"),
    [
        ("torch", ("train", "a.edf"), "train"),
        ("torch", ("calibrate",), "train"),
        ("xgboost", ("train", "a.edf", "--decoder", "gadf-xgboost"), "score"),
    ],
)
def test_a_missing_extra_gets_its_install_line(cli, monkeypatch, module, arguments, extra):
    monkeypatch.setitem(sys.modules, module, None)
    cli(*arguments, "--out", "out").refused(f'pip install ".[{extra}]"')


def test_each_folder_imports_only_from_those_above_it():
    rank = {folder: index for index, row in enumerate(LAYERS) for folder in row}
    for folder in rank:
        for path in (ROOT / "aadstream" / folder).rglob("*.py"):
            nodes = list(ast.walk(ast.parse(path.read_text())))
            modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
            modules += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
            used = {module.split(".")[1] for module in modules if module.startswith("aadstream.")} & set(rank) - {
                folder
            }
            assert all(rank[other] < rank[folder] for other in used), path
            assert "torch" not in modules or folder == "training" or path.name == "peer.py", path


def test_the_public_api_is_small_and_whole():
    assert len(aadstream.__all__) <= 12
    assert all(callable(getattr(aadstream, name)) for name in aadstream.__all__)
