"""Participants' folders with known results, written as a session writes them but with no session."""

import base64
import html
import json
import re

from scipy.special import expit

from aadstream.schema import flat_values, plain
from aadstream.settings.groups import BeamSettings
from aadstream.settings.session_file import session_settings
from aadstream.shipped import DEMO_TALKERS
from aadstream.study import logbook
from aadstream.study.protocol import Condition, CuedTrial, Protocol
from aadstream.study.staircase import Step, next_level_db

SCENE = {"angles": "60,-60", "balance": 0, "depth": 12}


def write_participant(folder, rows, *, conditions=("on", "off"), simulated=True, settings=None, **protocol):
    """Each of `rows` is one try. Unless it says otherwise, it is completed, and its trial is its place in `rows`."""
    folder.mkdir(parents=True)
    rows = [{"trial": number, "completed": True, "attend": "left"} | row for number, row in enumerate(rows, 1)]
    condition_of = {row["trial"]: row["condition"] for row in rows}
    trials = []
    for number in range(1, max(condition_of) + 1):
        question = {"question": "Who?", "answers": ("she", "he"), "correct": "he"}
        trials.append(CuedTrial(number, DEMO_TALKERS, "left", 5.0, condition_of.get(number, ""), **question))
    steerings = {name: Condition("off" if name == "off" else "decoded", "hmm", BeamSettings()) for name in conditions}
    plan = logbook.describe(Protocol(tuple(trials), steerings, cue_s=2.0, rest_s=1.0, **protocol), folder.name)
    book = logbook.Logbook(folder, folder, plan)
    for row in rows:
        book.ended(row)
    values = plain(flat_values(session_settings(**settings or {})))
    facts = {"format": 1, "mode": "study", "simulated": simulated, "settings": values, "model": None, "warnings": []}
    (folder / "summary.json").write_text(json.dumps(facts), "utf-8")
    return folder


def track(condition, threshold_db, adaptive):
    """The rows of a listener who repeats half of the words at `threshold_db`, give or take 1 dB by turns."""
    steps = []
    rows = []
    for number in range(16):
        level_db = next_level_db(adaptive, steps)
        score = float(expit(0.6 * (level_db - threshold_db + (-1) ** number)))
        steps.append(Step(level_db, score))
        levels = {"staircase_db": level_db, adaptive.variable: level_db}
        rows.append(SCENE | levels | {"condition": condition, "words_correct": score})
    return rows


def page_of(folder):
    return (folder / "report.html").read_text("utf-8")


def words_of(folder):
    """What a reader sees of the report, on one line. A bar stands between the cells of a table."""
    page = re.sub(r"<(style|pre)>.*?</\1>", "", page_of(folder), flags=re.DOTALL)
    page = re.sub(r"</t[dh]>", " | ", page)
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", page)).split())


def figures_of(folder):
    """The SVG of each figure that can be saved, by the name of its file."""
    links = re.findall(r'href="data:image/svg\+xml;base64,([^"]+)" download="([^"]+)"', page_of(folder))
    return {name: base64.b64decode(content).decode() for content, name in links}
