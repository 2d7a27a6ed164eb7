from functools import cache

import numpy as np
import pytest
from scipy import signal

from aadstream.acoustics.heads import HEADS
from aadstream.acoustics.room import Room
from aadstream.acoustics.scene import Scene
from aadstream.audio.aid import AidSettings, HearingAid
from aadstream.audio.beams import mvdr
from aadstream.audio.dynamics import CEILING, Limiter
from aadstream.audio.envelope import Envelope
from aadstream.audio.fitting import NAL_R_HZ, Fitting, nal_r_db
from aadstream.files.audiogram import Audiogram
from tests.support import chunks, level_db, noise

RATE = 16_000
SCENE = Scene(HEADS["bte6"], (60, -60), Room(0), RATE)
SLOPING = Audiogram((250, 500, 1000, 2000, 4000, 6000), (20, 30, 40, 50, 60, 70), (60, 60, 60, 60, 60, 60))


@cache
def beams():
    return mvdr(SCENE)


def tone(frequency_hz, seconds=1.0, level=0.01, rate_hz=RATE):
    return level * np.sin(2 * np.pi * frequency_hz * np.arange(round(seconds * rate_hz)) / rate_hz)[:, None]


def test_neutral_is_the_front_microphones_only_delayed_after_a_fade_in():
    aid, microphones = HearingAid(beams(), AidSettings()), 0.1 * noise(RATE, 6)
    ears = aid.process(microphones, 0.5)
    np.testing.assert_allclose(
        ears[RATE // 2 :], microphones[RATE // 2 - aid.delay_frames : -aid.delay_frames, :2], atol=1e-6
    )
    assert np.abs(ears[: RATE // 100]).max() < 0.005


@pytest.mark.parametrize(("steer", "down_db"), [(1.0, 12), (0.75, 6), (0.0, 0), (float("nan"), 0), (7.0, 12)])
def test_the_other_talker_is_kept_at_the_depth(steer, down_db):
    right = signal.fftconvolve(tone(1000), SCENE.responses[1], axes=0)[:RATE]
    ears = HearingAid(beams(), AidSettings()).process(right, steer)
    assert level_db(right[8000:, 1]) - level_db(ears[8000:, 1]) == pytest.approx(down_db, abs=0.5)


def test_jumps_of_steer_and_depth_make_no_click():
    aid = HearingAid(beams(), AidSettings(depth_db=60))
    right, ears = signal.fftconvolve(tone(300, 4), SCENE.responses[1], axes=0), []
    for index, block in enumerate(np.split(right[: 4 * RATE], 40)):
        aid.depth_db = 0 if index % 7 == 6 else 60
        ears.append(aid.process(block, float(index // 3 % 2)))
    ears = np.vstack(ears)[RATE // 2 :]
    splatter = signal.sosfilt(signal.butter(8, 2000, "highpass", fs=RATE, output="sos"), ears, axis=0)[1000:]
    assert np.abs(splatter).max() < 0.002 * np.abs(ears).max()


@pytest.mark.parametrize("settings", [AidSettings(), AidSettings(40, 3, SLOPING, 3.0)])
def test_any_chunking_gives_the_same_sound(settings):
    microphones = noise(RATE, 6) * np.linspace(0.001, 1, RATE)[:, None] ** 2
    results = []
    for cut, block in ((lambda half: [half], 4096), (chunks, 128)):
        aid = HearingAid(beams(), settings, block)
        halves = zip(np.split(microphones, 2), (1.0, 0.1), strict=True)
        results.append(np.vstack([aid.process(piece, steer) for half, steer in halves for piece in cut(half)]))
    np.testing.assert_allclose(*results, atol=2e-4)


@pytest.mark.parametrize("value", [1.0, 50.0, 1e30, 1e300, np.inf, np.nan])
def test_no_input_passes_full_scale_and_the_sound_comes_back(value):
    aid = HearingAid(beams(), AidSettings(60, 20, SLOPING, 2.0))
    microphones = 1e-4 * noise(6 * RATE, 6)
    microphones[6000:8000] = value * np.sign(noise(2000, 6))
    microphones[9000, 1] = -value
    ears = np.vstack([aid.process(block, 1.0) for block in chunks(microphones, most=4000)])
    assert np.abs(ears).max() <= np.float32(CEILING)
    assert level_db(ears[-4000:]) == pytest.approx(level_db(ears[4500:5900]), abs=2)


def test_the_limiter_turns_down_without_distortion_and_equals_a_plain_loop():
    loud = tone(1000, 0.3, 1.0) * np.repeat([0.3, 4.0, 0.3], 1600)[:, None] * [1, 0.5]
    limiter = Limiter(RATE)
    limited, ahead = np.vstack([limiter.process(block) for block in chunks(loud)]), limiter.delay_frames
    needed = np.pad(20 * np.log10(np.maximum(np.abs(loud).max(axis=1), CEILING) / CEILING), (ahead, 0))
    released = [0.0] * ahead
    for index in range(len(loud)):
        released.append(max(needed[index : index + ahead + 1].max(), released[-1] - 60 / RATE))
    gains = 10 ** (-np.convolve(released, np.ones(ahead + 1) / (ahead + 1), "valid") / 20)
    np.testing.assert_allclose(limited, np.pad(loud, ((ahead, 0), (0, 0)))[:-ahead] * gains[:, None], atol=1e-6)
    np.testing.assert_allclose(limited[2000:3000], loud[2000 - ahead : 3000 - ahead] * CEILING / 4, atol=1e-3)


def test_nal_r_against_values_worked_from_the_formula():
    """Gain = 0.05 (H500 + H1000 + H2000) + 0.31 H + k, with k = -17, -8, 1, -1, -2, -2 dB at these frequencies."""
    gains_db = nal_r_db(SLOPING)[[NAL_R_HZ.index(hz) for hz in SLOPING.frequencies_hz]]
    assert gains_db[:, 0] == pytest.approx([0, 7.3, 19.4, 20.5, 22.6, 25.7])
    assert gains_db[:, 1] == pytest.approx([10.6, 19.6, 28.6, 26.6, 25.6, 25.6])


@pytest.mark.parametrize("rate_hz", [16_000, 48_000])
@pytest.mark.parametrize("ratio", [1.0, 3.0])
def test_each_ear_gets_its_prescription_within_five_milliseconds(rate_hz, ratio):
    impulse = np.zeros((rate_hz // 10, 2), np.float32)
    impulse[0] = 1e-4
    response = Fitting(SLOPING, ratio, rate_hz, 128).process(impulse) / 1e-4
    for ear in range(2):
        gains = signal.freqz(response[:, ear], worN=np.array(NAL_R_HZ, float), fs=rate_hz)[1]
        assert 20 * np.log10(np.abs(gains)) == pytest.approx(nal_r_db(SLOPING)[:, ear], abs=1.0)
        delays = signal.group_delay((response[:, ear], 1), np.array(NAL_R_HZ, float), fs=rate_hz)[1]
        assert 0.003 + delays.max() / rate_hz < 0.005


def test_compression_follows_its_ratio_in_one_band_and_leaves_the_others():
    def output_db(level, frequency_hz):
        sound = (tone(250, level=level) + tone(5000, level=1e-3)) * [1, 1]
        heard = Fitting(None, 3.0, RATE, 128).process(sound)[RATE // 2 :, 0]
        return 20 * np.log10(np.abs(np.fft.rfft(heard))[frequency_hz // 2])

    assert output_db(0.3, 250) - output_db(0.03, 250) == pytest.approx(20 / 3, abs=0.7)
    assert output_db(0.3, 5000) == pytest.approx(output_db(0.03, 5000), abs=0.2)


@pytest.mark.parametrize(("kind", "power"), [("gammatone", 0.6), ("hilbert", 1.0)])
@pytest.mark.parametrize("rate_hz", [16_000, 44_100])
def test_envelopes_follow_the_modulation_for_any_chunking(kind, power, rate_hz):
    sound = noise(2 * rate_hz, 1) * (1 + tone(3, 2, 0.8, rate_hz))
    whole, streaming = Envelope(kind, rate_hz, 1).process(sound), Envelope(kind, rate_hz, 1)
    np.testing.assert_allclose(
        np.vstack([streaming.process(block) for block in chunks(sound, most=5000)]), whole, atol=1e-9
    )
    truth = 1 + np.sin(2 * np.pi * 3 * (np.arange(len(whole)) / streaming.rate_hz - 0.015))
    assert np.corrcoef(whole[25:, 0], truth[25:])[0, 1] > 0.95
    assert Envelope(kind, rate_hz, 1).process(10 * sound).mean() == pytest.approx(10**power * whole.mean())
