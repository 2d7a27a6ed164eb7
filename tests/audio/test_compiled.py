"""The compiled loops index nothing that they should not, and never compile again in the middle of a session."""

import numba
import numpy as np
import pytest
from numba.core.dispatcher import Dispatcher
from scipy import signal

from aadstream.audio.aid import AidSettings, HearingAid
from aadstream.audio.convolve import Convolver
from aadstream.audio.mask import MaskBeams, Masker, _gains, _lean, _windows, hop_frames
from aadstream.compiled import bands, convolution, gains, memory_order
from aadstream.live.sound.shared_memory import SharedRing


@pytest.mark.parametrize("block", [1, 2, 3, 7, 8, 30, 77, 190, 420, 441])
def test_the_transform_serves_every_size_and_more_channels_than_it_has_lanes(block):
    rng = np.random.default_rng(block)
    filters, sound = rng.standard_normal((3 * block + 1, 9, 17)), rng.standard_normal((5 * block + 3, 9))
    expected = signal.oaconvolve(sound[:, :, None], filters, axes=0)[: len(sound)].sum(axis=1)
    assert Convolver(filters, block).process(sound) == pytest.approx(expected, abs=2e-6 * np.abs(expected).max())


@pytest.mark.parametrize(("rate_hz", "microphones"), [(48_000, 6), (44_100, 2), (16_000, 19)])
def test_the_mask_is_what_numpy_makes_of_its_formula(rate_hz, microphones):
    rng, hop = np.random.default_rng(0), hop_frames(rate_hz)
    beams = MaskBeams(rng.standard_normal((2, 20, microphones)), rate_hz, microphones, adaptive=False)
    sound, (analysis, synthesis) = rng.standard_normal((30 * hop, microphones)), _windows(hop)
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(sound, ((9 * hop, 0), (0, 0))), 10 * hop, axis=0)[::hop]
    spectra = np.fft.rfft(frames * analysis)
    powers = signal.lfilter([1], [1, -np.exp(-hop / 0.02 / rate_hz)], beams.powers(spectra), axis=0)
    kept = np.fft.irfft(_gains(_lean(powers) * beams.steepness)[:, :, None] * spectra[:, None, :2])
    expected = np.zeros((32 * hop, 4))
    for index, one in enumerate(kept[..., -2 * hop :].reshape(-1, 4, 2 * hop) * synthesis):
        expected[(index + 1) * hop - 1 :][: 2 * hop] += one.T
    assert Masker(beams, 64).process(sound)[:, :4] == pytest.approx(expected[: len(sound)], abs=1e-4)


def test_any_kind_of_block_reaches_each_loop_as_one_type():
    beams = MaskBeams(np.random.default_rng(0).standard_normal((2, 20, 2)), 16_000, 2, adaptive=True)
    aid = HearingAid(beams, AidSettings(12, 3, None, 2, -20), 64)
    frozen = np.broadcast_to(np.float32(0.1), (64, 2))
    for block in (frozen, np.ones((2, 64)).T, np.ones((64, 4), np.int16)[:, ::2], np.ones((1, 2)), np.ones((0, 2))):
        assert aid.process(block, 1).shape == (len(block), 2)
    loops = [
        one for module in (bands, convolution, gains) for one in vars(module).values() if type(one) is type(bands.mask)
    ]
    assert isinstance(bands.mask, Dispatcher) and [len(loop.signatures) for loop in loops] == [1] * 8


def test_a_block_of_the_wrong_width_is_refused_before_it_is_indexed():
    with pytest.raises(ValueError, match="3 channels, not 2"):
        Convolver(np.ones((4, 3, 1)), 8).process(np.ones((8, 2)))
    with pytest.raises(ValueError, match="does not fit"):
        Masker(MaskBeams(np.ones((2, 4, 3)), 16_000, 3, adaptive=False), 8).process(np.ones((8, 2)))


def test_on_arm_a_ring_has_a_real_fence_between_its_rows_and_its_count(monkeypatch):
    compiled = numba.njit(memory_order._compiled_fence.py_func)
    compiled()
    assert "fence seq_cst" in compiled.inspect_llvm(())
    ring, seen = SharedRing(4, 1), []
    monkeypatch.setattr(memory_order, "KEEPS_ORDER", False)
    monkeypatch.setattr(memory_order, "_compiled_fence", lambda: seen.append((ring.rows[0, 0], ring._written.value)))
    ring.write(np.ones((1, 1)))
    assert (ring.written, seen) == (1, [(1, 0), (1, 1)])
