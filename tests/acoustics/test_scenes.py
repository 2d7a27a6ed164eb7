"""Measured rooms, noise, unequal talkers and a turning head."""

import numpy as np
import pytest
import soundfile
from scipy import signal

from aadstream.acoustics.turns import Turns, read_turns
from aadstream.errors import InputError
from aadstream.session.sound import passages_for, prepare_sound
from aadstream.settings.session_file import session_settings
from aadstream.simulation.listener import Effects, Listener
from aadstream.simulation.simulated_files import plan_trials, write_xdf
from docs.measure.beams import wavs, write_sofa
from tests.support import DEMO_MODEL, level_db, summary

RATE = 16_000


def parts(seconds=4, start_s=0.0, **options):
    settings = session_settings(**{"head": "ears"} | options).sound
    take = prepare_sound(settings, passages_for(settings.scene), RATE).source.open(4000, start_s)
    return np.concatenate([take()[0] for _ in range(4 * seconds)], axis=1)


def test_balance_and_noise_have_the_levels_asked_for():
    plain, unequal = parts(20, rt60=0), parts(20, rt60=0, balance=6, snr=3)
    assert [level_db(b.ravel()) - level_db(a.ravel()) for a, b in zip(plain, unequal, strict=False)] == pytest.approx(
        [3, -3], abs=0.01
    )
    assert level_db(plain.ravel()) - level_db(unequal[2].ravel()) == pytest.approx(3, abs=0.5)
    hz, coherence = signal.coherence(*unequal[2].T, RATE, nperseg=256)
    assert coherence[(hz > 1000) & (hz < 4000)].mean() < 0.1 < 0.4 < coherence[hz == 125]  # as in a diffuse field


def test_a_measured_room_as_two_files_or_as_sofa(data, tmp_path):
    sofa = write_sofa(data / "rooms" / "surrey" / "A", tmp_path / "a.sofa")
    pair, whole = parts(room=wavs(data, "A")), parts(room=sofa)
    assert level_db(pair[0])[0] > level_db(pair[0])[1] + 1
    for a, b in zip(pair, whole, strict=True):
        assert level_db(a) == pytest.approx(level_db(b), abs=0.1)
        assert signal.correlate(a[:, 0], b[:, 0]).max() > 0.99 * np.linalg.norm(a[:, 0]) * np.linalg.norm(b[:, 0])
    with pytest.raises(InputError, match="left talker's response first"):
        parts(room=wavs(data, "A")[::-1])


def test_a_turned_head_hears_what_a_still_one_does_from_the_other_angles(tmp_path):
    (tmp_path / "turns.csv").write_text("Time (s);Angle (deg)\n1;30°\n3,5;0\n")
    assert read_turns(tmp_path / "turns.csv") == Turns((1, 3.5), (30, 0))
    turning = parts(rt60=0, head_turns=tmp_path / "turns.csv")
    np.testing.assert_allclose(turning[:, :RATE], parts(rt60=0)[:, :RATE], atol=1e-6)
    held = slice(round(1.25 * RATE), round(3.5 * RATE))
    np.testing.assert_allclose(turning[:, held], parts(rt60=0, angles="30,-90")[:, held], atol=1e-6)
    resumed = parts(1, 2.0, rt60=0, head_turns=tmp_path / "turns.csv")
    np.testing.assert_allclose(resumed[:, 4000:], turning[:, 2 * RATE + 4000 : 3 * RATE], atol=1e-5)


def test_the_flags(cli, data, tmp_path):
    listener = tmp_path / "plain.xdf"  # easy to decode, so that the SIR gain depends on the scene alone
    write_xdf(listener, Listener(3, 0, effects=Effects(attention=6)), plan_trials(30, None, 15), "plain")
    replay = "replay", listener, "--model", DEMO_MODEL, "--out", tmp_path / "run", "--force"
    scene = "--room", *wavs(data, "B"), "--noise", data / "noise" / "restaurant.ogg", "--snr", 10
    result = cli(*replay, *scene, "--beamformer", "ideal")
    assert (result.code, summary(tmp_path / "run")["sir_gain_db"] > 1) == (0, True)
    assert cli(*replay, "--rt60", 0, "--beamformer", "mvdr").err.count("harder to follow") == 1
    (tmp_path / "turns.csv").write_text("time_s,angle_deg\n5,30\n")
    soundfile.write(tmp_path / "mics.wav", np.zeros((8000, 2)), 8000)
    cli(*replay, *scene, "--head-turns", tmp_path / "turns.csv").refused("SOFA")
    cli(*replay, "--audio", tmp_path / "mics.wav", "--snr", 0).refused("--snr")
    cli(*replay, "--room", tmp_path / "mics.wav").refused("two audio files")
    cli(*replay, "--noise", "bable").refused("Did you mean 'babble'")
    cli(*replay, "--noise", tmp_path / "mics.wav").refused("silent")
