from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from aadstream.acoustics.heads import HEADS, load_head
from aadstream.acoustics.room import Room
from aadstream.acoustics.scene import Renderer, Scene
from aadstream.acoustics.sofa import unit_vectors
from aadstream.acoustics.talkers import Passage, dry_talkers
from aadstream.audio.beams import BEAMFORMERS, MAX_NOISE_GAIN_DB, lookahead_frames, noise_gain_db
from aadstream.audio.convolve import Convolver
from aadstream.audio.measures import BenefitMeter, Splitter, beam_pattern_db
from aadstream.audio.steering import Steering
from aadstream.audio.wiener import correlation, solve_block_toeplitz
from aadstream.errors import InputError
from aadstream.shipped import DEMO_TALKERS
from tests.support import chunks, level_db, noise

RATE = 16_000


def scene(head="bte6", rt60_s=0.0, rate_hz=RATE):
    return Scene(load_head(head), (60, -60), Room(rt60_s), rate_hz)


def talkers(place, separate=False):
    dry = dry_talkers([Passage(DEMO_TALKERS)], place.rate_hz).take(5 * place.rate_hz)
    return Renderer(place.talker_filters(separate), 4096).process(dry)


def benefit(name, place):
    steering, parts = Steering(BEAMFORMERS[name](place), 4096), talkers(place, name == "ideal")
    splitter, meter = Splitter(steering), BenefitMeter(place.rate_hz)
    for blocks in ([0 * part for part in parts], parts):
        steering.process(sum(blocks), 1.0, 60)
        split = splitter.split(blocks)
    meter.add(split, 0)
    return meter.result()


@pytest.mark.parametrize(("taps", "block"), [(1, 16), (100, 128), (128, 128), (1536, 128), (700, 33)])
def test_partitioned_convolution_equals_plain_convolution_for_any_chunking(taps, block):
    filters, frames = noise(taps, 3, 2) / np.sqrt(taps), noise(4000, 3, seed=1)
    expected = signal.fftconvolve(frames[:, :, None], filters, axes=0)[:4000].sum(axis=1)
    convolver = Convolver(filters, block)
    np.testing.assert_allclose(np.vstack([convolver.process(piece) for piece in chunks(frames)]), expected, atol=2e-5)


def test_the_toeplitz_solver_equals_a_dense_solve():
    blocks, right = (
        correlation(signal.lfilter([1, 0.5], [1, -0.8], noise(500, 3) @ noise(3, 3), axis=0), 12),
        noise(12, 3, 2),
    )
    dense = np.block([[blocks[j - i] if j >= i else blocks[i - j].T for j in range(12)] for i in range(12)])
    np.testing.assert_allclose(
        solve_block_toeplitz(blocks, right).reshape(36, 2), np.linalg.solve(dense, right.reshape(36, 2)), atol=1e-8
    )


@pytest.mark.parametrize("name", ["das", "mvdr", "learned", "ideal"])
@pytest.mark.parametrize(("head", "rate_hz"), [("bte6", 16_000), ("ears", 44_100)])
def test_each_beam_passes_its_talker_unchanged_at_both_ears(name, head, rate_hz):
    """So its interaural time and level differences are kept."""
    place = scene(head, rate_hz=rate_hz)
    beams = BEAMFORMERS[name](place)
    assert lookahead_frames(rate_hz) <= 0.002 * rate_hz
    for side, part in enumerate(talkers(place, name == "ideal")):
        output = Convolver(beams.filters, 4096).process(part)
        error = np.square(output[:, 2 * side : 2 * side + 2] - output[:, 4:], dtype=float).mean(axis=0)  # may be 0
        assert (error < 10 ** ((level_db(output[:, 4:]) - 22) / 10)).all()
    assert noise_gain_db(beams) <= MAX_NOISE_GAIN_DB


def test_learned_beams_keep_the_interaural_differences_in_a_room():
    place = scene(rt60_s=0.3)
    output = Convolver(BEAMFORMERS["learned"](place).filters, 4096).process(talkers(place)[0])
    beam, unprocessed = output[:, :2], output[:, 4:]
    assert np.diff(level_db(beam)) == pytest.approx(np.diff(level_db(unprocessed)), abs=1.0)
    (frequencies_hz, ours), (_, theirs) = (signal.csd(*ears.T, RATE, nperseg=512) for ears in (beam, unprocessed))
    low = (frequencies_hz > 150) & (frequencies_hz < 1500)
    shifts_s = np.angle(ours / theirs)[low] / (2 * np.pi * frequencies_hz[low])
    assert np.average(np.abs(shifts_s), weights=np.abs(theirs[low])) < 100e-6  # of about 600


@pytest.mark.parametrize("name", ["das", "mvdr"])
def test_a_mirrored_scene_swaps_the_outputs(name):
    filters = BEAMFORMERS[name](scene()).filters
    np.testing.assert_allclose(filters[:, [1, 0, 3, 2, 5, 4]][:, :, [3, 2, 1, 0]], filters[:, :, :4], atol=1e-5)


def test_the_beams_give_their_benefit_on_speech_that_they_were_not_fitted_on():
    assert 0 < benefit("das", scene()).sir_gain_db < 6
    assert benefit("mvdr", scene()).sir_gain_db > 15
    assert benefit("ideal", scene()).sir_gain_db == pytest.approx(60, abs=0.01)
    learned = benefit("learned", scene(rt60_s=0.3))
    assert learned.sir_gain_db > 12
    assert learned.estoi_after > learned.estoi_before + 0.1
    assert benefit("learned", scene(rt60_s=0.6)).sir_gain_db > 7


def test_on_kemar_delay_and_sum_allows_for_head_shadow_and_mvdr_nulls(data):
    place = scene(str(data / "heads" / "mit_kemar_normal_pinna.sofa"))
    assert benefit("das", place).sir_gain_db > -1.5  # equal weights lose about 9 dB
    assert benefit("mvdr", place).sir_gain_db > 15


def test_the_pattern_is_zero_towards_the_talker_and_deep_towards_the_other():
    pattern_db = beam_pattern_db(BEAMFORMERS["mvdr"](scene()), HEADS["bte6"].responses(unit_vectors([60, -60]), RATE))
    assert np.diag(pattern_db) == pytest.approx([0, 0], abs=0.1)
    assert pattern_db[0, 1] < -15


def test_silent_fit_recordings_are_refused():
    with pytest.raises(InputError, match="silent"):
        BEAMFORMERS["learned"](replace(scene(), fit=(np.zeros((RATE, 6)), noise(RATE, 6))))
