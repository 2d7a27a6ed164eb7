"""A participant at the keyboard, and what their ears got."""

import csv
import time

import numpy as np
import soundfile
from scipy import signal

from tests.rig import PATIENCE_S, address, until

_SEEN = """const typed = document.getElementById("typed").textContent;
return [document.body.dataset.kind, cue.textContent, typed, document.body.innerText];"""
_TO_DO = """const get = (id) => document.getElementById(id);
const words = [...get("words").children].map((button) => button.textContent);
return [!get("scoring").hidden, !get("protocol").hidden && !get("start").disabled, words];"""


def trial_rows(folder):
    with (folder / "trials.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def take_part(browser, live, at_each=lambda kind, words: False):
    """Chooses option 2 of everything, until the end or until `at_each` is true. Returns all that the page showed.

    An answered question stays on the page until its row is on the disk. It is not taken for a new one.
    """
    browser.get(address(live)[0] + "cue")
    seen = []
    last = None
    since = time.monotonic()
    while live.process.poll() is None:
        assert time.monotonic() < since + PATIENCE_S, live.log
        now = browser.execute_script(_SEEN)
        kind, words, typed, whole_text = now
        if now == last or typed:
            time.sleep(0.05)
            continue
        last = now
        since = time.monotonic()
        seen.append(whole_text)
        if at_each(kind, words):
            break
        keys = {"wait": " ", "choice": "2\ue007", "free": "\ue014"}.get(kind)  # Enter, and the right arrow
        if keys:
            browser.find_element("tag name", "body").send_keys(keys)
    return seen


def lean_db(folder, row, talkers, offset_s=0.0):
    """For each half second of a trial, how much more of the left talker than of the right is in output.wav.

    Each talker's gain is read where their own file dominates the spectrogram.
    """
    start_s, seconds = float(row["start_s"]), float(row["stop_s"]) - float(row["start_s"])

    def power(path, from_s, length_s):
        sound, rate_hz = soundfile.read(path, always_2d=True)
        sound = sound[round(from_s * rate_hz) : round((from_s + length_s) * rate_hz)]
        frame = round(0.04 * rate_hz)
        return signal.spectrogram(sound.T, rate_hz, "hann", frame, frame - round(0.02 * rate_hz))[2].sum(0)[8:160]

    left, right = (power(path, offset_s, seconds - 0.2) for path in talkers)
    left, right = left / left.mean(), right / right.mean()
    ears = power((folder / row["recording"]).with_name("output.wav"), max(0, start_s - 1), seconds + 2)
    lag = np.argmax(signal.correlate(ears**0.3, (left + right) ** 0.3 - np.mean((left + right) ** 0.3), "valid")[0])
    ears = ears[:, lag : lag + left.shape[1]]

    def gain_db(own, other, at):
        own, other, heard = own[:, at : at + 25], other[:, at : at + 25], ears[:, at : at + 25]
        plain = (own > 300 * other) & (own > 0.3)
        return 10 * np.log10(np.median(heard[plain] / own[plain])) if plain.sum() > 8 else np.nan

    return np.array([gain_db(left, right, at) - gain_db(right, left, at) for at in range(0, left.shape[1] - 24, 25)])


def tick_words(browser, live, count_for):
    """As the experimenter: starts, and ticks the first `count_for(words)` of each sentence, until that gives None."""
    browser.get(address(live)[0])
    since = time.monotonic()
    while live.process.poll() is None:
        assert time.monotonic() < since + PATIENCE_S, live.log
        scoring, waiting, words = browser.execute_script(_TO_DO)
        if scoring:
            count = count_for(words)
            if count is None:
                return
            rows = len(trial_rows(live.folder))
            for button in browser.find_elements("css selector", "#words button")[:count]:
                button.click()
            browser.find_element("id", "scored").click()
            until(lambda rows=rows: len(trial_rows(live.folder)) > rows)
            until(lambda words=words: live.process.poll() is not None or browser.execute_script(_TO_DO)[2] != words)
            since = time.monotonic()
        elif waiting:
            browser.execute_script("document.getElementById('start').click()")
        time.sleep(0.05)
