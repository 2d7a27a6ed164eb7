import numpy as np
import pytest
from scipy import signal

from aadstream.eeg.bandpass import BandPass, design_bandpass
from aadstream.eeg.frontend import WARMUP, FrontEnd, FrontEndSettings
from aadstream.eeg.resample import Resampler
from aadstream.errors import InputError
from aadstream.ring import RingBuffer
from tests.support import chunks, level_db, noise

RATES = [125, 128, 160, 250, 500, 500.6, 512, 2048, 16384]
LINE = [(0.01 * index, 0.0, 0.09) for index in range(16)]


def run(blocks, rate_hz, positions=LINE):
    front_end = FrontEnd(FrontEndSettings(), rate_hz, positions)
    hops = [hop for block in blocks for hop in front_end.process(block)]
    return np.vstack([hop.samples for hop in hops]), [hop.fault for hop in hops], front_end


def resampled(values, rate_hz):
    return np.vstack(list(Resampler(rate_hz, 128, values.shape[1], 8).process(values)))


def test_ring_holds_the_newest_rows_for_any_writes():
    ring, values, done = RingBuffer(50, 2), noise(3000, 2), 0
    for block in chunks(values):
        ring.write(block)
        done += len(block)
        np.testing.assert_array_equal(ring.latest(len(ring)), values[max(0, done - 50) : done])


@pytest.mark.parametrize("rate_hz", RATES)
def test_resampling_keeps_the_band_with_the_same_delay_at_every_rate(rate_hz):
    frequencies_hz = np.array([2, 10, 30])
    output = resampled(np.sin(2 * np.pi * frequencies_hz * np.arange(round(3 * rate_hz))[:, None] / rate_hz), rate_hz)
    expected = np.sin(2 * np.pi * frequencies_hz * (np.arange(len(output))[:, None] - 4) / 128)
    np.testing.assert_allclose(output[16:], expected[16:], atol=0.01)


@pytest.mark.parametrize("frequency_hz", [100, 120, 150, 250, 900])
def test_nothing_aliases_into_the_band(frequency_hz):
    tone = np.sin(2 * np.pi * frequency_hz * np.arange(4096)[:, None] / 2048)
    assert level_db(resampled(tone, 2048)[16:]) < level_db(tone) - 55


def test_band_pass_equals_sosfilt():
    values, sections = noise(800, 3) + 5000, design_bandpass((1, 32), 128)
    band_pass = BandPass((1, 32), 128, 3, 8)
    output = np.vstack([band_pass.process(hop) for hop in np.split(values, 100)])
    np.testing.assert_allclose(output, signal.sosfilt(sections, values - values[0], axis=0), atol=1e-7)


@pytest.mark.parametrize("rate_hz", RATES)
def test_any_chunking_gives_the_same_bits(rate_hz):
    values = noise(round(4 * rate_hz), 16)
    values[round(2.5 * rate_hz) :, 3] = np.nan
    whole, pieces = run([values], rate_hz), run(chunks(values), rate_hz)
    np.testing.assert_array_equal(whole[0], pieces[0])
    assert whole[1] == pieces[1]


@pytest.mark.parametrize("rate_hz", [160, 500.6, 2048])
def test_units_offsets_and_common_signals_change_nothing(rate_hz):
    values = 20 * noise(round(5 * rate_hz), 16)
    plain = run([values], rate_hz)[0]
    hum = 300 * np.sin(2 * np.pi * 50 * np.arange(len(values))[:, None] / rate_hz)
    for changed in (values * 1e-6, values + np.linspace(-262_000, 262_000, 16), values + hum):
        np.testing.assert_allclose(run([changed], rate_hz)[0], plain, atol=1e-6)
    assert plain[128:].std() == pytest.approx(1, abs=0.1)
    assert np.abs(plain.sum(axis=1)).max() < 1e-9


def test_the_scale_shrugs_off_bursts():
    values = noise(128 * 30, 16)
    calm = run([values], 128)[2].scale.value
    values[1280:1600] *= 30
    assert run([values], 128)[2].scale.value == pytest.approx(calm, rel=0.03)


@pytest.mark.parametrize(
    ("fault", "reason"), [(np.nan, "not a number"), (np.inf, "not a number"), (0.0, "flat"), (262_000.0, "flat")]
)
def test_a_bad_channel_is_repaired_from_its_neighbours_and_recovers(fault, reason):
    smooth = signal.convolve2d(noise(128 * 16, 40), np.hanning(25)[None], "valid")
    values = smooth.copy()
    values[128 * 4 : 128 * 9, 7] = fault
    output, faults, front_end = run([values[: 128 * 9]], 128)
    assert front_end.bad.reasons == {7: reason}
    assert set(faults) == {WARMUP, ""}
    truth = run([smooth[: 128 * 9]], 128)[0]
    assert np.corrcoef(output[128 * 5 :, 7], truth[128 * 5 :, 7])[0, 1] > 0.9
    assert np.abs(output).max() < 10
    assert run([values], 128)[2].bad.reasons == {}


def test_a_channel_that_stays_noisy_is_repaired():
    values = noise(128 * 10, 16)
    values[128 * 3 :, 5] *= 14
    assert run([values], 128)[2].bad.reasons == {5: "noisy"}


@pytest.mark.parametrize("spoil", [lambda x: x * np.nan, lambda x: x * 0, lambda x: x * 25, lambda x: x / 100])
def test_rubbish_on_all_channels_is_never_passed_as_clean_however_long_it_lasts(spoil):
    values = noise(128 * 75, 16)
    values[128 * 12 : 128 * 68] = spoil(values[128 * 12 : 128 * 68])
    output, faults, _ = run([values], 128)
    assert all(faults[16 * 13 : 16 * 68])
    assert not any(faults[16 * 73 :])
    assert np.isfinite(output).all()


def test_the_stated_group_delay_is_the_real_one():
    times_s = np.arange(2048 * 8) / 2048
    burst = np.exp(-0.5 * ((times_s - 5) / 0.3) ** 2) * np.sin(2 * np.pi * 10 * times_s)
    filtered = signal.sosfilt(design_bandpass((1, 32), 128), resampled(burst[:, None], 2048)[:, 0])
    centre_s = np.average(np.arange(len(filtered)) / 128, weights=filtered**2)
    assert centre_s - 5 == pytest.approx(FrontEndSettings().group_delay_s(10), abs=0.001)


@pytest.mark.parametrize(("rate_hz", "channels"), [(0, 8), (np.nan, 8), (1e9, 8), (256, 1), (256, 5000)])
def test_sizes_past_the_limits_are_refused(rate_hz, channels):
    with pytest.raises(InputError, match="must be from"):
        FrontEnd(FrontEndSettings(), rate_hz, [None] * channels)
