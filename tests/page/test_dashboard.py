"""The live page of a real session, in headless Chromium."""

import http.client
import re

import numpy as np
import pytest
from selenium.webdriver.common.keys import Keys

import aadstream
from aadstream.page.server import parse_command
from tests.live.test_sessions import quick_model
from tests.rig import FakeAmplifier, Live, address, text, until
from tests.support import DEMO_MODEL, scored, summary

pytestmark = pytest.mark.realtime
NASTY = "<img src=x onerror=window.hit=1>"


def test_the_page_shows_the_session_and_controls_it(browser, tmp_path):
    score_model = quick_model("gadf-2d", scored(tmp_path / "a.xdf", 8), tmp_path / "score.onnx")
    with FakeAmplifier(name=NASTY) as amp, Live(tmp_path / "run", "--dashboard", "--score-model", score_model) as live:
        url = address(live)
        browser.get(url[0])
        until(lambda: text(browser, "status") == "ok" and "to the left" in text(browser, "lean"))
        assert text(browser, "stream") == NASTY
        assert 0 <= int(until(lambda: text(browser, "score"))) <= 100
        assert len(browser.find_elements("css selector", "#electrodes .good")) > 50
        assert browser.execute_script(
            "return timeline.getContext('2d').getImageData(0, 0, 900, 200).data.some(Boolean)"
        )

        amp.corrupt = lambda values: values * (np.arange(64) != 12)
        until(lambda: text(browser, "bad") == "C3 flat")
        browser.find_element("id", "mark-left").click()
        live.row(label="left")
        until(lambda: text(browser, "share").endswith("%") and text(browser, "false-switches") != "n/a")
        browser.find_element("id", "depth").send_keys(Keys.END)
        live.row(depth_db=60)
        browser.find_element("id", "bypass").click()
        live.row(depth_db=0)
        until(lambda: text(browser, "lean") == "bypassed")

        loaded = browser.execute_script("return performance.getEntriesByType('resource').map(entry => entry.name)")
        assert loaded and all(name.startswith(url[0]) for name in loaded)
        assert browser.execute_script("return window.hit") is None
        assert browser.get_log("browser") == []

        browser.get(url[0] + "cue")  # a mark is no cue
        live.row(len(live.rows()) + 16, label="left")
        assert text(browser, "cue") == "+"
        browser.get(url[0])
        until(lambda: text(browser, "status") == "ok")

        def status(path, **headers):
            connection = http.client.HTTPConnection(url[1], int(url[2]), timeout=30)
            connection.request("GET", path, headers=headers)
            return connection.getresponse().status

        assert status("/") == 200
        assert status("/", Host=f"lab.example:{url[2]}") == status("/updates", Origin="http://lab.example") == 403
        server = live.child("aad-page")
        assert {one.laddr.ip for one in server.net_connections() if one.status == "LISTEN"} == {"127.0.0.1"}

        server.suspend()  # the loop goes on, however long the page hangs
        start = len(live.rows())
        live.row(start + 48, status="ok")
        live.finish(interrupt=True)
    until(lambda: text(browser, "status") == "ended")
    assert summary(live.folder)["accuracy"] > 0.8
    steered, bypassed = (summary(live.folder)[name] for name in ("steered", "bypassed"))
    assert (bypassed["attended_share"], steered["attended_share"] > 0.6) == (0, True)
    replayed = aadstream.replay(live.folder / "session.xdf", DEMO_MODEL, tmp_path / "again", rt60=0)
    assert any("aadstream report" in warning for warning in replayed["warnings"])


def test_the_participant_sees_a_central_cue_and_then_a_cross(browser, tmp_path):
    plan = ("--trials", 4, "--trial-seconds", 3, "--dashboard")
    with FakeAmplifier(), Live(tmp_path / "run", *plan, command="calibrate", model=None) as live:
        browser.get(address(live)[0] + "cue")
        until(lambda: "space bar" in text(browser, "hint"))
        browser.find_element("tag name", "body").send_keys(" ")
        for wanted in ("Listen (left|right)", r"\+"):
            until(lambda wanted=wanted: re.fullmatch(wanted, text(browser, "cue")))
            box, width = browser.find_element("id", "cue").rect, browser.execute_script("return innerWidth")
            assert box["x"] + box["width"] / 2 == pytest.approx(width / 2, abs=2)


@pytest.mark.parametrize(
    "message", ['["depth", NaN]', '["depth", 1e9]', '["mark", "<b>"]', '["quit", 1]', "7", "{", '[["mark"], []]']
)
def test_anything_but_a_known_command_is_ignored(message):
    assert parse_command(message) is None
