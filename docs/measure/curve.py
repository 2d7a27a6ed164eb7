"""The predicted benefit against MBSTOI, for sound that is really rendered with a moving steer in the measured rooms."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from aadstream.audio.measures import Splitter
from aadstream.audio.steering import Steering
from aadstream.control.benefit import benefit
from aadstream.session.sound import Sound, passages_for, prepare_sound
from aadstream.settings.session_file import session_settings
from aadstream.signals import Array
from docs.measure import beams
from docs.measure.binaural import mbstoi
from docs.measure.real_loop import one_listener

HOPS_PER_S, STRETCH_S, SETTLED_S = 16, 50, 10
BLOCK = beams.RATE_HZ // HOPS_PER_S


def intelligibility(sound: Sound, steer: Array, side: int) -> float:
    """Of one talker, with the steer of one stretch. Before it, the beams settle at neutral."""
    take, steering = sound.source.open(BLOCK), Steering(sound.beams, BLOCK)
    splitter, blocks = Splitter(steering), []
    for value in np.pad(steer, (SETTLED_S * HOPS_PER_S, 0), constant_values=0.5):
        parts = take()[0]
        steering.process(sum(parts), float(value), sound.aid.depth_db)
        blocks.append(splitter.split(parts))
    heard = np.concatenate(blocks[SETTLED_S * HOPS_PER_S :], axis=2)
    return mbstoi(heard[0, side], heard[1, 2], beams.RATE_HZ)


def measure(data: Path) -> Iterator[tuple[str, list[list[str]]]]:
    """Each room has one listener's second stretch, in which they have just turned to the right."""
    hops = STRETCH_S * HOPS_PER_S
    predicted, rendered = {}, {}
    for index, room in enumerate(beams.ROOMS):
        tuned = one_listener(data, "linear", index + 1)[1]["hmm"][hops : 2 * hops]
        options = {"room": beams.wavs(data, room), "talkers": beams.talkers(data, index % 3), "beamformer": "adaptive"}
        settings = session_settings(**options).sound
        sound = prepare_sound(settings, passages_for(settings.scene), beams.RATE_HZ)
        neutral = intelligibility(sound, np.full(hops, 0.5), 1)
        steers = {"perfect": np.zeros(hops), "as tuned": tuned, "always the full depth": np.round(tuned)}
        for name, steer in (steers | {"as tuned, but mirrored": 1 - tuned}).items():
            predicted.setdefault(name, []).append(benefit(steer, np.full(hops, -1), sound.aid.depth_db))
            rendered.setdefault(name, []).append(intelligibility(sound, steer, 1) - neutral)
    rows = [["steer", "predicted benefit", "rendered benefit", "change of MBSTOI"]]
    for name, changes in rendered.items():
        benefits = np.mean(predicted[name]), np.mean(changes) / np.mean(rendered["perfect"])
        rows.append([name, *(f"{one:+z.2f}" for one in benefits), f"{np.mean(changes):+z.3f}"])
    yield "curve", rows
