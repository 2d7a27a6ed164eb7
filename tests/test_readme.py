"""The manual's commands and example, as written, with flags added only to make them short and silent."""

import re
import shlex
import shutil

import mne
import numpy as np
import pytest

from aadstream.simulation.listener import Listener
from tests import interface
from tests.conftest import ROOT
from tests.rig import FakeAmplifier

README = (ROOT / "README.md").read_text("utf-8")
PAGES = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
CODE = re.compile(r"```sh\n.*?```|`aadstream [^`]*`", re.DOTALL)
SHORT = {
    "demo": "--seconds 4",
    "calibrate": "--trials 4 --trial-seconds 2 --cue-seconds 0.1 --rest-seconds 0 --output-device none",
    "live": "--seconds 2 --output-device none",
    "evaluate": "--windows 1 --folds 2 --no-audit --no-bands --jobs 1",
    "simulate": "--minutes 0.8",
}


@pytest.fixture
def follow(cli, tmp_path, monkeypatch):
    """Runs the commands in a text, and gives what the last one printed."""
    monkeypatch.chdir(tmp_path)

    def run(text):
        lines = re.findall(r"^aadstream (?!levels)(.*)", "\n".join(CODE.findall(text)), re.MULTILINE)
        assert lines
        for line in lines:
            done = cli(*shlex.split(f"{line} {SHORT.get(line.split()[0], '')}"))
            assert done.code == 0, done.err
        return done.out

    return run


def section(page, title):
    return (ROOT / page).read_text("utf-8").split(f"\n## {title}\n")[1].split("\n## ")[0]


def test_the_demo(follow, tmp_path):
    assert "simulated" in follow(README.split("\n## ")[0].replace("aadstream demo", "aadstream demo --no-play"))
    assert list(tmp_path.glob("runs/demo-*/report.html"))


@pytest.mark.realtime
def test_a_first_session(follow, tmp_path):
    (tmp_path / "listener.toml").write_text("gain = -10")  # `levels` asks questions, so it has a test of its own
    with FakeAmplifier():
        follow(section("docs/first-session.md", "With a participant").replace("calibration --dashboard", "calibration"))
    assert (tmp_path / "runs" / "session" / "session.xdf").exists()


def test_replay_and_the_python_example(follow, tmp_path, capfd):
    for run in range(1, 7):
        listener = Listener(1, run, 128)
        values = np.vstack([*(listener.process(side, np.ones((640, 2))) for side in (1, -1)), np.zeros((128, 64))])
        raw = mne.io.RawArray(1e-6 * values.T, mne.create_info(list(listener.channels), 128, "eeg"), verbose="error")
        raw.set_annotations(mne.Annotations([0, 5], 5, ["T1", "T2"]))
        raw.export(tmp_path / f"run{run}.edf", verbose="error")  # ends in zeros, as many EDF files do
    follow(section("README.md", "Replay"))
    exec(re.search(r"```python\n(.*?)```", README, re.DOTALL)[1], {})
    assert "the status is ok" in capfd.readouterr().out


def test_a_data_set(follow, tmp_path):
    shutil.copytree(ROOT / "replay", tmp_path / "replay")
    assert "accuracy" in follow(
        (ROOT / "docs" / "datasets.md").read_text("utf-8").replace("--subjects 4", "--subjects 2")
    )


def test_every_command_in_the_manual_has_the_flags_that_it_is_given():
    commands = interface.commands()
    for page in PAGES:
        for command, rest in re.findall(
            r"(?:^|`)aadstream ([a-z]+)([^`\n]*)", "\n".join(CODE.findall(page.read_text("utf-8"))), re.M
        ):
            assert set(re.findall(r"--[a-z][\w-]*", rest)) <= set(commands[command]), (page.name, command, rest)


def test_every_link_leads_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = target or page.name
            assert (page.parent / target).exists(), (page, target)
            headings = (
                re.findall(r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.MULTILINE) if anchor else []
            )
            assert not anchor or anchor in [
                heading.lower().replace("'", "").replace(" ", "-") for heading in headings
            ], (page, anchor)
