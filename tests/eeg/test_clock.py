import numpy as np
import pytest

from aadstream.eeg.clock import GapFinder, RateMeter, SampleClock
from tests.support import chunks, noise


def breaks(stamps, rate_hz):
    found = []
    for blocks in ([stamps], chunks(stamps)):
        finder, edges = GapFinder(rate_hz), np.cumsum([0, *map(len, blocks)])
        found.append(
            [int(edge + index) for edge, block in zip(edges, blocks, strict=False) for index in finder.process(block)]
        )
    assert found[0] == found[1]
    return found[0]


def bunched(count, rate_hz, burst):
    index = np.arange(count)
    return (index // burst + 1) * burst / rate_hz + 1e-5 * (index % burst)


@pytest.mark.parametrize("burst", [1, 9, 60, 150])
def test_bunched_stamps_are_no_gap_but_a_drop_among_them_is(burst):
    stamps = bunched(9000, 300, burst)
    assert breaks(stamps, 300) == []
    assert breaks(np.delete(stamps, slice(3600, 4500)), 300) == [3600]


def test_jitter_is_no_gap():
    assert breaks(np.arange(5000) / 500 + 0.01 * noise(5000), 500) == []


def test_exact_stamps_show_even_a_short_drop_and_a_step_back():
    stamps = np.delete(np.arange(5000) / 500, slice(2000, 2020))
    stamps[4000:] -= 100
    assert breaks(stamps, 500) == [2000, 4000]


@pytest.mark.parametrize(("real_hz", "agrees"), [(250, True), (250.6, True), (125, False), (500, False)])
def test_the_real_rate_is_found_in_spite_of_a_dropout(real_hz, agrees):
    meter, times_s = RateMeter(), np.delete(np.arange(1, 60) / 10, slice(15, 30))
    for count, time_s in enumerate(times_s, 1):
        meter.add(time_s, count * real_hz / 10)
    assert meter.ready
    assert meter.rate_hz() == pytest.approx(real_hz)
    assert meter.agrees_with(250, 0.05) == agrees


def test_sample_times_follow_a_fast_clock_through_jitter_for_ten_minutes():
    truth = 1000 + np.arange(300_000) / 500.6
    clock = SampleClock(500)
    times = np.concatenate([clock.process(block) for block in np.split(truth + 0.005 * noise(len(truth)), 10_000)])
    assert np.abs(times - truth)[1000:].max() < 1 / 128


def test_the_clock_is_true_again_soon_after_a_stretch_at_half_the_rate():
    steps_s = np.repeat([1, 2, 1], [60 * 256, 4 * 256, 20 * 256]) / 256
    stamps_s, clock = np.cumsum(steps_s), SampleClock(256)
    times_s = np.concatenate([clock.process(chunk) for chunk in stamps_s.reshape(-1, 16)])
    assert np.abs(times_s - stamps_s)[-12 * 256 :].max() < 0.02
