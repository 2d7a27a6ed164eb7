"""Adapting against the clock."""

import pytest

import aadstream
from aadstream.adapting.adapting_loop import adaptation_from
from aadstream.study import logbook
from tests.rig import Live, address, text, until
from tests.study.test_protocols import write_study
from tests.support import summary

pytestmark = pytest.mark.realtime


def learned_s(folder):
    path = folder / "adapted.onnx"
    return aadstream.load_model(path).card.provenance["seconds"] if path.exists() else 0


def test_a_dead_learner_costs_no_hop_and_a_killed_study_resumes_with_what_it_had_learned(browser, cli, tmp_path):
    study = write_study(tmp_path, ["left,40"], keys='cue_seconds = 0.1\ncontroller = "hmm"')
    flags = "--participant", "P01", "--rehearse", "--adapt", "--dashboard"
    with Live(tmp_path / "P01", study, *flags, command="study", model=None) as live:
        browser.get(address(live)[0])
        until(lambda: browser.find_element("id", "start").is_displayed() and "Start" in live.log)
        until(browser.find_element("id", "start").is_enabled)
        browser.find_element("id", "start").click()
        first = live.row(status="ok")
        learner = live.child("aad-learner")
        learner.kill()
        until(lambda: live.child("aad-learner").pid != learner.pid and learned_s(live.folder) >= 20)
        assert text(browser, "estimate").endswith("%")
        assert "warmup" not in {row["status"] for row in live.rows()[first:]}
    assert cli("report", live.folder).code == 0 and summary(live.folder)["learned_s"] >= 20
    with Live(tmp_path / "P01", study, "--resume", "--seconds", 1, command="study", model=None) as live:
        live.finish()
    before, after = (
        adaptation_from(aadstream.load_model(part / "adapted.onnx")) for part in logbook.parts(live.folder)
    )
    assert before.learned.pairs.eeg.any() and (before.learned.pairs.eeg == after.learned.pairs.eeg).all()
