"""Learning without labels, on planted, simulated and real EEG."""

import json
import pickle

import numpy as np
import pytest
import soundfile

import aadstream
from aadstream.adapting.adapting_loop import Adaptation, AdaptingLoop, FittingNow, adaptation_from
from aadstream.adapting.learner import Learned, Learner, smoothed
from aadstream.adapting.model_file import blank_card
from aadstream.control.benefit import benefit
from aadstream.decoding.decisions import DecodingLoop
from aadstream.recordings.envelopes import talker_envelopes
from aadstream.session.sound import passages_for, prepare_sound
from aadstream.settings.learning import Effects
from aadstream.settings.session_file import session_settings
from aadstream.shipped import DEMO_TALKERS
from aadstream.signals import ENVELOPE_CHANNELS
from aadstream.simulation.listener import Listener
from docs.measure import adapting, dtu_listeners
from tests.conftest import ROOT
from tests.support import DEMO_MODEL, EIGHT, band_noise, chunks, column, decisions, noise, planted, summary, write_xdf
from tests.training.test_decoders import quick_model

RATE = 128


def listening(seconds, strength=0.3, seed=0):
    """Eight channels and two envelopes, and the side, which changes every 20 s. C3 and C4 follow the attended one."""
    sides = 1 - 2 * (np.arange(seconds * RATE) // (20 * RATE) % 2)
    eeg, envelopes = noise(len(sides), 8, seed=seed), band_noise(len(sides), 2, (2, 7), RATE, seed + 1)
    eeg[:, 2:4] += strength * np.roll(np.where(sides > 0, *envelopes.T), RATE // 10)[:, None] * [1, -1]
    return np.hstack([10 * eeg, 3 + envelopes]), sides[:: RATE // 16]


def new_loop(controller="hmm", start=None, folder=None, channels=EIGHT):
    start = start or Adaptation(blank_card(channels, (None,) * len(channels), "gammatone"), Learned(None))
    return AdaptingLoop(start, RATE, controller, FittingNow(start, folder))


def steer_of(loop, values):
    steer = [one.steer for one in loop.process(values)]
    return np.pad(steer, (0, len(values) // 8 - len(steer)), "edge")


@pytest.mark.parametrize("controller", ["markov", "hmm"])
def test_it_stays_neutral_until_there_is_evidence_and_then_follows(controller, tmp_path):
    values, sides = listening(120)
    loop = new_loop(controller, folder=tmp_path)
    steer = steer_of(loop, values)
    assert np.abs(steer[: 20 * 16] - 0.5).max() < 0.01 and benefit(steer[-960:], sides[-960:], 12.0) > 0.3
    assert loop.fitting.learned.quality.accuracy() > 0.95
    tomorrow, sides = listening(60, seed=5)
    model = aadstream.load_model(tmp_path / "adapted.onnx")
    assert model.card.above_chance and "without labels" in model.card.cautions[0]
    assert benefit(steer_of(DecodingLoop(model, RATE, controller), tomorrow), sides, 12.0) > 0.3


def test_the_stored_model_decides_as_the_loop_does(tmp_path):
    loop = new_loop(folder=tmp_path)
    loop.process(listening(60, 0.1)[0])
    stored = DecodingLoop(aadstream.load_model(tmp_path / "adapted.onnx"), RATE, "hmm")
    windows = [window.copy() for _, window in stored.hops(listening(8, 0.1, 3)[0]) if window is not None]
    theirs = [stored.decide(0.0, window).p_left for window in windows]
    ours = [loop.decide(0.0, window).p_left for window in windows]
    assert np.ptp(ours) > 0.1 and np.abs(np.subtract(ours, theirs)).mean() < 0.03


def test_it_is_causal_and_the_same_for_any_chunking():
    values = listening(45)[0]
    whole, loop = new_loop().process(values), new_loop()
    assert [one for piece in chunks(values) for one in loop.process(piece)] == whole
    assert new_loop().process(values[: 35 * RATE]) == whole[: 35 * 16 - 1 + (len(whole) == 45 * 16)]


def test_it_learns_nothing_from_artefacts_or_silence():
    values, loop = listening(100)[0], new_loop()
    values[45 * RATE : 70 * RATE, :8] *= 1000
    values[70 * RATE :, 8:] = 0
    learned_before = (loop.process(values[: 45 * RATE]), loop.fitting.learned)[1]
    later = loop.process(values[45 * RATE :])
    assert loop.fitting.learned is learned_before and learned_before.seconds == 40
    assert (later[-1].detail, later[-1].steer, later[200].status) == ("nobody is speaking", 0.5, "artifact")


def test_envelopes_in_a_smaller_unit_are_no_pause_once_it_is_told_of_them():
    values = listening(70)[0]
    values[45 * RATE :, 8:] /= 20
    told, untold = new_loop(), new_loop()
    for loop in (told, untold):
        loop.process(values[: 45 * RATE])
    told.new_envelopes()
    assert told.process(values[45 * RATE :])[-1].status == "ok"
    assert untold.process(values[45 * RATE :])[-1].detail == "nobody is speaking"


def test_its_memory_stays_flat():
    learner, sizes = Learner(2, Learned(None)), []
    for number in range(200):
        learner.learn(noise(5, 304, 4, seed=number))
        sizes.append(len(pickle.dumps(learner)))
    assert sizes[-1] == pytest.approx(sizes[80], rel=0.01)


def test_labels_are_smoothed_both_ways():
    p_left = smoothed(np.array([3.0, 3, -1, 3, 0, 0, -3, -3]))
    assert p_left[2] > 0.9 and p_left[4] > 0.5 > p_left[5] and p_left[-1] < 0.05


def simulated(seconds, loop, follows_level=0.0, shuffled_from_s=None):
    """The closed loop, a second at a time. The response to a talker who is turned down falls by that share of it."""
    listener, steers = Listener(3, 0, RATE, Effects(tracking=3)), [0.5]
    sides = 1 - 2 * (np.arange(seconds) // 40 % 2)
    changed = [index for index, name in enumerate(listener.channels) if name[0] in "FC"][-21:]  # where the response is
    for second, side in enumerate(sides):
        envelopes = talker_envelopes(DEMO_TALKERS, "gammatone", second + np.arange(RATE) / RATE)
        lean_db = 12 * (2 * steers[-1] - 1)
        prominence = 10 ** (follows_level * np.minimum([lean_db, -lean_db], 0) / 20)
        eeg = listener.process(side, envelopes, prominence)
        if shuffled_from_s is not None and second >= shuffled_from_s:
            eeg[:, changed] = -eeg[:, changed[::-1]]
        steers.append(loop.process(np.hstack([eeg, envelopes]))[-1].steer)
    return np.array(steers[1:]), sides


def test_it_does_not_lock_on_to_the_talker_whom_it_has_made_louder():
    steer, sides = simulated(400, new_loop(channels=Listener(3, 0).channels), follows_level=0.5)
    ends = np.arange(159, 400, 40)
    assert ((steer[ends] - 0.5) * sides[ends] > 0.15).all() and benefit(steer[120:], sides[120:], 12.0) > 0.2


def test_it_recovers_within_five_minutes_when_a_third_of_the_electrodes_change():
    channels = Listener(3, 0).channels
    runs = [simulated(640, new_loop(channels=channels), shuffled_from_s=from_s) for from_s in (None, 280)]
    kept_at_first, kept_later = (
        benefit(runs[1][0][part], runs[1][1][part], 12.0) / benefit(runs[0][0][part], runs[0][1][part], 12.0)
        for part in (slice(280, 340), slice(580, 640))
    )
    assert kept_at_first < 0.6 and kept_later > 0.85


def test_real_eeg_gains_from_nothing_and_speech_that_was_never_heard_gives_chance(data):
    values = np.vstack([dtu_listeners.halves(data, 3, half) for half in (0, 1)])
    steer, estimate = adapting.listen(values, None)
    assert benefit(steer[4000:], adapting.SIDES[4000:], 12.0) > 0.25 and estimate > 0.75
    steer, estimate = adapting.listen(dtu_listeners.with_unheard_speech(values, np.random.default_rng(0)), None)
    assert np.abs(steer - 0.5).mean() < 0.03 and estimate < 0.58


@pytest.mark.parametrize("decoder", ["linear", "cca", "released"])
def test_it_starts_from_a_models_filters(decoder, tmp_path):
    path = ROOT / "tests" / "released" / "3" / "linear.onnx"
    if decoder != "released":
        path = quick_model(decoder, planted(tmp_path / "a.xdf", alpha=0), tmp_path / "m.onnx")
    values = listening(12)[0]
    first = new_loop(start=adaptation_from(aadstream.load_model(path))).process(values[: 9 * RATE])
    assert np.mean([one.p_left > 0.5 for one in first if one.status == "ok"]) > 0.9
    assert max(abs(one.steer - 0.5) for one in first) < 0.01


def test_replay_never_sees_the_labels_and_leaves_a_model_for_tomorrow(cli, tmp_path):
    values, channels = listening(60)[0], EIGHT + ENVELOPE_CHANNELS
    write_xdf(tmp_path / "with.xdf", values, channels, RATE, [(0, 0, "left"), (20, 0, "right"), (40, 0, "left")])
    write_xdf(tmp_path / "without.xdf", values, channels, RATE)
    quick = "--rt60", 0, "--head", "ears", "--controller", "hmm"
    for name in ("with", "without"):
        done = cli("replay", tmp_path / f"{name}.xdf", "--adapt", "--out", tmp_path / name, *quick)
        assert "the decoder estimates" in done.out
    assert [column(decisions(tmp_path / "with"), "steer").tolist()] == [
        column(decisions(tmp_path / "without"), "steer").tolist()
    ]
    assert summary(tmp_path / "without")["estimated_accuracy"] > 0.9
    assert "Estimated accuracy" in (tmp_path / "with" / "report.html").read_text("utf-8")
    again = "replay", tmp_path / "with.xdf", "--out", tmp_path / "again", "--force", *quick, "--model"
    assert cli(*again, tmp_path / "with" / "adapted.onnx").code == 0
    assert summary(tmp_path / "again")["benefit"] > 0.3 and summary(tmp_path / "again")["estimated_accuracy"] is None
    cli(*again, DEMO_MODEL, "--adapt").refused("envelope decoder", "linear or cca")


def test_it_works_from_microphones_alone(tmp_path):
    settings = session_settings(head="ears").sound
    microphones = sum(prepare_sound(settings, passages_for(settings.scene)).source.open(120 * 16_000)()[0])
    soundfile.write(tmp_path / "mics.wav", microphones, 16_000, "FLOAT")
    listener, times_s = Listener(3, 0, RATE, Effects(tracking=4)), np.arange(120 * RATE) / RATE
    envelopes = np.split(talker_envelopes(DEMO_TALKERS, "gammatone", times_s), 4)
    eeg = np.vstack([listener.process(side, some) for side, some in zip((1, -1, 1, -1), envelopes, strict=True)])
    events = [(60, 0, "left"), (90, 0, "right")]
    recording = write_xdf(tmp_path / "a.xdf", eeg, listener.channels, RATE, events)
    found = aadstream.replay(
        recording, None, tmp_path / "run", adapt=True, audio=tmp_path / "mics.wav", controller="hmm"
    )
    assert found["benefit"] > 0.25 and found["estimated_accuracy"] > 0.8


def test_a_side_decoder_is_trained_on_inferred_labels_or_refused(cli, tmp_path):
    planted(tmp_path / "free.xdf", trials=20, trial_s=12, tracking=0.4)
    train = "train", tmp_path / "free.xdf", "--no-labels", "--decoder", "csp", "--out", tmp_path / "m.onnx"
    done = cli(*train)
    assert "The labels are inferred" in done.out and "Agreement of csp" in done.out and "Accuracy" not in done.out
    assert "Only simulated listeners" in done.err
    card = json.loads(aadstream.load_model(tmp_path / "m.onnx").card.to_json())
    assert card["provenance"]["labels"] == "inferred" and 0.5 < card["provenance"]["sure_share"] < 1
    found = aadstream.replay(planted(tmp_path / "new.xdf", 4, seed=9), tmp_path / "m.onnx", tmp_path / "run", rt60=0)
    assert found["accuracy"] > 0.85
    planted(tmp_path / "free.xdf", trials=20, trial_s=12, tracking=0)
    cli(*train, "--force").refused("sure of too little")
    cli(*train, "--force", "--events", "left=1,right=2").refused("--events", "--no-labels")
