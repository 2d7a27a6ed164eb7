"""The protocol that records a listener's training data."""

import numpy as np

from aadstream.devices.amplifier import Amplifier
from aadstream.errors import InputError
from aadstream.files.audiofiles import AudioFile
from aadstream.files.mono import with_channels
from aadstream.files.names import file_of
from aadstream.session.models import Models, amplifier_eeg, untrained
from aadstream.settings.groups import BeamSettings, TalkerSettings
from aadstream.settings.learning import Plan
from aadstream.settings.session_file import SessionSettings
from aadstream.shipped import DEMO_TALKERS
from aadstream.study.protocol import Condition, CuedTrial, Protocol

MODEL = "model.onnx"


def calibration_protocol(plan: Plan, scene: TalkerSettings) -> Protocol:
    """Each block of four holds every pairing of side and voice once, so neither voice nor time tells the side."""
    rng = np.random.default_rng(plan.seed)
    pairings = [("left", False), ("right", True), ("left", True), ("right", False)]
    order = []
    for start in range(0, plan.trials, 4):
        order += [pairings[index] for index in rng.permutation(min(4, plan.trials - start))]
    talkers = with_channels(scene.talkers or DEMO_TALKERS)  # first, so that swapping the voices swaps channels too
    trials = []
    for index, (side, swapped) in enumerate(order):
        trial = CuedTrial(
            number=index + 1,
            talkers=talkers[::-1] if swapped else talkers,
            attend=side,
            seconds=plan.trial_seconds,
            condition="off",
            offset_s=index * plan.trial_seconds,
            remark=", voices swapped" if swapped else ", voices as given",
        )
        trials.append(trial)
    return Protocol(
        tuple(trials), {"off": Condition("off", "markov", BeamSettings())}, plan.cue_seconds, plan.rest_seconds
    )


def repeats(protocol: Protocol) -> list[str]:
    """A warning for each story that is too short for all the trials."""
    last = protocol.trials[-1]
    needed_s = last.offset_s + last.seconds
    files = map(AudioFile, sorted(set(map(file_of, last.talkers))))
    return [
        f"{file.path.name} lasts {file.seconds:.0f} s of the {needed_s:.0f} s that are played, so it repeats. "
        "Give longer stories with --talkers."
        for file in files
        if file.seconds < needed_s
    ]


def to_be_trained(amplifier: Amplifier, envelope: str = "gammatone") -> Models:
    """Checked before anyone sits through ten minutes: a trigger or counter among the EEG would spoil the model."""
    layout = amplifier.layout
    if layout.warnings:
        raise InputError(layout.warnings[0])
    return untrained(amplifier_eeg(amplifier), envelope)


def cued(settings: SessionSettings) -> SessionSettings:
    """A session file may be written for going live. Calibration plays the talkers, unsteered, with its own labels."""
    unused = "model", "score_model", "audio", "input_device", "fit", "events", "labels", "seconds", "steer_from"
    return settings.changed(
        **dict.fromkeys(unused), adapt=False, microphone_order=None, beamformer=BeamSettings.beamformer
    )
