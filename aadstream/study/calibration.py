"""The cued protocol that records a listener's training data."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from aadstream.acoustics.scene import Passage
from aadstream.devices.amplifier import Amplifier
from aadstream.devices.scout import find_amplifier
from aadstream.devices.sound_cards import find_output
from aadstream.errors import InputError, Warnings
from aadstream.session.folder import RunFolder
from aadstream.session.live.desk import Desk
from aadstream.session.live.player import Player
from aadstream.session.live.run import beside, finish, steer, warn_if_loud
from aadstream.session.live.session import open_session
from aadstream.session.live.source import LiveSource
from aadstream.session.live.status import Display
from aadstream.session.models import Models, untrained
from aadstream.session.outcome import Run, write_start
from aadstream.session.sound import prepare_sound
from aadstream.settings.groups import BeamSettings
from aadstream.settings.learning import Plan
from aadstream.settings.session_file import SessionSettings
from aadstream.shipped import DEMO_TALKERS
from aadstream.signals import SIDES, Side

MODEL = "model.onnx"


@dataclass(frozen=True)
class CuedTrial:
    cue_s: float
    side: Side
    swapped: bool
    passage: Passage


def schedule(plan: Plan, talkers: tuple[Path, Path]) -> list[CuedTrial]:
    """Each block of four holds every pairing of side and voice once, so neither voice nor time tells the side."""
    rng, kinds = np.random.default_rng(plan.seed), [(0, 0), (1, 1), (0, 1), (1, 0)]
    order = [kinds[i] for start in range(0, plan.trials, 4) for i in rng.permutation(min(4, plan.trials - start))]
    trials = []
    for index, (side, swapped) in enumerate(order):
        cue_s = 2.0 + index * (plan.cue_seconds + plan.trial_seconds + plan.rest_seconds)
        start_s, voices = cue_s + plan.cue_seconds, talkers[::-1] if swapped else talkers
        passage = Passage(voices, start_s, start_s + plan.trial_seconds, index * plan.trial_seconds)
        trials.append(CuedTrial(cue_s, SIDES[side], bool(swapped), passage))
    return trials


def _to_be_trained(amplifier: Amplifier) -> Models:
    """Checked before anyone sits through ten minutes: a trigger or counter among the EEG would spoil the model."""
    layout = amplifier.layout
    if layout.warnings:
        raise InputError(layout.warnings[0])
    if len(layout.eeg) < 2:
        raise InputError(f"Fewer than two channels of {amplifier.name} are EEG. Name them with --channels.")
    return untrained(layout.names(layout.eeg), layout.cap or amplifier.header.notes.get("cap", ""))


def _direct(trials: Sequence[CuedTrial], desk: Desk, player: Player, source: LiveSource, stop: threading.Event) -> None:
    """Cues follow the position of the sound, so they wait while the sound device or the EEG is gone."""

    def reach(time_s: float) -> bool:
        while player.counts.source_frames < time_s * player.rate_hz:
            player.pause(source.silent_s > 1)
            if stop.wait(0.005):
                return False
        return not stop.is_set()

    desk.cue = "rest"
    for number, trial in enumerate(trials, 1):
        if not reach(trial.cue_s):
            return
        desk.cue, desk.note = trial.side, f"trial {number} of {len(trials)}"
        desk.mark(f"cue {trial.side}, voices {'swapped' if trial.swapped else 'as given'}")
        if not reach(trial.passage.start_s):
            return
        desk.cue = "fixate"
        desk.mark(trial.side)
        finished = reach(trial.passage.stop_s)
        desk.mark("stop")
        desk.cue = "rest"
        if not finished:
            return
    desk.cue = "done"
    stop.wait(0.5)
    stop.set()


def record_trials(settings: SessionSettings, plan: Plan, out: RunFolder, displays: Sequence[Display]) -> Run:
    trials, output = schedule(plan, settings.sound.scene.talkers or DEMO_TALKERS), find_output(settings.devices, None)
    sound = prepare_sound(settings.sound, [trial.passage for trial in trials], output.rate_hz)
    warn_if_loud(sound, output)
    with (
        find_amplifier(settings.source, settings.lsl) as found,
        open_session(settings, found, _to_be_trained(found.amplifier), sound, output, out, Warnings()) as session,
        beside(partial(_direct, trials, session.desk, session.player, session.source), session.stop),
    ):
        session.facts["plan"] = plan
        write_start(session.recorder.folder, session.facts)
        steer(session, displays)
    return finish(session)


def cued(settings: SessionSettings) -> SessionSettings:
    """A session file may be written for going live. Calibration plays the talkers, unsteered, with its own labels."""
    unused = "model", "score_model", "audio", "input_device", "fit", "events", "labels", "seconds"
    return settings.changed(**dict.fromkeys(unused), beamformer=BeamSettings.beamformer)
