"""The demo: a simulated listener whom the shipped model has never met, through the real loop."""

import threading
import uuid
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import soxr

from aadstream.devices import lsl
from aadstream.devices.publisher import Publisher
from aadstream.live.recording.status import Display
from aadstream.live.run import run_live
from aadstream.progress import Progress, no_progress
from aadstream.recordings.labels import load_labels
from aadstream.recordings.sources import open_recording
from aadstream.session.folder import RunFolder
from aadstream.session.outcome import Run
from aadstream.session.render import render
from aadstream.session.replay import replay
from aadstream.session.sound import passages_for, prepare_sound
from aadstream.settings.session_file import SessionSettings
from aadstream.shipped import DEMO_MODEL
from aadstream.signals import Array
from aadstream.simulation.listener import Listener
from aadstream.simulation.simulated_files import plan_trials, write_xdf

TRIAL_S = 15.0
COMPARED = "adaptive", "das-mask", "das", "mvdr", "learned", "ideal"
MAX_SEED = 1000
"""The listeners from 1001 on trained the shipped model."""


def _live(settings: SessionSettings, displays: Sequence[Display], progress: Progress) -> Run:
    lsl.library(network=False)
    name = f"aadstream-demo-{uuid.uuid4().hex[:6]}"
    stop = threading.Event()
    recording = open_recording(settings.needs("recording"), settings.source)
    publisher = threading.Thread(target=Publisher(recording, load_labels(), name).run, args=(stop,))
    publisher.start()
    try:
        live = settings.changed(
            recording=None, stream=name, markers=f"{name}-markers", seconds=recording.seconds - 0.15
        )
        return run_live(live, displays, progress=progress)
    finally:
        stop.set()
        publisher.join()


def demo(
    settings: SessionSettings,
    seconds: float,
    seed: int,
    displays: Sequence[Display] | None,
    progress: Progress = no_progress,
) -> Run:
    """With `displays` it runs live over LSL, in real time; without, it is replayed."""
    settings = settings.changed(model=DEMO_MODEL, controller="hmm", beamformer="adaptive")
    RunFolder(settings.run, ())
    with TemporaryDirectory() as folder:
        settings = settings.changed(recording=Path(folder) / "simulated-listener.xdf")
        trials = plan_trials(seconds, None, TRIAL_S)
        write_xdf(settings.needs("recording"), Listener(seed, 0), trials, f"simulated{seed}", progress)
        run = replay(settings, progress) if displays is None else _live(settings, displays, progress)
    start_s = run.heard.clips_start_s
    clips = {"unprocessed": run.heard.clips["unprocessed"]}
    for index, name in enumerate(COMPARED):
        progress("Comparing the beamformers", index / len(COMPARED))
        if name == "adaptive":
            clips[name] = run.heard.clips["steered"]
            continue
        sound = prepare_sound(
            settings.sound.changed(beamformer=name), passages_for(settings.sound.scene, seconds=seconds)
        )
        pieces = list[Array]()
        render(sound, run.track, (), start_s + len(clips["unprocessed"]) / run.heard.rate_hz, pieces.append)
        ears = np.vstack(pieces)[round(start_s * sound.beams.rate_hz) :]
        clips[name] = soxr.resample(ears, sound.beams.rate_hz, run.heard.rate_hz)
    run.heard.clips = clips
    return run
