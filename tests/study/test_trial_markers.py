"""Markers carry the times of the participant's page, and its keys mean what they say."""

import time
from types import SimpleNamespace

import pytest

from aadstream.live.commands import Answer, ArrowKey, Shown, WordsTicked
from aadstream.page.dashboard import Dashboard
from aadstream.page.server import parse_command, parse_key
from aadstream.study import trial_markers
from aadstream.study.trial_markers import TrialMarkers
from tests.rig import text, until


def test_a_view_is_marked_when_it_was_shown_or_else_when_it_was_sent(monkeypatch):
    marked, clock = [], SimpleNamespace(now_s=lambda: now_s)
    monkeypatch.setattr(trial_markers, "time", SimpleNamespace(time=lambda: 1000 + now_s))
    trial = TrialMarkers(SimpleNamespace(mark=lambda *mark: marked.append(mark)), clock)
    trial.has_view, now_s = True, 5.0
    for number, words in enumerate(["passed over", "right", "hidden"]):
        trial.mark_when_shown(words, number)
    now_s = 5.5
    trial.shown(Shown(1, 1005.25))
    trial.give_up()
    assert marked == [("passed over", 5.0), ("right", 5.25)]
    now_s = 6.5
    trial.give_up()
    assert marked[2:] == [("hidden", 5.0)]
    assert trial.mark("stop", 5.1) > 5.25 and trial.time_of(12.0) == 6.5


def test_messages_may_carry_a_time():
    assert parse_key('["answer", "3 1 250"]') == Answer(3, 1, 0.25)
    assert parse_key('["report", "left", 1500]') == ArrowKey("left", 1.5)
    assert parse_key('["shown", "3", NaN]') == Shown(3)
    assert parse_command('["words", "7 0 2"]') == WordsTicked(7, frozenset({0, 2}))
    assert parse_key('["words", "7 0 2"]') is None


@pytest.fixture
def page():
    dashboard = Dashboard()
    yield dashboard
    dashboard.close()


def test_a_long_scale_takes_only_its_own_numbers_and_goes_with_the_session(browser, page):
    options = ["1|Überhauptnichtanstrengend", *(f"{n}|" for n in range(2, 13)), "13|Extrem anstrengend"]
    view = {"kind": "choice", "text": "?", "options": options, "hint": "", "language": "de", "number": 4}
    page._post({"status": {"rows": [], "label": "", "stage": {"view": view}}})
    before_s = time.time()
    browser.get(page.url + "cue")
    until(lambda: text(browser, "cue") == "?")
    assert len({item.rect["y"] for item in browser.find_elements("tag name", "li")}) == 1
    browser.find_element("tag name", "body").send_keys("14\ue00714\ue0033\ue007")  # Enter, Backspace, Enter
    commands = []
    until(lambda: commands.append(page._pipe.recv()) or isinstance(commands[-1], Answer))
    assert (commands[-1].view_number, commands[-1].option) == (4, 12)
    shown = next(one for one in commands if isinstance(one, Shown))
    assert before_s < shown.page_s < commands[-1].page_s < time.time() + 0.002
    assert commands[-1].page_s - shown.page_s == pytest.approx(commands[-1].took_s, abs=0.05)
    page.close()
    until(lambda: text(browser, "cue") == "")
