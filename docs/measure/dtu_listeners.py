"""Real EEG of one talker, made into recordings with two sides, for the whole loop.

Each of a listener's ten files is cut into halves of 25 s. The true envelope is the attended talker, and the rival is
the same half's envelope, rotated by 4 to 21 s. The first halves are for learning, and the second are the test.
"""

from pathlib import Path

import numpy as np

from aadstream.recordings.streaminfo import StreamHeader
from aadstream.recordings.xdf.writer import XdfWriter
from aadstream.signals import ENVELOPE_CHANNELS, Array

RATE_HZ, HALF_S, FILES = 64, 25, 10
CHOOSING, UNSEEN = range(1, 6), range(6, 11)
CHANNELS = tuple(f"Ch{number}" for number in range(1, 65))
LEARNING_SIDES = np.resize([1, -1], FILES)
TEST_SIDES = np.resize([1, 1, -1, -1], FILES)


def halves(data: Path, listener: int, half: int) -> Array:
    """`(samples, 66)`: the EEG, and then the left and the right talker's envelope."""
    rng, pieces = np.random.default_rng([listener, half]), []
    for number, side in enumerate(TEST_SIDES if half else LEARNING_SIDES):
        with np.load(data / "dtu-single-talker" / f"DTU_S{listener}_{number:03d}.npz") as file:
            samples = slice(half * HALF_S * RATE_HZ, (half + 1) * HALF_S * RATE_HZ)
            eeg, attended = file["eeg"][samples], file["envelope"][samples]
        rival = np.roll(attended, round(rng.uniform(4, 21) * RATE_HZ))
        pieces.append(np.hstack([eeg, attended, rival] if side > 0 else [eeg, rival, attended]))
    return np.vstack(pieces)


def write_recording(path: Path, values: Array, sides: Array) -> Path:
    """With one label for each 25 s. A side of 0 gives none."""
    labels = CHANNELS + ENVELOPE_CHANNELS
    writer = XdfWriter(path)
    units = ("microvolts",) * len(labels)
    eeg = writer.add_stream(StreamHeader("EEG", "EEG", len(labels), RATE_HZ, "float32", labels, (), units))
    markers = writer.add_stream(StreamHeader("Markers", "Markers", 1, 0, "string"))
    writer.append(eeg, np.arange(len(values)) / RATE_HZ, values.astype(np.float32))
    for number in np.flatnonzero(sides):
        writer.append(markers, np.array([float(number * HALF_S)]), [["left" if sides[number] > 0 else "right"]])
    writer.close()
    return path


def with_unheard_speech(values: Array, rng: np.random.Generator) -> Array:
    """The same EEG, with each 25 s of the envelopes reversed in time and rotated by another amount."""
    pieces = np.split(values[:, -2:], len(values) // (HALF_S * RATE_HZ))
    envelopes = [np.roll(piece[::-1], rng.integers(len(piece)), axis=0) for piece in pieces]
    return np.hstack([values[:, :-2], np.vstack(envelopes)])
