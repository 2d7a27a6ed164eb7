"""Clicks in made-up recordings, whose delay is known exactly."""

import numpy as np
import pytest
from scipy import signal

from aadstream.eeg.clicks import CLICKS, Stretch, click_times_s, click_train, find_clicks
from tests.support import noise

FINE_HZ = 16_000
PLAYED_S = click_times_s()


def recording(rate_hz, arrivals_s, height=500.0, mains_hz=50, highpass_hz=None, seed=0):
    """Eight channels of noise, offset, drift and hum. The clicks are in column 5."""
    wire = click_train(arrivals_s, FINE_HZ)
    if highpass_hz:
        wire = signal.sosfilt(signal.butter(1, highpass_hz, "highpass", fs=FINE_HZ, output="sos"), wire)
    wire = signal.sosfiltfilt(signal.butter(4, 0.4 * rate_hz, fs=FINE_HZ, output="sos"), wire)
    times_s = np.arange(0, len(wire) / FINE_HZ, 1 / rate_hz)
    values = 10 * noise(len(times_s), 8, seed=seed) + 30_000
    values += (200 * times_s + 2000 * np.sin(2 * np.pi * (mains_hz + 0.03) * times_s))[:, None]
    values[:, 5] += height * np.interp(times_s, np.arange(len(wire)) / FINE_HZ, wire)
    return Stretch(times_s, values)


@pytest.mark.parametrize("rate_hz", [128, 250, 500, 2048])
@pytest.mark.parametrize(("delay_ms", "height", "mains_hz"), [(50, 500, 50), (-31.3, -500, 60), (940, 5e4, 50)])
def test_the_delay_is_found_to_half_a_millisecond(rate_hz, delay_ms, height, mains_hz):
    stretch = recording(rate_hz, PLAYED_S + delay_ms / 1e3, height, mains_hz)
    found = find_clicks([stretch], rate_hz, PLAYED_S)
    assert (found.column, found.inverted, found.doubts) == (5, height < 0, [])
    assert len(found.delays_ms) >= CLICKS - 2  # the hum rings at both ends
    assert found.delay_ms == pytest.approx(delay_ms, abs=0.5)
    assert found.jitter_ms < 1


def test_a_coupling_capacitor_or_a_clipped_input_moves_it_by_a_millisecond_at_most():
    coupled = recording(1000, PLAYED_S + 0.05, highpass_hz=20)
    clipped = recording(1000, PLAYED_S + 0.05, height=1e5)
    clipped.values[:, 5] = np.minimum(clipped.values[:, 5], 45_000)
    for stretch in (coupled, clipped):
        found = find_clicks([stretch], 1000, PLAYED_S)
        assert not found.inverted
        assert found.delay_ms == pytest.approx(50, abs=1)


@pytest.mark.parametrize("jitter_ms", [2, 9])
def test_jitter_is_measured_and_too_much_is_unreliable(jitter_ms):
    late_ms = np.random.default_rng(1).permutation(np.linspace(-1, 1, CLICKS))
    late_ms *= jitter_ms / late_ms.std()
    found = find_clicks([recording(500, PLAYED_S + (50 + late_ms) / 1e3)], 500, PLAYED_S)
    assert found.jitter_ms == pytest.approx(jitter_ms, abs=0.3)
    assert ["varies" in doubt for doubt in found.doubts] == [True] * (jitter_ms > 5)


def test_a_gap_costs_only_its_own_clicks_and_too_few_are_unreliable():
    times_s, values = recording(250, PLAYED_S + 0.05, height=5000)
    stretches = [Stretch(times_s[part], values[part]) for part in (slice(1000), slice(1200, 1210), slice(1800, None))]
    found = find_clicks(stretches, 250, PLAYED_S)
    assert found.delay_ms == pytest.approx(50, abs=0.5)
    assert len(found.delays_ms) == np.count_nonzero((PLAYED_S + 0.05 < 4) | (PLAYED_S + 0.05 > 7.2))
    assert "of the 30 clicks" in found.doubts[0]


def with_other_signals(stretch):
    """A counter, steady triggers, pops at random, a flat channel and a broken one."""
    index = np.arange(len(stretch.times_s))
    pops = 1e4 * (np.random.default_rng(2).random(len(index)) < 0.01)
    others = [index % 32, 255.0 * (index % 88 == 0), pops, np.full(len(index), 7.0), np.full(len(index), np.nan)]
    return Stretch(stretch.times_s, np.column_stack([stretch.values, *others]))


def test_the_wired_channel_is_told_from_crosstalk_and_from_other_signals():
    stretch = recording(250, PLAYED_S + 0.05, height=5000)
    stretch.values[:, 2] += 0.1 * stretch.values[:, 5]
    assert find_clicks([with_other_signals(stretch)], 250, PLAYED_S).column == 5


@pytest.mark.parametrize("seed", range(5))
def test_with_no_wire_nothing_is_found(seed):
    stretch = with_other_signals(recording(250, PLAYED_S, height=0, seed=seed))
    assert find_clicks([stretch], 250, PLAYED_S) is None
    assert find_clicks([], 250, PLAYED_S) is None
