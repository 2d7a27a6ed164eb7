"""Each beamformer on real speech that it was not fitted on."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import signal

from aadstream.acoustics.heads import Head, evenly_spread, load_head
from aadstream.acoustics.room import Room
from aadstream.acoustics.scene import Scene
from aadstream.audio.beams import BEAMFORMERS, Beams, noise_gain_db
from aadstream.audio.measures import BenefitMeter, speech_high_pass
from aadstream.files.audiofiles import AudioFile
from aadstream.signals import Array

RATE_HZ, ANGLES_DEG, DEPTH_DB = 16_000, (60.0, -60.0), 60.0
FIT, TEST = slice(0, 10 * RATE_HZ), slice(10 * RATE_HZ, int(13.9 * RATE_HZ))
ROOMS_S = (0.0, 0.3, 0.6)


def read(path: Path) -> Array:
    return signal.sosfilt(speech_high_pass(RATE_HZ), AudioFile(path).head(RATE_HZ, 60), axis=0)


def through(sound: Array, response: Array) -> Array:
    return signal.oaconvolve(sound / sound.std(), response, axes=0)[: len(sound)]


def babble(speech: Path, head: Head) -> Array:
    """Two other talkers, 32 times over from all around."""
    voices = np.concatenate([read(path) for path in sorted(speech.glob("cmu_*.wav"))])
    responses = head.responses(evenly_spread(16), RATE_HZ)
    length = TEST.stop - TEST.start
    return sum(through(np.roll(voices, 9001 * i, axis=0)[:length], one) for i, one in enumerate(responses))


def benefit(beams: Beams, talkers: list[Array], noise: Array | None = None) -> Array:
    """SIR gain and ESTOI gain, as the mean of attending either side. Noise counts with the ignored talker."""
    gains = []
    for side in range(2):
        parts = list(talkers)
        if noise is not None:
            parts[1 - side] = parts[1 - side] + noise * talkers[side][:, :2].std() / noise[:, :2].std()
        if beams.inputs == 4:  # the ideal one
            parts = [np.pad(part[:, :2], ((0, 0), (2 * i, 2 - 2 * i))) for i, part in enumerate(parts)]
        meter = BenefitMeter(beams, 4096)
        meter.process([np.zeros((RATE_HZ // 2, beams.inputs))] * 2, 1 - side, DEPTH_DB, None)
        meter.process(parts, 1 - side, DEPTH_DB, side)
        result = meter.result()
        gains.append([result.sir_gain_db, result.estoi_after - result.estoi_before])
    return np.mean(gains, axis=0)


def conditions(data: Path, head: Head, rt60_s: float, names: list[str]) -> dict[str, Array]:
    """For each beamformer, SIR and ESTOI gain: still, turned 5 and 15 degrees, in babble; then its noise gain."""
    voices, room = [read(path) for path in sorted((data / "speech").glob("*.ogg"))], Room(rt60_s)
    turned = [[room.response(head, angle, RATE_HZ, turn) for angle in ANGLES_DEG] for turn in (0, 5, 15)]
    noise, results = babble(data / "speech", head), {name: [] for name in names}
    for pair in zip(voices, voices[1:] + voices[:1], strict=True):
        scene = Scene(head, ANGLES_DEG, room, RATE_HZ, (pair[0][FIT], pair[1][FIT]))
        heard = [[through(v[TEST], r) for v, r in zip(pair, responses, strict=True)] for responses in turned]
        for name in names:
            beams = BEAMFORMERS[name](scene)
            gains = [*(benefit(beams, talkers) for talkers in heard), benefit(beams, heard[0], noise)]
            results[name].append([*gains, [noise_gain_db(beams), 0]])
    return {name: np.mean(values, axis=0) for name, values in results.items()}


def measure(data: Path) -> Iterator[tuple[str, list[list[str]]]]:
    heads = {"bte6": "bte6", "ears": "ears", "KEMAR": str(data / "heads" / "mit_kemar_normal_pinna.sofa")}
    main = [["head", "beams", "no room", "RT60 0.3 s", "RT60 0.6 s", "ESTOI gain, 0.3 s"]]
    robust = [["head", "beams", "turned 5°", "turned 15°", "in babble", "microphone noise"]]
    for title, name in heads.items():
        rooms = [conditions(data, load_head(name), rt60_s, list(BEAMFORMERS)) for rt60_s in ROOMS_S]
        for beams in BEAMFORMERS:
            main.append(
                [title, beams, *(f"{room[beams][0, 0]:.1f}" for room in rooms), f"{rooms[1][beams][0, 1]:+.2f}"]
            )
            if beams != "ideal":
                cells = (" / ".join(f"{room[beams][row, 0]:.1f}" for room in rooms[:2]) for row in range(1, 5))
                robust.append([title, beams, *cells])
    yield "beams", main
    yield "robustness", robust
