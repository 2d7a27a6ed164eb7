"""The README's commands and example, as written, with flags added only to make them short and silent."""

import re
import shlex
import shutil
import subprocess
import sys

import mne
import numpy as np
import pytest

from aadstream.simulation.listener import Listener
from tests.conftest import ROOT
from tests.rig import FakeAmplifier
from tests.support import AADSTREAM

pytestmark = pytest.mark.realtime
README = (ROOT / "README.md").read_text("utf-8")
SHORT = {
    "demo": "--seconds 4",
    "calibrate": "--trials 4 --trial-seconds 2 --cue-seconds 0.1 --rest-seconds 0 --output-device none",
    "live": "--seconds 2 --output-device none",
    "evaluate": "--windows 1 --folds 2 --no-audit --no-bands --jobs 1",
    "bench": "--seconds 1 --output-device none",
}


def run_section(title, folder):
    section = README.split("\n## ")[0] if not title else README.split(f"\n## {title}\n")[1].split("\n## ")[0]
    lines = re.findall(r"^aadstream (.*)", section, re.MULTILINE)
    assert lines
    for line in lines:
        words = shlex.split(f"{line} {SHORT.get(line.split()[0], '')}")
        done = subprocess.run(AADSTREAM + words, cwd=folder, capture_output=True, text=True, timeout=600)
        assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_demo(tmp_path):
    assert "simulated" in run_section("", tmp_path)
    assert list(tmp_path.glob("runs/demo-*/report.html"))


def test_the_live_session(tmp_path):
    with FakeAmplifier():
        run_section("A live session", tmp_path)
    assert (tmp_path / "runs" / "session" / "session.xdf").exists()


def test_replay_and_the_python_example(tmp_path):
    for run in range(1, 7):
        listener = Listener(1, run, 128)
        values = np.vstack([listener.process(side, np.ones((640, 2))) for side in (1, -1)])
        raw = mne.io.RawArray(1e-6 * values.T, mne.create_info(list(listener.channels), 128, "eeg"), verbose="error")
        raw.set_annotations(mne.Annotations([0, 5], 5, ["T1", "T2"])).export(
            tmp_path / f"run{run}.edf", verbose="error"
        )
    shutil.copytree(ROOT / "replay", tmp_path / "replay")
    subprocess.run([*AADSTREAM, "simulate", tmp_path / "KULeuven", "--subjects", "2", "--minutes", "0.8"], check=True)
    run_section("Replay", tmp_path)
    example = re.search(r"```python\n(.*?)```", README, re.DOTALL)[1]
    assert "status='ok'" in subprocess.check_output([sys.executable, "-c", example], cwd=tmp_path, text=True)


def test_the_benchmark(tmp_path):
    assert "EEG push to steer" in run_section("Latency", tmp_path)


def test_every_link_leads_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page, target)
            headings = (
                re.findall(r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.MULTILINE) if anchor else []
            )
            assert not anchor or anchor in [
                heading.lower().replace("'", "").replace(" ", "-") for heading in headings
            ], (page, anchor)
