"""What each beamformer does for a listener: real speech in four measured rooms, with a perfect steer."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import h5py
import numpy as np
import soundfile

from aadstream.audio.beams import BEAMFORMERS
from aadstream.audio.measures import Splitter, estoi
from aadstream.audio.steering import Steering
from aadstream.session.sound import passages_for, prepare_sound
from aadstream.settings.session_file import session_settings
from aadstream.signals import Array
from docs.measure.binaural import mbstoi

RATE_HZ, BLOCK, SETTLED = 16_000, 4000, (10, 18)
ROOMS, PAIRS = "ABCD", (("1688", "1998"), ("2033", "3005"), ("2414", "2609"))
MASKS = "das-mask", "adaptive"


def listen(side: int, seconds: int, silent: tuple[int, ...] = (), **options: object) -> Array:
    """`(before or after, attended or all, frames, ears)`. The `silent` talkers pause from 15 to 45 s."""
    settings = session_settings(**options).sound
    sound = prepare_sound(settings, passages_for(settings.scene), RATE_HZ)
    take, steering = sound.source.open(BLOCK), Steering(sound.beams, BLOCK)
    splitter, blocks = Splitter(steering), []
    for start in range(0, seconds * RATE_HZ, BLOCK):
        parts = [part * (i not in silent or not 15 <= start / RATE_HZ < 45) for i, part in enumerate(take()[0])]
        steering.process(sum(parts), 1 - side, sound.aid.depth_db)
        blocks.append(splitter.split(parts)[:, [side, 2]])
    return np.concatenate(blocks, axis=2)[:, :, sound.beams.delay_frames :]


def sir_gain_db(heard: Array) -> float:
    before, after = ((one[0] ** 2).sum(axis=0) / ((one[1] - one[0]) ** 2).sum(axis=0) for one in heard)
    return float(10 * np.log10(after.max() / before.max()))


def during(heard: Array, span_s: tuple[int, int]) -> Array:
    return heard[:, :, span_s[0] * RATE_HZ : span_s[1] * RATE_HZ - 100]


def changes(names: tuple[str, ...], side: int, span_s: tuple[int, int] = SETTLED, **options: object) -> Array:
    """`(beams, 4)`: the change of MBSTOI, of SIR, of ESTOI at the near ear, and of the attended talker's level."""
    rows, before = [], None
    for name in names:
        heard = during(listen(side, span_s[1], beamformer=name, **options), span_s)
        (clean, mixed), (kept, output) = heard
        before = before or (mbstoi(clean, mixed, RATE_HZ), estoi(clean[:, side], mixed[:, side], RATE_HZ))
        after = mbstoi(clean, output, RATE_HZ), estoi(clean[:, side], output[:, side], RATE_HZ)
        level_db = 20 * np.log10(kept.std() / clean.std())
        rows.append([after[0] - before[0], sir_gain_db(heard), after[1] - before[1], level_db])
    return np.array(rows)


def write_sofa(folder: Path, path: Path) -> Path:
    """In the rooms' file names, negative is left."""
    angles_deg = np.arange(-90, 91, 5)
    responses = [soundfile.read(next(folder.glob(f"*_{-angle}deg_16k.wav")))[0].T for angle in angles_deg]
    with h5py.File(path, "w") as file:
        file["Data.IR"], file["Data.SamplingRate"] = np.array(responses), [RATE_HZ]
        file["SourcePosition"] = np.c_[angles_deg, 0 * angles_deg, np.full(len(angles_deg), 1.5)]
    return path


def talkers(data: Path, pair: int) -> list[Path]:
    return [data / "talkers" / f"{name}.flac" for name in PAIRS[pair]]


def wavs(data: Path, room: str, angles_deg: tuple[int, int] = (60, -60)) -> list[Path]:
    return [next((data / "rooms" / "surrey" / room).glob(f"*_{-angle}deg_16k.wav")) for angle in angles_deg]


def rooms_table(data: Path, names: tuple[str, ...]) -> list[list[str]]:
    cases = list(itertools.product(range(len(PAIRS)), range(2)))
    found = np.array(
        [
            [changes(names, side, room=wavs(data, one), talkers=talkers(data, pair)) for pair, side in cases]
            for one in ROOMS
        ]
    )
    rows = [["beams", "MBSTOI change", "in the worst room", "SIR gain", "ESTOI change", "attended talker's level"]]
    for name, one in zip(names, found.transpose(2, 3, 0, 1), strict=True):
        means = f"{one[0].mean():+.3f}", f"{one[0].mean(axis=1).min():+.3f}", f"{one[1].mean():.1f} dB"
        rows.append([name, *means, f"{one[2].mean():+.2f}", f"{one[3].min():+z.1f} to {one[3].max():+z.1f} dB"])
    return rows


def talk_table(data: Path, scratch: Path) -> list[list[str]]:
    """Each room once, with the pairs and the sides in turn."""
    (scratch / "turn.csv").write_text("time_s,angle_deg\n14,30\n")
    (scratch / "turned.csv").write_text("time_s,angle_deg\n0,30\n")
    found: dict[str, list[Array]] = {}
    for index, room in enumerate(ROOMS):
        side, sofa = index % 2, [write_sofa(data / "rooms" / "surrey" / room, scratch / f"{room}.sofa")]
        cases = {
            "as above": {},
            "the attended talker is 10 dB softer": {"balance": 10 if side else -10},
            "the talkers are at 45° and -75°": {"room": wavs(data, room, (45, -75))},
            "restaurant noise at 0 dB": {"noise": data / "noise" / "restaurant.ogg", "snr": 0},
            "right after one talker's 30 s of silence": {"silent": (index // 2,), "span_s": (45, 53), "snr": 25},
            "right after 30 s of silence of both": {"silent": (0, 1), "span_s": (45, 53), "snr": 25},
            "12 s after a head turn of 30°": {"room": sofa, "head_turns": scratch / "turn.csv", "span_s": (26, 34)},
            "the same, turned from the start": {"room": sofa, "head_turns": scratch / "turned.csv", "span_s": (26, 34)},
        }
        for title, options in cases.items():
            usual = {"room": wavs(data, room), "talkers": talkers(data, index % len(PAIRS))}
            found.setdefault(title, []).append(changes(MASKS, side, **usual | options))
    rows = [["situation", *MASKS]]
    for title, each in found.items():
        rows.append([title, *(f"{one[0]:+.3f}, {one[1]:.1f} dB" for one in np.mean(each, axis=0))])
    return rows


def measure(data: Path) -> Iterator[tuple[str, list[list[str]]]]:
    names = tuple(BEAMFORMERS)
    with TemporaryDirectory() as scratch:
        yield "talk", talk_table(data, Path(scratch))
    yield "rooms", rooms_table(data, names)
    found = np.mean([changes(names, pair % 2, talkers=talkers(data, pair)) for pair in range(len(PAIRS))], axis=0)
    rows = [
        [name, f"{one[0]:+.3f}", f"{one[1]:.1f} dB", f"{one[2]:+.2f}"] for name, one in zip(names, found, strict=True)
    ]
    yield "six microphones", [["beams", "MBSTOI change", "SIR gain", "ESTOI change"], *rows]
