"""Signals and files that many tests share."""

import csv
import itertools
import json
import sys

import numpy as np
import pytest
from scipy import signal

from aadstream.recordings.streaminfo import StreamHeader
from aadstream.recordings.xdf.writer import XdfWriter
from aadstream.shipped import DEMO_MODEL as DEMO_MODEL
from aadstream.signals import ENVELOPE_CHANNELS

AADSTREAM = [sys.executable, "-m", "aadstream"]
EIGHT = ("Fp1", "Fp2", "C3", "C4", "P3", "P4", "O1", "O2")


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def chunks(values, seed=0, most=300):
    """In pieces of any length, empty ones too."""
    sizes = np.random.default_rng(seed).choice([0, 1, 2, 7, 64, most], len(values) + 1)
    edges = [0, *itertools.takewhile(lambda edge: edge < len(values), np.cumsum(sizes)), len(values)]
    return [values[start:stop] for start, stop in itertools.pairwise(edges)]


def level_db(values):
    return 10 * np.log10(np.mean(np.square(values, dtype=float), axis=0))


def band_noise(count, channels, band_hz, rate_hz, seed=0):
    filtered = signal.sosfilt(
        signal.butter(3, band_hz, "bandpass", fs=rate_hz, output="sos"), noise(count, channels, seed=seed), axis=0
    )
    return filtered / filtered.std()


def voice(seconds, rate_hz, pitch_hz=120, seed=0):
    """Syllables of a buzz with two formants, each as loud as the next. Its RMS is 0.05."""
    rng, syllables = np.random.default_rng(seed), []
    while sum(map(len, syllables)) < seconds * rate_hz:
        length = round(rng.uniform(0.12, 0.28) * rate_hz)
        buzz = signal.sawtooth(2 * np.pi * pitch_hz * rng.uniform(0.9, 1.3) * np.arange(length) / rate_hz)
        formants = [signal.iirpeak(rng.uniform(low, 2 * low), 5, rate_hz) for low in (350, 1100)]
        sound = sum(signal.lfilter(*formant, buzz) for formant in formants)
        syllables.append(sound / sound.std() * np.hanning(length))
    whole = np.concatenate(syllables)[: round(seconds * rate_hz)]
    return 0.05 * whole / whole.std()


def write_xdf(path, values, labels, rate_hz, events=(), stamps=None, unit="microvolts", format="double64", notes=None):
    writer = XdfWriter(path)
    header = StreamHeader(
        "EEG", "EEG", values.shape[1], rate_hz, format, tuple(labels), (), (unit,) * len(labels), notes=notes or {}
    )
    eeg = writer.add_stream(header)
    markers = writer.add_stream(StreamHeader("Markers", "Markers", 2, 0, "string", ("marker", "duration_s")))
    stamps = 100 + np.arange(len(values)) / rate_hz if stamps is None else stamps
    for start in range(0, len(values), 500):
        writer.append(eeg, stamps[start : start + 500], values[start : start + 500])
    for onset_s, duration_s, text in events:
        writer.append(markers, np.array([stamps[0] + onset_s]), [[text, str(duration_s)]])
    writer.close()
    return path


def planted(path, trials=12, trial_s=8, alpha=2.0, tracking=1.0, seed=0, rate_hz=128):
    """Eight channels and two envelopes. P3 or P4 gains alpha by side, and C3 and C4 follow the attended envelope."""
    sides = np.concatenate([np.random.default_rng([seed, pair]).permutation(2) for pair in range(trials // 2)])
    left = np.repeat(sides == 0, trial_s * rate_hz)
    eeg = noise(len(left), 8, seed=seed)
    eeg[:, 4:6] += alpha * band_noise(len(left), 2, (9, 12), rate_hz, seed + 1) * np.stack([left, ~left], axis=1)
    envelopes = band_noise(len(left), 2, (2, 7), rate_hz, seed + 2)
    eeg[:, 2:4] += tracking * np.roll(np.where(left, *envelopes.T), rate_hz // 10)[:, None] * [1, -1]
    events = [(index * trial_s, 0, ("left", "right")[side]) for index, side in enumerate(sides)]
    return write_xdf(path, np.hstack([10 * eeg, 3 + envelopes]), EIGHT + ENVELOPE_CHANNELS, rate_hz, events)


def scored(path, trials=30, strength=1.0, seed=0, rate_hz=128):
    """Four channels whose slow rhythm grows with the score. Fields are blind to size, so it is the shape that tells."""
    scores = np.random.default_rng(seed).choice([0, 25, 50, 75, 100], trials)
    share = np.repeat(scores / 100, 3 * rate_hz)[:, None]
    rhythm = np.sin(4 * np.pi * np.arange(len(share))[:, None] / rate_hz + np.arange(4) * np.pi / 2)
    eeg = noise(len(share), 4, seed=seed) + strength * share * rhythm
    events = [(3 * index, 3, f"score={score}") for index, score in enumerate(scores)]
    return write_xdf(path, 10 * eeg, EIGHT[:4], rate_hz, events)


def decisions(folder):
    """The whole rows of `decisions.csv`, which may still be growing."""
    text = (folder / "decisions.csv").read_text("utf-8") if (folder / "decisions.csv").exists() else ""
    rows = list(csv.DictReader(text[: text.rfind("\n") + 1].splitlines()))
    return [row | {name: float(row[name]) for name in ("time_s", "p_left", "steer", "depth_db")} for row in rows]


def column(rows, name):
    return np.array([row[name] for row in rows])


def summary(folder):
    return json.loads((folder / "summary.json").read_text("utf-8"))


def assert_same_posteriors(live, replayed, at_least, tolerance=1e-5):
    """Every decision made live has its twin in the replay."""
    decided = [row for row in live if row["status"] == "ok"]
    assert len(decided) >= at_least
    times_s = column(replayed, "time_s")
    for row in decided:
        twin = replayed[int(np.abs(times_s - row["time_s"]).argmin())]
        assert abs(twin["time_s"] - row["time_s"]) < 0.025
        assert (twin["status"], twin["p_left"]) == ("ok", pytest.approx(row["p_left"], abs=tolerance))
