"""Sound pressure, from the meter's reading to output.wav."""

import json
import shutil
import subprocess

import numpy as np
import pytest
import soundfile

from aadstream.audio.dynamics import LEVEL_S, Ceiling
from aadstream.devices import headphones
from aadstream.devices.headphones import Calibration, find_calibration, store_calibration
from aadstream.devices.sound_cards import Output
from aadstream.errors import InputError, Warnings
from aadstream.session.levels import as_in_a_session, at_level, calibration_noise
from aadstream.session.sound import passages_for, prepare_sound
from aadstream.settings.session_file import session_settings
from tests.conftest import ROOT
from tests.rig import FakeAmplifier, Live
from tests.support import AADSTREAM, level_db, summary, voice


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
    audiogram = shutil.copy(ROOT / "aadstream" / "data" / "audiogram.csv", tmp_path / 'Zoë "1".csv')
    assert levels("ok\n", "--listen", "--audiogram", audiogram, "--save", tmp_path / "zoe.toml").returncode == 0
    saved = session_settings(tmp_path / "zoe.toml")
    assert (saved.sound.fitting.gain, saved.sound.fitting.audiogram) == (-20, audiogram)
    assert saved.devices.output_device == "system, JACK Audio Connection Kit"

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


USB = "USB Audio: - (hw:1,0), ALSA"


@pytest.fixture
def calibrated(tmp_path, monkeypatch):
    monkeypatch.setenv("AADSTREAM_LEVELS", str(tmp_path / "levels.json"))
    store_calibration(Output(USB), Calibration((100.0, 100.0), "2026-01-01"))


def levelled(device, **options):
    settings, warnings = session_settings(rt60=0, head="ears", **options), Warnings()
    sound = prepare_sound(settings.sound, passages_for(settings.sound.scene, seconds=4))
    return at_level(sound, Output(device), settings.levels, warnings), warnings


@pytest.mark.parametrize("stated", [{"level": 65}, {"ceiling": 85}, {"level": 60}])
@pytest.mark.parametrize("device", ["Built-in, ALSA", None])
def test_a_stated_level_needs_a_calibration_also_at_its_default(calibrated, stated, device):
    with pytest.raises(InputError, match=f"--{next(iter(stated))} needs calibrated headphones"):
        levelled(device, **stated)


def test_a_calibration_is_found_after_replugging_and_its_absence_is_said(calibrated):
    sound, warnings = levelled(USB.replace("hw:1", "hw:2"))
    assert (sound.aid.ceiling_dbfs, warnings) == (-15, [])
    sound, (warning,) = levelled(USB.replace("hw:1,0", "hw:1,3"))  # another socket of that card
    assert sound.aid.ceiling_dbfs is None and "NOT calibrated" in warning and USB in warning
    store_calibration(Output("Headphones (2- Scarlett), Windows WASAPI"), Calibration((90.0, 90.0), "2026-01-02"))
    assert levelled("Headphones (Scarlett), Windows WASAPI")[0].aid.ceiling_dbfs == -5


def test_calibrating_again_replaces_that_of_another_socket_but_not_that_of_a_second_card(calibrated):
    second = USB.replace("hw:1", "hw:2")
    assert find_calibration(Output(second, one_of_several=True)) is None
    store_calibration(Output(second, one_of_several=True), Calibration((110.0, 110.0), "2026-01-02"))
    assert find_calibration(Output(USB, one_of_several=True)).full_scale_db == (100, 100)
    assert find_calibration(Output(USB)).full_scale_db == (110, 110)  # which one is left is not known
    store_calibration(Output(USB.replace("hw:1", "hw:3")), Calibration((95.0, 95.0), "2026-01-03"))
    assert find_calibration(Output(USB)).full_scale_db == (95, 95)


def test_the_service_finds_what_another_user_calibrated(tmp_path, monkeypatch):
    monkeypatch.delenv("AADSTREAM_LEVELS")
    monkeypatch.setattr(headphones, "SHARED_FILE", tmp_path / "levels.json")
    monkeypatch.setenv("APPDATA", str(tmp_path / "researcher"))
    store_calibration(Output(USB), Calibration((101.0, 102.0), "2026-01-01"))
    monkeypatch.setenv("APPDATA", str(tmp_path / "service"))
    assert find_calibration(Output(USB)).full_scale_db == (101, 102)


def test_listening_plays_both_talkers_though_one_starts_late(tmp_path):
    soundfile.write(tmp_path / "late.wav", np.concatenate([np.zeros(30 * 16000), voice(10, 16000)]), 16000)
    late = session_settings(rt60=0, talkers=[tmp_path / "late.wav"] * 2).sound
    ears = as_in_a_session(prepare_sound(late, passages_for(late.scene)))
    usual = as_in_a_session(levelled(None)[0])
    assert level_db(ears.ravel()) == pytest.approx(level_db(usual.ravel()), abs=2)
