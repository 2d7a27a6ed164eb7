"""Remakes this example's sentences and its table of trials. Needs the speech synthesiser flite."""

import csv
import random
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import soundfile

HERE = Path(__file__).parent
RATE_HZ = 16_000
SECONDS = 3
PRACTICE = 2
TRIALS = 30
VOICES = {"left": "slt", "right": "rms"}
WORDS = (
    ("Anna", "David", "Emma", "Frank", "Helen", "Martin", "Nora", "Simon"),
    ("paints", "finds", "borrows", "counts", "carries", "washes", "hides", "mends"),
    ("two", "three", "four", "five", "six", "seven", "nine", "ten"),
    ("blue", "soft", "narrow", "clean", "wooden", "yellow", "round", "broken"),
    ("boats", "lamps", "baskets", "coats", "ladders", "plates", "clocks", "boxes"),
)


def spoken(sentence: str, voice: str) -> np.ndarray:
    with TemporaryDirectory() as folder:
        path = Path(folder) / "sentence.wav"
        subprocess.run(["flite", "-voice", voice, "-t", sentence, "-o", path], check=True)
        sound, _ = soundfile.read(path)
    return np.pad(sound, (0, SECONDS * RATE_HZ - len(sound)))


def main() -> None:
    chance = random.Random(0)
    sounds: dict[str, list[np.ndarray]] = {"left": [], "right": []}
    rows = [["left", "right", "attend", "seconds", "offset_s", "practice", "words"]]
    for index in range(PRACTICE + TRIALS):
        pairs = [chance.sample(words, 2) for words in WORDS]  # the two talkers never share a word
        sentences = {"left": " ".join(pair[0] for pair in pairs), "right": " ".join(pair[1] for pair in pairs)}
        for side, voice in VOICES.items():
            sounds[side].append(spoken(sentences[side], voice))
        attend = "left" if index % 2 == 0 else "right"
        practice = "true" if index < PRACTICE else ""
        rows.append(["left.ogg", "right.ogg", attend, str(SECONDS), str(index * SECONDS), practice, sentences[attend]])
    for side in VOICES:
        with soundfile.SoundFile(HERE / f"{side}.ogg", "w", RATE_HZ, 1) as file:
            for sound in sounds[side]:
                file.write(sound)
    with (HERE / "trials.csv").open("w", newline="") as table:
        csv.writer(table, lineterminator="\n").writerows(rows)


if __name__ == "__main__":
    main()
