"""Whatever a file holds, it is played at the level that was stated, or not at all."""

import re

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from aadstream.acoustics.talkers import TALKER_DBFS, Passage, dry_talkers
from aadstream.audio.aid import HearingAid
from aadstream.audio.measures import speech_high_pass
from aadstream.devices.headphones import Calibration, store_calibration
from aadstream.devices.sound_cards import Output
from aadstream.errors import InputError, Warnings
from aadstream.session.levels import at_level
from aadstream.session.sound import prepare_sound
from aadstream.settings.session_file import session_settings
from aadstream.shipped import DEMO_TALKERS
from tests.conftest import ROOT
from tests.support import DEMO_MODEL, level_db, noise, summary, voice

RATE = 16_000
LAYOUTS = {"mono": [1], "both": [1, 1], "left": [1, 0], "right": [0, 1], "inverted": [1, -1], "panned": [1, 0.4]}


def write(path, *pieces, rate_hz=RATE):
    soundfile.write(path, np.concatenate(pieces), rate_hz, "FLOAT")
    return path


def room_tone(seconds, dbfs=-80):
    return 10 ** (dbfs / 20) * noise(round(seconds * RATE))


def study_of(folder, *rows, keys=""):
    (folder / "table.csv").write_text("left,right,seconds,offset_s,attend\n" + "".join(f"{r},left\n" for r in rows))
    (folder / "study.toml").write_text(f'trials = "table.csv"\nrt60 = 0\n{keys}')
    return folder / "study.toml"


def listed_levels(printed):
    return np.array([line.split()[1:] for line in printed.splitlines() if re.match(r" +\d+ +-?\d", line)], float)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    lead_in_s=st.sampled_from([0, 0.3, 1, 4, 30, 65]),
    talk_and_pauses_s=st.lists(st.tuples(st.floats(2, 9), st.sampled_from([0, 1, 1.4, 3, 20])), min_size=1, max_size=3),
    speech_dbfs=st.floats(-56, -12),
    background_db=st.sampled_from([-200, -60, -35, -20]),
    rate_hz=st.sampled_from([8000, 16_000, 22_050, 44_100]),
    layout=st.sampled_from(list(LAYOUTS)),
    offset_share=st.floats(0, 0.9),
    seconds=st.sampled_from([3, 10, 40]),
)
def test_no_file_is_played_louder_than_stated(
    tmp_path_factory, lead_in_s, talk_and_pauses_s, speech_dbfs, background_db, rate_hz, layout, offset_share, seconds
):
    pieces = [np.zeros(round(lead_in_s * rate_hz))]
    for seed, (talk_s, pause_s) in enumerate(talk_and_pauses_s):
        pieces += [voice(talk_s, rate_hz, seed=seed) / 0.05, np.zeros(round(pause_s * rate_hz))]
    speaking = np.concatenate([np.full(len(piece), piece.any()) for piece in pieces])
    sound = 10 ** (speech_dbfs / 20) * (np.concatenate(pieces) + 10 ** (background_db / 20) * noise(len(speaking)))
    path = write(tmp_path_factory.mktemp("talker") / "a.wav", np.outer(sound, LAYOUTS[layout]), rate_hz=rate_hz)
    first = round(offset_share * len(sound))
    speaking = speaking.take(first + np.arange(seconds * rate_hz), mode="wrap")
    try:
        passage = Passage((path, DEMO_TALKERS[1]), 0, seconds, first / rate_hz)
        played = dry_talkers([passage], rate_hz).take(seconds * rate_hz)[:, 0]
    except InputError:
        assert speaking.sum() < 0.5 * rate_hz, "speech was refused"
        return
    finally:
        path.unlink()
    assert level_db(played[speaking] if speaking.any() else played) < TALKER_DBFS + 1
    if speaking.sum() > 2.5 * rate_hz:
        assert level_db(played[speaking]) > TALKER_DBFS - 0.5


def test_ordinary_speech_has_the_level_of_its_plain_rms(data):
    for path in [*DEMO_TALKERS, *sorted((data / "talkers").glob("*.flac"))]:
        minute = signal.sosfilt(speech_high_pass(RATE), soundfile.read(path, 60 * RATE)[0])
        gain = Passage((path, path)).voices[0].gain
        assert level_db(gain * minute) == pytest.approx(TALKER_DBFS, abs=0.5), path.name


def test_each_trials_talkers_and_noise_have_the_stated_levels_at_the_ears(data, tmp_path, monkeypatch):
    monkeypatch.setenv("AADSTREAM_LEVELS", str(tmp_path / "levels.json"))
    store_calibration(Output("phones"), Calibration((100.0, 100.0), "2026-01-01"))
    left, right = (soundfile.read(data / "talkers" / f"{name}.flac")[0] for name in ("2414", "2609"))
    talkers = write(tmp_path / "l.wav", room_tone(22), left), write(tmp_path / "r.wav", room_tone(22), right)
    restaurant, rate_hz = soundfile.read(data / "noise" / "restaurant.ogg")
    write(tmp_path / "noise.wav", np.zeros(20 * rate_hz), restaurant[:, 0], rate_hz=rate_hz)
    stated = session_settings(level=60, balance=4, snr=3, noise=tmp_path / "noise.wav", head="ears")
    passages = [Passage(talkers, 0, 8, offset_s) for offset_s in (23, 52, 62)]
    sound = at_level(prepare_sound(stated.sound, passages), Output("phones"), stated.levels, Warnings())
    for trial in range(3):
        parts = sound.source.only(trial, (1, 1, 1)).open(8 * RATE)()[0]
        levels_db = [100 + sound.aid.gain_db + level_db(part.ravel()) for part in parts]
        assert levels_db == pytest.approx([62, 58, 57], abs=0.5)


def test_a_talker_who_starts_late_is_as_loud_as_the_other(cli, listener, tmp_path):
    write(tmp_path / "a.wav", voice(95, RATE))
    write(tmp_path / "b.wav", room_tone(65), voice(30, RATE, 210, 1))
    checked = cli("study", study_of(tmp_path, "a.wav,b.wav,10,65", "a.wav,b.wav,20,55"), "--check")
    assert "in order" in checked.out and np.ptp(listed_levels(checked.out)[:, :2]) < 0.5
    cli("study", study_of(tmp_path, "a.wav,b.wav,10,65", "a.wav,b.wav,10,20"), "--check").refused(
        "Trial 2", "b.wav, from 20 to 30.1 s, is silent"
    )
    replay = "replay", listener, "--model", DEMO_MODEL, "--rt60", 0, "--out", tmp_path / "run"
    cli(*replay, "--talkers", tmp_path / "a.wav", tmp_path / "b.wav").refused("b.wav", "silent")
    cli(*replay, "--noise", tmp_path / "b.wav").refused("b.wav", "silent")
    quiet = "--output-device", "none", "--out", tmp_path / "run", "--talkers", tmp_path / "a.wav", tmp_path / "b.wav"
    cli("live", "--model", DEMO_MODEL, "--seconds", 30, *quiet).refused("b.wav", "silent")
    cli("calibrate", "--rehearse", "--decoder", "csp", *quiet).refused("Trial 1", "b.wav", "silent")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("pieces", "words"),
    [
        ([voice(10, RATE) / 200], "too faint at -72 dBFS"),
        ([0.9 * (np.arange(10 * RATE) % RATE < 40)], "no speech"),
        ([voice(50, RATE) / 30, voice(5, RATE)], "far louder 5[0-4].. s into"),
        ([voice(20, RATE) / 10, voice(20, RATE)], "far louder"),
        ([voice(50, RATE) / 4, voice(4, RATE)], "dB louder 5[01].. s into"),
        ([voice(60, RATE) / 10, 0.3 * noise(1600), voice(60, RATE) / 10], "a click (59|60)"),
    ],
)
def test_a_stretch_that_no_gain_would_suit_is_refused(tmp_path, pieces, words):
    with pytest.raises(InputError, match=words):
        dry_talkers([Passage((write(tmp_path / "a.wav", *pieces), DEMO_TALKERS[0]))], RATE).take(1)


def test_a_steady_sound_is_a_talker_only_if_its_file_holds_nothing_else(tmp_path):
    tone = write(tmp_path / "tone.wav", room_tone(10, -50))
    assert "steady sound and no speech" in "".join(Passage((tone, DEMO_TALKERS[0])).cautions)
    late = write(tmp_path / "late.wav", room_tone(10, -50), voice(5, RATE))
    with pytest.raises(InputError, match="no speech, only the file's steady background"):
        dry_talkers([Passage((late, DEMO_TALKERS[0]), 0, 8)], RATE).take(1)


def test_the_check_says_where_the_ceiling_and_the_limiter_would_work(cli, tmp_path, monkeypatch):
    study = study_of(tmp_path, "{},{},5,0".format(*DEMO_TALKERS), keys="snr = 10")
    loss = "--audiogram", ROOT / "aadstream" / "data" / "audiogram.csv"
    plain, aided = cli("study", study, "--check"), cli("study", study, "--check", *loss, "--gain", 15)
    assert "Neither the limiter" in plain.out and "The limiter would hold the sound down in trial 1" in aided.out
    assert listed_levels(aided.out)[0, :3] - listed_levels(plain.out)[0, :3] == pytest.approx([15] * 3, abs=0.11)
    cli("study", study, "--check", "--level", 65).refused("--level needs calibrated headphones")
    monkeypatch.setenv("AADSTREAM_LEVELS", str(ROOT / "tests" / "released" / "2" / "levels.json"))
    check = "study", study, "--check", "--output-device", "Example"
    assert listed_levels(cli(*check, "--level", 60).out)[0, :3].tolist() == [60, 60, 50]
    held = cli(*check, *loss, "--ceiling", 75).out
    assert "The ceiling would hold the sound down in trial 1" in held and 70 < listed_levels(held)[0, -1] <= 75


def test_the_guard_passes_real_talkers_and_holds_down_a_file_that_was_swapped(data):
    talkers = data / "talkers" / "2414.flac", data / "talkers" / "2033.flac"
    for options in ({"rt60": 0}, {"beamformer": "mvdr", "head": "ears", "snr": -5}):
        sound = prepare_sound(session_settings(**options).sound, [Passage(talkers)])
        microphones = sum(sound.source.open(70 * RATE)()[0])
        aid, louder = HearingAid(sound.beams, sound.aid, 4096), HearingAid(sound.beams, sound.aid, 4096)
        usual = aid.process(microphones, 1.0)
        assert aid.guarded_frames == 0
        assert level_db(louder.process(100 * microphones, 1.0).ravel()) < sound.source.loudest_dbfs + 5
        assert louder.guarded_frames > 30 * RATE and sound.source.loudest_dbfs < level_db(usual.ravel()) + 20


@pytest.fixture(scope="module")
def stimuli(tmp_path_factory):
    folder, a, b = tmp_path_factory.mktemp("stimuli"), voice(12, RATE), voice(12, RATE, 210, 1)
    files = {"a": a, "b": b, "dichotic": np.c_[a, b], "inverted": np.c_[a, -a] + 1e-5 * noise(len(a), 2)}
    files |= {"triggers": np.c_[a, 0.9 * (np.arange(len(a)) % RATE < 160)], "spaced": np.c_[a, np.roll(a, 11)]}
    files |= {"one-pulse": np.c_[a, a + 0.9 * (np.arange(len(a)) < 160)]}
    return {name: write(folder / f"{name}.wav", sound) for name, sound in files.items()}


def test_stereo_files_give_the_talkers_that_were_meant(stimuli):
    def dry(left, right):
        passage = Passage((left, right))
        assert not passage.cautions
        return dry_talkers([passage], RATE).take(12 * RATE)

    meant = dry(stimuli["a"], stimuli["b"])
    np.testing.assert_allclose(dry(stimuli["dichotic"], stimuli["dichotic"]), meant, atol=1e-6)
    np.testing.assert_allclose(dry(stimuli["inverted"], stimuli["b"]), meant, atol=1e-4)
    first, second = stimuli["triggers"].with_name("triggers.wav:1"), stimuli["a"].with_name("dichotic.wav:2")
    np.testing.assert_allclose(dry(first, second), meant, atol=1e-6)
    for name in ("triggers", "dichotic", "one-pulse"):
        with pytest.raises(InputError, match=f"different sounds.*{name}.wav:1"):
            dry(stimuli[name], stimuli["b"])
    with pytest.raises(InputError, match="no channel 3"):
        dry(first.with_name("triggers.wav:3"), second)
    assert "are averaged" in "".join(Passage((stimuli["spaced"], stimuli["b"])).cautions)
    assert "same sound" in "".join(Passage((stimuli["a"], stimuli["a"])).cautions)


def test_a_picked_channel_serves_a_replay_a_study_and_noise(cli, stimuli, listener, tmp_path):
    picked = f"{stimuli['triggers']}:1"
    replay = "replay", listener, "--model", DEMO_MODEL, "--rt60", 0, "--out", tmp_path / "run", "--noise"
    assert cli(*replay, stimuli["dichotic"], "--talkers", picked, stimuli["b"]).code == 0
    assert ["dichotic.wav" in text for text in summary(tmp_path / "run")["warnings"] if "averaged" in text] == [True]
    study = study_of(tmp_path, f"{picked},{stimuli['b']},5,0", keys=f"noise = '{stimuli['dichotic']}:2'")
    checked = cli("study", study, "--check")
    assert "in order" in checked.out and "averaged" not in checked.err
