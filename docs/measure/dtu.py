"""Stimulus reconstruction on real EEG of one talker, split by time because every file holds the same speech."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from mtrf.model import TRF

from aadstream.recordings.recording import Recording, Segment, array_reader
from aadstream.signals import ENVELOPE_CHANNELS, Array
from aadstream.training.decoders import linear
from aadstream.training.examples import Example, View, cut_examples

RATE_HZ, FILE_S, FOLDS = 64, 50, 5
CHANNELS = tuple(f"Ch{number}" for number in range(1, 65))


def fifths(data: Path, listener: int) -> list[list[Example]]:
    """Every file through the causal front end, cut into five stretches of time."""
    view, parts = View(CHANNELS, (None,) * 64, linear.LINEAR.front_end, "gammatone"), []
    for path in sorted((data / "dtu-single-talker").glob(f"DTU_S{listener}_*.npz")):
        with np.load(path) as file:
            values = np.hstack([file["eeg"], file["envelope"], file["envelope"]])
        segment = Segment(0.0, len(values), RATE_HZ, array_reader(values))
        recording = Recording(path.name, RATE_HZ, CHANNELS, ENVELOPE_CHANNELS, (segment,))
        # Each stretch starts late enough that its lags never reach into the one before.
        stretches = [(FILE_S * i / FOLDS + 0.3, FILE_S * (i + 1) / FOLDS, 1.0) for i in range(FOLDS)]
        parts.append(cut_examples(recording, stretches, view))
    return [list(same_time) for same_time in zip(*parts, strict=True)]


def _for_mtrf(examples: list[Example]) -> tuple[list[Array], list[Array]]:
    """The same filtered signals at 32 Hz, where mTRFpy's lags to 250 ms are ours."""
    moments = (one.window_ends(1, linear.SPAN, linear.STEP) - 1 - linear.SPAN for one in examples)
    signals = [
        one.samples[at[0] : at[-1] + linear.SPAN + 1 : linear.STEP].astype(float)
        for one, at in zip(examples, moments, strict=True)
    ]
    return [one[:, -1:] for one in signals], [one[:, :-2] for one in signals]


def correlations(parts: list[list[Example]], held: int) -> tuple[float, float, float]:
    """On one held-out fifth: ours, mTRFpy's with the same ridge, and ours against speech from another time."""
    others = [part for index, part in enumerate(parts) if index != held]
    folds = [linear.moments_of(part) for part in others]
    strength, total = linear.choose_ridge(folds), np.sum(folds, axis=0)
    weights = linear.ridge(total, strength)
    envelopes, eeg = _for_mtrf([one for part in others for one in part])
    model = TRF(direction=-1)
    model.train(
        envelopes, eeg, 32, 0, 0.25, strength * np.trace(total[:-1, :-1]) / len(weights) / len(eeg) / 32, verbose=False
    )

    lags, results = len(linear.LAGS) - 1, []
    for index, (envelope, signals) in enumerate(zip(*_for_mtrf(parts[held]), strict=True)):
        rows = np.lib.stride_tricks.sliding_window_view(signals, lags + 1, axis=0).transpose(0, 2, 1)
        ours, theirs = rows.reshape(len(rows), -1) @ weights, model.predict(response=[signals])[0][:-lags, 0]
        elsewhere = np.resize(_for_mtrf([parts[(held + 2) % FOLDS][index]])[0][0], len(ours))
        results.append([ours, theirs, envelope[:-lags, 0], elsewhere])
    r = np.corrcoef(np.hstack(results))
    return r[0, 2], r[1, 2], r[0, 3]


def measure(data: Path) -> Iterator[tuple[str, list[list[str]]]]:
    results = {}
    for listener in range(1, 5):
        parts = fifths(data, listener)
        results[f"S{listener}"] = np.mean([correlations(parts, held) for held in range(FOLDS)], axis=0)
    results["mean"] = np.mean(list(results.values()), axis=0)
    rows = [[name, *(f"{r:.3f}" for r in values)] for name, values in results.items()]
    yield "dtu", [["listener", "r, causal path", "r, mTRFpy on the same inputs", "r, mismatched envelope"], *rows]
