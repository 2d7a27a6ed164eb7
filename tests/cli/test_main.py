import ast
import json
import re
import subprocess
import sys

import pytest

import aadstream
from aadstream.cli.main import COMMANDS
from aadstream.cli.output import fitted
from aadstream.settings.session_file import session_settings
from tests.conftest import ROOT

LAYERS = [
    ["files", "compiled"],
    ["settings"],
    ["eeg", "control", "audio"],
    ["decoding"],
    ["recordings", "acoustics", "adapting"],
    ["devices", "simulation"],
    ["session", "training"],
    ["live"],
    ["study", "evaluation"],
    ["report", "page", "bench"],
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


def test_the_manual_has_the_flags_as_they_are_declared():
    from docs.measure import flags

    manual = (ROOT / "docs" / "commands.md").read_text()
    for title, rows in flags.measure(ROOT):
        table = manual.split(f"<!-- table: {title} -->\n")[1].split("<!-- end -->")[0].splitlines()
        assert table[2:] == [f"| {' | '.join(row)} |" for row in rows[1:]], "run: make tables TABLES=flags"


def test_help_shows_groups_and_the_defaults_of_that_command(cli):
    replay, bench = (" ".join(cli(name, "--help").out.split()) for name in ("replay", "bench"))
    assert re.search(r"Fitting: --gain DB [^[]*\[default: 0\]", replay)
    assert re.search(r"Fitting: --gain DB [^[]*\[default: -20\]", bench)
    assert not [name for name in COMMANDS if re.search(r"<[a-z]\S*>", cli(name, "--help").out)]


def test_the_choices_of_a_setting_are_those_that_exist():
    from aadstream.audio.beams import BEAMFORMERS
    from aadstream.audio.envelope import ENVELOPES
    from aadstream.control.registry import CONTROLLERS
    from aadstream.schema import flat_fields
    from aadstream.settings.learning import MethodSettings
    from aadstream.settings.session_file import SessionSettings

    fields = flat_fields(SessionSettings) | flat_fields(MethodSettings)
    for name, table in (("beamformer", BEAMFORMERS), ("controller", CONTROLLERS), ("envelope", ENVELOPES)):
        assert fields[name].metadata["choices"] == tuple(table)


def test_the_architecture_page_quotes_the_real_code():
    page = (ROOT / "docs" / "architecture.md").read_text()
    quotes = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    assert quotes[0] in (ROOT / "aadstream" / "session" / "loop.py").read_text()
    assert quotes[1] in (ROOT / "aadstream" / "settings" / "groups.py").read_text()
    assert all((ROOT / "aadstream" / path).exists() for path in re.findall(r"`((?!tests)\w+/[\w/]*(?:\.py)?)`", page))


def test_a_modules_name_has_one_meaning():
    names = [path.stem for path in (ROOT / "aadstream").rglob("[!_]*.py") if path.parent.name != "commands"]
    assert {name for name in names if names.count(name) > 1} == {"base", "registry"}  # each does the same job twice


def test_the_status_line_never_ends_inside_a_figure():
    line = " 123.4 s  L ---O-- R  p 0.87  12 ms  dropouts 104  artifact 12 of 64 channels are bad (flat)"
    shown = {fitted(line, width) for width in range(len(line) + 1)}
    assert all(len(fitted(line, width)) <= width for width in range(len(line) + 1))
    assert {line, " 123.4 s  L ---O-- R  p 0.87"} <= shown
    assert {one.split()[-1] for one in shown if one} <= {
        "s",
        "L",
        "---O--",
        "R",
        "0.87",
        "ms",
        "104",
        "channels",
        "are",
        "bad",
        "(flat)",
    }


def test_real_microphones_get_a_shorter_block_unless_one_is_given(tmp_path):
    (tmp_path / "s.toml").write_text("Block = 256")
    given = (
        {},
        {"input_device": "a"},
        {"input_device": "a", "block": 256},
        {"input_device": "a", "config": tmp_path / "s.toml"},
    )
    assert [session_settings(**one).devices.block for one in given] == [256, 128, 256, 256]
