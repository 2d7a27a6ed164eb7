"""The cued protocol that records a listener's training data."""

import logging
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import soundfile

from aadstream.common import SIDES, Array, Side
from aadstream.decoding.card import FEWEST_TRIALS, ModelCard
from aadstream.errors import InputError, check_range
from aadstream.io.devices import find_device, portaudio
from aadstream.processes import call_apart
from aadstream.session.live.running import Protocol
from aadstream.session.live.scout import Scout
from aadstream.session.live.session import LiveSession
from aadstream.session.settings import SessionSettings
from aadstream.session.sound import passages_for, prepare_sound
from aadstream.simulation.scene import DEMO_TALKERS, FIT_S, Passage, dry_talkers

MODEL = "model.onnx"
FIT_FILES = "fit-left.wav", "fit-right.wav"
FEASIBLE_MESD_S = 5.0
"""What the locus CNN paper takes as the slowest switch that is of practical use."""
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class CuedTrial:
    cue_s: float
    side: Side
    swapped: bool
    passage: Passage


@dataclass(frozen=True)
class Plan:
    trials: int = 20
    trial_s: float = 30.0
    cue_s: float = 2.0
    rest_s: float = 3.0
    seed: int | None = None

    def __post_init__(self) -> None:
        if self.trials % 2 or not 4 <= self.trials <= 1000:
            raise InputError(
                f"--trials is {self.trials}. Give an even number from 4 to 1000, so that the sides balance."
            )
        check_range("A trial's length", self.trial_s, 2, 3600, " s")
        check_range("The cue's length", self.cue_s, 0.1, 60, " s")
        check_range("The rest's length", self.rest_s, 0, 600, " s")

    def schedule(self, talkers: tuple[Path, Path]) -> list[CuedTrial]:
        """Each block of four holds every pairing of side and voice once, so neither voice nor time tells the side."""
        rng, kinds = np.random.default_rng(self.seed), [(0, 0), (1, 1), (0, 1), (1, 0)]
        order = [kinds[i] for start in range(0, self.trials, 4) for i in rng.permutation(min(4, self.trials - start))]
        trials = []
        for index, (side, swapped) in enumerate(order):
            cue_s = 2.0 + index * (self.cue_s + self.trial_s + self.rest_s)
            start_s = cue_s + self.cue_s
            voices = talkers[::-1] if swapped else talkers
            passage = Passage(voices, start_s, start_s + self.trial_s, index * self.trial_s)
            trials.append(CuedTrial(cue_s, SIDES[side], bool(swapped), passage))
        return trials


def _check_stream(scout: Scout) -> None:
    """Before anyone sits through ten minutes: a trigger or counter among the EEG would spoil the model."""
    layout = scout.first.layout
    if layout.warnings:
        raise InputError(layout.warnings[0])
    if len(layout.eeg) < 2:
        raise InputError(f"Fewer than two channels of {scout.first.name} are EEG. Name them with --channels.")


def _direct(trials: Sequence[CuedTrial], session: LiveSession, stop: threading.Event) -> None:
    """Cues follow the position of the sound, so they wait while the sound device or the EEG is gone."""

    def reach(time_s: float) -> bool:
        while session.player.controls.source_frames < time_s * session.player.rate_hz:
            session.player.controls.paused = session.steerer.silent_s > 1
            if stop.wait(0.005):
                return False
        return not stop.is_set()

    session.cue = "rest"
    for number, trial in enumerate(trials, 1):
        if not reach(trial.cue_s):
            return
        session.cue, session.note = trial.side, f"trial {number} of {len(trials)}"
        session.mark(f"cue {trial.side}, voices {'swapped' if trial.swapped else 'as given'}")
        if not reach(trial.passage.start_s):
            return
        session.cue = "fixate"
        session.mark(trial.side)
        finished = reach(trial.passage.stop_s)
        session.mark("stop")
        session.cue = "rest"
        if not finished:
            return
    session.cue = "done"
    stop.wait(0.5)
    stop.set()


def protocol(settings: SessionSettings, plan: Plan) -> Protocol:
    trials = plan.schedule(settings.talkers or DEMO_TALKERS)
    passages = tuple(trial.passage for trial in trials)
    return Protocol(passages, (MODEL, *FIT_FILES), _check_stream, lambda session, stop: _direct(trials, session, stop))


def _record(
    input_name: str, loudspeakers: str | None, talkers: tuple[Path, Path], side: int, inputs: int
) -> tuple[Array, int]:
    sound, microphones = portaudio(), find_device(input_name, "input")
    rate_hz, channels = microphones.rate_hz, min(inputs, microphones.inputs)
    try:
        if loudspeakers is None:
            return sound.rec(
                round(FIT_S * rate_hz), rate_hz, channels, device=microphones.index, blocking=True
            ), rate_hz
        voice = (
            dry_talkers([Passage(talkers)], rate_hz).take(round(FIT_S * rate_hz)) * np.eye(2, dtype=np.float32)[side]
        )
        devices = microphones.index, find_device(loudspeakers, "output").index
        return sound.playrec(voice, rate_hz, channels, device=devices, blocking=True), rate_hz
    except sound.PortAudioError as error:
        raise InputError(f"Cannot record from {microphones}: {error}. `aadstream doctor` lists the devices.") from None


def record_each_alone(
    settings: SessionSettings, input_name: str | None, loudspeakers: str | None
) -> tuple[list[Array], int]:
    """Ten seconds from each place, for the learned beams: through real microphones, or else through the scene."""
    scene = prepare_sound(settings, passages_for(settings)).scene
    if input_name is None:
        return list(scene.each_alone()), scene.rate_hz
    recordings, rate_hz = [], 0
    for index, side in enumerate(SIDES):
        if loudspeakers is None:
            log.info("Only the %s talker should speak, from now until the next message.", side)
            time.sleep(1)
        arguments = input_name, loudspeakers, settings.talkers or DEMO_TALKERS, index, scene.head.microphones
        recording, rate_hz = call_apart("Recording the microphones", FIT_S + 30, _record, *arguments)
        if not recording.std() > 1e-7:
            raise InputError(
                f"The microphones of {input_name} heard nothing from the {side}. Check their gain and cables."
            )
        recordings.append(recording)
    log.info("Both talkers are recorded.")
    return recordings, rate_hz


def write_each_alone(folder: Path, recordings: Sequence[Array], rate_hz: int) -> None:
    peak = max(float(np.abs(recording).max()) for recording in recordings)
    for name, recording in zip(FIT_FILES, recordings, strict=True):
        soundfile.write(folder / name, recording / max(1.0, 2 * peak), rate_hz, "FLOAT")


def verdict(card: ModelCard) -> str:
    """Whether to go live, in plain words."""
    if card.provenance.get("trials", FEWEST_TRIALS) < FEWEST_TRIALS:
        return f"This model is NOT good enough to go live: it takes {FEWEST_TRIALS} trials to tell it from guessing."
    if not card.above_chance or card.mesd_s is None:
        return (
            "This model is NOT good enough to go live: on trials that it had not seen, it did no better than "
            "guessing. Check the electrodes with `aadstream doctor`, make sure that the listener follows the cues, "
            "and record more trials."
        )
    measured = card.controllers["markov"].measured
    switch_s = measured.switch_s if measured else None
    if card.mesd_s > FEASIBLE_MESD_S or switch_s is None or switch_s > 2 * FEASIBLE_MESD_S:
        return (
            f"This model is better than guessing, but too slow to be good enough: a switch would take about "
            f"{max(card.mesd_s, switch_s or 0):.0f} s or more. Record more trials, or try --controller hmm."
        )
    return (
        f"This model is good enough to go live: it beats guessing on trials that it had not seen, and switched "
        f"in {switch_s:.1f} s on them. `aadstream evaluate` checks it for gaze."
    )


def cued(settings: SessionSettings) -> SessionSettings:
    """A session file may be written for going live. Calibration plays the talkers, unsteered, with its own labels."""
    return replace(
        settings,
        model=None,
        score_model=None,
        audio=None,
        input_device=None,
        beamformer="das",
        fit=None,
        events=None,
        labels=None,
        seconds=None,
    )
