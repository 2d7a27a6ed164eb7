"""Sound pressure, from the meter's reading to output.wav."""

import json
import subprocess

import numpy as np
import pytest
import soundfile

from aadstream.audio.dynamics import LEVEL_S, Ceiling
from aadstream.session.levels import calibration_noise
from tests.rig import FakeAmplifier, Live
from tests.support import AADSTREAM, level_db, summary


def short_levels_db(ears, rate_hz=48000):
    size = round(LEVEL_S * rate_hz)
    energy = np.cumsum(np.square(ears, dtype=float), axis=0)
    return 10 * np.log10((energy[size:] - energy[:-size]) / size + 1e-20)


def test_the_ceiling_holds_for_a_sudden_sound_and_leaves_a_soft_one_alone():
    noise = np.random.default_rng(0).standard_normal((48000, 2)).astype(np.float32) * [1, 0.1]
    noise[:24000] *= 1e-3
    ceiling = Ceiling(48000, -30)
    held = np.vstack([ceiling.process(block) for block in np.array_split(noise, 187)])
    assert -34 < short_levels_db(held).max() <= -30
    np.testing.assert_allclose(held[:24000], noise[:24000], rtol=1e-5)
    assert np.subtract(*level_db(held[30000:])) == pytest.approx(20, abs=0.5)


def test_the_calibration_noise_has_its_level_in_one_ear():
    noise = calibration_noise(48000, 1, -40)
    assert not noise[:, 0].any() and 20 * np.log10(noise[24000:-24000, 1].std()) == pytest.approx(-40, abs=0.2)


@pytest.mark.realtime
def test_a_reading_sets_the_talkers_level_and_the_ceiling(jack, tmp_path):
    env = jack.env | {"AADSTREAM_LEVELS": str(tmp_path / "levels.json")}

    def levels(typed, *flags):
        return subprocess.run([*AADSTREAM, "levels", *flags], input=typed, env=env, capture_output=True, text=True)

    assert levels("50\n").returncode == 2 and not (tmp_path / "levels.json").exists()
    assert levels("+\n45,0 dB\n44\n").returncode == 0
    (stored,) = json.loads((tmp_path / "levels.json").read_text())["devices"].values()
    assert stored["full_scale_db"] == [100, 104]
    assert "--gain -15" in levels("+\nok\n", "--listen", "--gain", "0").stdout

    def heard(name, *flags):
        with (
            FakeAmplifier() as amp,
            Live(tmp_path / name, "--stream", amp.name, "--seconds", 6, *flags, env=env) as live,
        ):
            live.finish()
        return soundfile.read(live.folder / "output.wav")[0], summary(live.folder)

    ears, found = heard("plain", "--level", 60, "--depth", 0, "--block", 1024)
    assert level_db(ears) + np.array([100, 104]) == pytest.approx([63, 63], abs=3)  # two talkers
    assert found["levels"]["mean_db_spl"] == pytest.approx(63, abs=3)
    ears, found = heard("loud", "--level", 80, "--gain", 20, "--ceiling", 80, "--block", 1024)
    assert 76 < (short_levels_db(ears) + np.array([100, 104])).max() <= 80
