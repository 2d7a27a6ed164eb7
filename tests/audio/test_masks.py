"""`das-mask` and `adaptive`, on the demo's voices in the simulated room."""

import time
from functools import cache

import numpy as np
import pytest
from scipy import signal

import aadstream
from aadstream.acoustics.heads import HEADS, Sphere
from aadstream.acoustics.room import Room
from aadstream.acoustics.scene import Scene
from aadstream.acoustics.talkers import Passage, dry_talkers
from aadstream.audio.beams import BEAMFORMERS
from aadstream.audio.blind import BlindFitter, SelfFittingMasker, _Spectrogram
from aadstream.audio.convolve import Convolver, partition
from aadstream.audio.mask import Masker
from aadstream.audio.measures import Splitter
from aadstream.audio.steering import Steering
from aadstream.audio.wiener import wiener_filter, wiener_from_spectra
from aadstream.shipped import DEMO_TALKERS
from tests.support import chunks, level_db, noise

RATE = 16_000
SCENE = Scene(HEADS["ears"], (60, -60), Room(0.3), RATE)


@cache
def talkers(seconds, angles=(60, -60), head=HEADS["ears"]):
    dry = dry_talkers([Passage(DEMO_TALKERS)], RATE).take(seconds * RATE)
    responses = Scene(head, angles, Room(0.3), RATE).responses
    return [signal.oaconvolve(dry[:, [i]], responses[i], axes=0)[: len(dry)].astype("f") for i in range(2)]


def listen(name, parts, side=0, scene=SCENE):
    """`(before or after, attended or the rest, frames, ears)`"""
    steering = Steering(BEAMFORMERS[name](scene), 4000)
    splitter, splits = Splitter(steering), []
    for start in range(0, len(parts[0]), 4000):
        blocks = [part[start : start + 4000] for part in parts]
        heard = steering.process(sum(blocks), 1 - side, 12)
        splits.append(splitter.split(blocks))
        np.testing.assert_array_equal(splits[-1][1, 2], heard)
    whole = np.concatenate(splits, axis=2)
    return np.stack([whole[:, side], whole[:, 2] - whole[:, side]], axis=1)


def gain_db(heard, start_s, stop_s):
    before, after = (level_db(a) - level_db(b) for a, b in heard[:, :, start_s * RATE : stop_s * RATE])
    return after.max() - before.max()


@pytest.mark.parametrize("name", ["das-mask", "adaptive"])
@pytest.mark.parametrize("rate_hz", [8000, 44_100, 48_000])
def test_neutral_is_the_microphones_less_than_4_6_ms_late(name, rate_hz):
    aid, microphones = aadstream.hearing_aid(rate_hz, beamformer=name), 0.1 * noise(rate_hz // 2, 6)
    ears = aid.process(microphones, 0.5)
    np.testing.assert_allclose(ears[-1000:], microphones[-1000 - aid.delay_frames : -aid.delay_frames, :2], atol=1e-7)
    assert aid.delay_frames / rate_hz < 0.0046


def test_both_talkers_keep_their_places_where_das_moves_one():
    def shifts(name):
        heard = listen(name, talkers(6))[:, 1]
        (hz, before), (_, after) = (signal.csd(*ears.T, RATE, nperseg=512) for ears in heard)
        low = (hz > 150) & (hz < 700)
        times_s = np.abs(np.angle(after / before))[low] / (2 * np.pi * hz[low])
        return np.average(times_s, weights=np.abs(before[low]))

    assert shifts("das-mask") < 100e-6 and shifts("das") > 300e-6


@pytest.mark.parametrize("side", [0, 1])
def test_the_attended_talker_keeps_its_level_and_fitting_helps(side):
    fixed, fitted = (listen(name, talkers(16), side) for name in ("das-mask", "adaptive"))
    np.testing.assert_allclose(fitted[:, :, : 5 * RATE], fixed[:, :, : 5 * RATE], atol=1e-6)
    assert 1.5 < gain_db(fixed, 10, 16) < gain_db(fitted, 10, 16) - 1.5
    for heard in (fixed, fitted):
        assert level_db(heard[1, 0, 10 * RATE :].ravel()) == pytest.approx(
            level_db(heard[0, 0, 10 * RATE :].ravel()), abs=2
        )


@pytest.mark.parametrize("name", ["das-mask", "adaptive"])
def test_any_chunking_gives_the_same_sound_and_what_comes_later_changes_nothing(name):
    microphones = sum(talkers(16))[: 8 * RATE]

    def through(pieces, block):
        aid = aadstream.hearing_aid(RATE, beamformer=name, head="ears", block=block)
        return np.vstack([aid.process(piece, 1.0) for piece in pieces])

    whole = through([microphones], 4096)
    np.testing.assert_allclose(through(chunks(microphones, most=3000), 128), whole, atol=1e-4)
    np.testing.assert_allclose(through([microphones[:99_999]], 4096), whole[:99_999], atol=1e-6)


@pytest.mark.parametrize("silent", [(1,), (0,), (0, 1)])
def test_a_talker_who_was_silent_for_30_s_comes_back_on_their_own_side(silent):
    gate = np.repeat([1, 0, 1], [12 * RATE, 30 * RATE, 3 * RATE])[:, None].astype("f")
    parts = [part * gate if index in silent else part for index, part in enumerate(talkers(45))]
    parts.append(1e-4 * noise(*parts[0].shape).astype("f"))
    fixed, fitted = (listen(name, parts) for name in ("das-mask", "adaptive"))
    assert gain_db(fitted, 42, 45) > gain_db(fixed, 42, 45) + 1


@pytest.mark.parametrize(("angles", "gains"), [((45, -75), (1, 1)), ((75, -45), (1, 1)), ((60, -60), (0.3, 1))])
def test_talkers_elsewhere_or_unequal(angles, gains):
    parts = [gain * part for gain, part in zip(gains, talkers(16, angles), strict=True)]
    assert gain_db(listen("adaptive", parts), 10, 16) > gain_db(listen("das-mask", parts), 10, 16) > 0


def test_twelve_seconds_after_a_head_turn_it_is_back():
    turned = talkers(30, (30, -90))
    turning = [np.vstack([a[: 12 * RATE], b[12 * RATE :]]) for a, b in zip(talkers(16), turned, strict=True)]
    assert gain_db(listen("adaptive", turning), 24, 30) > gain_db(listen("adaptive", turned), 24, 30) - 1.5


def test_an_array_that_no_head_describes():
    parts = talkers(16, head=Sphere((95, -95, 0)))
    scene = Scene(HEADS["ears"], (60, -60), Room(0), RATE, extra_microphones=1)
    assert gain_db(listen("adaptive", parts, scene=scene), 10, 16) > gain_db(listen("adaptive", talkers(16)), 10, 16)


def test_a_fit_that_is_no_better_or_is_of_rubbish_is_not_used():
    fitter, mixture = BlindFitter(BEAMFORMERS["adaptive"](SCENE)), sum(talkers(16))[: 10 * RATE]
    assert fitter.fit(mixture) is not None
    for sound in (mixture, 0 * mixture, np.full_like(mixture, np.nan), 0.1 * noise(*mixture.shape).astype("f")):
        assert fitter.fit(sound) is None


def test_new_filters_come_in_without_a_click():
    beams = BEAMFORMERS["adaptive"](SCENE)
    filters, masker = BlindFitter(beams).fit(sum(talkers(16))[: 10 * RATE]), Masker(beams, 128)
    tones = np.sin(2 * np.pi * np.arange(3 * RATE)[:, None] / RATE * [400, 400] + [0, 1]).astype("f")
    pieces = []
    for piece, new in zip(np.split(tones, 3), (filters, filters[:, :, [2, 3, 0, 1]], filters), strict=True):
        pieces.append(masker.process(piece))
        masker.fade_to(partition(new, 128))
    ears = np.vstack(pieces)[:, 0]
    assert abs(ears[-2000:].std() - ears[RATE:][-RATE - 2000 : -RATE].std()) > 0.1
    assert np.abs(signal.sosfilt(signal.butter(8, 3000, "highpass", fs=RATE, output="sos"), ears))[8000:].max() < 0.002


def test_a_convolver_fades_evenly_between_filters():
    convolver = Convolver(np.ones((1, 1, 1)), 16)
    convolver.fade_to(partition(np.zeros((1, 1, 1)), 16), 100)
    faded = np.vstack([convolver.process(piece) for piece in chunks(np.ones((200, 1)), most=30)])
    np.testing.assert_allclose(faded[:, 0], np.maximum(1 - np.arange(200) / 100, 0), atol=1e-6)


def test_the_quick_wiener_filter_is_close_to_the_exact_one():
    paths = np.fft.rfft(noise(2, 20, 3, 3), 512, axis=1)
    wanted, unwanted = paths @ paths.conj().transpose(0, 1, 3, 2)
    target = np.exp(-2j * np.pi * 8 * np.arange(257) / 512)[:, None, None] * np.eye(3, 2)
    exact = wiener_filter(*(np.fft.irfft(one, axis=0)[:64] for one in (wanted, unwanted)), 8)
    np.testing.assert_allclose(
        np.fft.irfft(wiener_from_spectra(wanted, unwanted, target, 64), axis=0)[:64], exact, atol=2e-3
    )


def test_frames_that_are_kept_from_earlier_fits_are_those_of_a_fresh_transform():
    sound = noise(5000, 3).astype("f")
    spectrogram = _Spectrogram(64, 20, 3)
    for start, stop in [(0, 400), (0, 700), (101, 1101), (304, 1304), (3000, 4000)]:
        on_a_hop = start + -start % 16
        fresh = _Spectrogram(64, 20, 3).of(sound[on_a_hop:stop], None)
        np.testing.assert_allclose(spectrogram.of(sound[start:stop], start), fresh, atol=1e-5)


def test_a_slow_fit_gives_the_same_sound_as_a_quick_one(monkeypatch):
    def through():
        aid = aadstream.hearing_aid(RATE, beamformer="adaptive", head="ears")
        return aid.process(sum(talkers(16))[: 8 * RATE], 1.0)

    def slow_fit(*arguments, fit=BlindFitter.fit):
        time.sleep(0.3)
        return fit(*arguments)

    quick = through()
    monkeypatch.setattr(BlindFitter, "fit", slow_fit)
    np.testing.assert_array_equal(through(), quick)


def test_sound_that_is_foreseen_gives_the_same_beams():
    beams, blocks = BEAMFORMERS["adaptive"](SCENE), np.array_split(sum(talkers(16))[: 8 * RATE], 37)
    plain, early = SelfFittingMasker(beams, 1024), SelfFittingMasker(beams, 1024)
    for block in blocks:
        early.foresee(block)
    for block in blocks:
        np.testing.assert_array_equal(early.process(block), plain.process(block))
