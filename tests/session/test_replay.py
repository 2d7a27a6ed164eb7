import json
import re

import numpy as np
import onnx
import pytest
import soundfile

import aadstream
from aadstream.acoustics.heads import HEADS
from aadstream.acoustics.room import Room
from aadstream.acoustics.scene import Renderer, Scene
from aadstream.acoustics.talkers import Passage, dry_talkers
from aadstream.shipped import DEMO_TALKERS
from tests.support import DEMO_MODEL, column, decisions, level_db, noise, planted, summary, write_xdf

EVENTS = [(0, 0, "left"), (6, 0, "right")]


@pytest.fixture(scope="module")
def eeg(listener, model):
    return aadstream.read_eeg(listener, model.card.channels)[0][0][256 * 4 : 256 * 16]


@pytest.fixture
def replay(tmp_path, model):
    def run(name, values, labels=model.card.channels, options=None, **more):
        path = write_xdf(tmp_path / f"{name}.xdf", values, labels, 256, EVENTS, **more)
        aadstream.replay(path, DEMO_MODEL, tmp_path / name, **{"rt60": 0} | (options or {}))
        return decisions(tmp_path / name)

    return run


def at_microphones(head, seconds=4, rt60_s=0.0):
    filters = Scene(HEADS[head], (60, -60), Room(rt60_s), 16_000).talker_filters(False)
    return Renderer(filters, 4096).process(dry_talkers([Passage(DEMO_TALKERS)], 16_000).take(16_000 * seconds))


def test_a_ceiling_in_a_session_file_is_said_not_to_hold(cli, eeg, model, tmp_path):
    recording = write_xdf(tmp_path / "a.xdf", eeg, model.card.channels, 256, EVENTS)
    (tmp_path / "lab.toml").write_text("ceiling = 70\nrt60 = 0")
    result = cli("replay", recording, "--model", DEMO_MODEL, "--config", tmp_path / "lab.toml", "--out", tmp_path / "a")
    assert result.code == 0
    assert "cannot keep to --ceiling" in result.err


def test_a_simulated_room_is_said_not_to_reach_real_microphones(replay, eeg, tmp_path, caplog):
    soundfile.write(tmp_path / "microphones.wav", 0.05 * noise(13 * 16_000, 2), 16_000)
    replay("a", eeg, options={"audio": tmp_path / "microphones.wav", "rt60": 0.5})
    assert "--rt60 is for the simulated room" in caplog.text


def test_volts_shuffled_channels_offsets_and_extra_channels_change_nothing(replay, eeg, model):
    plain, order = replay("plain", eeg), np.random.default_rng(0).permutation(64)
    changed = np.column_stack(
        [1.7e9 + np.arange(len(eeg)), (eeg + 30_000 * noise(64))[:, order] * 1e-6, 1e3 * noise(len(eeg))]
    )
    other = replay("changed", changed, ["Timestamp", *(model.card.channels[i].upper() + ".." for i in order), "P11"])
    np.testing.assert_allclose(column(other, "p_left"), column(plain, "p_left"), atol=1e-5)
    np.testing.assert_array_equal(column(other, "steer"), column(plain, "steer"))


def test_cutting_a_recording_short_changes_no_earlier_decision_or_sound(replay, eeg, tmp_path):
    whole, short = replay("whole", eeg), replay("short", eeg[:1800])
    assert short == whole[: len(short)]
    sounds = [soundfile.read(tmp_path / name / "output.wav")[0] for name in ("whole", "short")]
    np.testing.assert_array_equal(sounds[1], sounds[0][: len(sounds[1])])


def test_the_summary_says_what_the_rows_and_the_sound_show(replay, eeg, tmp_path, model):
    rows = replay("run", eeg, options={"beamformer": "ideal"})
    found, decided = summary(tmp_path / "run"), [row for row in rows if row["status"] == "ok"]
    assert found["accuracy"] == pytest.approx(
        np.mean([(row["p_left"] > 0.5) == (row["label"] == "left") for row in decided])
    )
    assert found["switch_s"] == pytest.approx(
        next(row["time_s"] for row in rows if row["label"] == "right" and row["steer"] <= 0.35) - 6, abs=0.07
    )
    assert 0 < found["sir_gain_db"] == pytest.approx(found["sir_after_db"] - found["sir_before_db"])
    assert found["estoi_after"] > found["estoi_before"]
    assert (found["format"], found["model_sha256"], found["dropouts"], found["eeg_gaps"]) == (1, model.sha256, None, 0)
    sound, rate_hz = soundfile.read(tmp_path / "run" / "output.wav")
    assert sound.shape == (12 * rate_hz, 2)


def test_a_limiter_that_is_always_at_work_is_reported(replay, eeg, tmp_path):
    (tmp_path / "loss.csv").write_text("frequency_hz,left_db,right_db\n250,90,90\n4000,100,100\n")
    replay("loud", eeg, options={"audiogram": tmp_path / "loss.csv"})
    assert "Lower --gain" in summary(tmp_path / "loud")["warnings"][-1]
    assert np.abs(soundfile.read(tmp_path / "loud" / "output.wav")[0]).max() < 0.9801


def test_a_gap_gets_rows_no_window_spans_it_and_steer_is_neutral(replay, eeg, tmp_path):
    rows = replay("gap", eeg, stamps=np.arange(len(eeg)) / 256 + 3 * (np.arange(len(eeg)) >= 256 * 5))
    assert np.diff(column(rows, "time_s")).max() < 1 / 8
    assert {row["status"] for row in rows if 5.1 < row["time_s"] < 8} == {"gap"}
    assert {row["steer"] for row in rows if 5.6 < row["time_s"] < 9} == {0.5}
    assert (rows[-1]["status"], summary(tmp_path / "gap")["eeg_gaps"]) == ("ok", 1)


def test_text_from_files_stays_text(cli, tmp_path):
    path = planted(tmp_path / "<img src=x onerror=alert(1)>.xdf")
    nasty = ["=1+1", "<script>alert(1)</script>", *"abcdef"]
    labels = ",".join([*nasty, "envelope_left", "envelope_right"])
    aadstream.train(path, tmp_path / "m.onnx", channels=labels, decoder="csp")
    values = 10 * noise(1280, 8)
    values[:, 0] = 0
    other = write_xdf(tmp_path / "<b>x.xdf", values, nasty, 128)
    assert cli("replay", other, "--model", tmp_path / "m.onnx", "--out", tmp_path / "run").code == 0
    page = (tmp_path / "run" / "report.html").read_text()
    assert "&lt;b&gt;x.xdf" in page and "<b>x" not in page
    assert not re.search(r'(src|href)="(?!data:)', page)
    assert decisions(tmp_path / "run")[-1]["detail"] == "repaired: =1+1 (flat)"
    assert summary(tmp_path / "run")["accuracy"] is None
    named = path.rename(tmp_path / "=cmd.xdf")
    assert (
        cli(
            "evaluate",
            named,
            planted(tmp_path / "b.xdf", seed=1),
            "--split",
            "subject",
            "--no-audit",
            "--decoder",
            "csp",
            "--jobs",
            1,
            "--out",
            tmp_path / "out",
        ).code
        == 0
    )
    assert "csp,'=cmd,subject,'=cmd," in (tmp_path / "out" / "results.csv").read_text()


def test_bad_input_gets_one_message_and_leaves_the_earlier_run_alone(cli, eeg, model, tmp_path):
    good = write_xdf(tmp_path / "a.xdf", eeg, model.card.channels, 256)
    out = ("--out", tmp_path / "run", "--rt60", 0)
    assert cli("replay", good, "--model", DEMO_MODEL, *out).code == 0
    before = {path: path.read_bytes() for path in (tmp_path / "run").iterdir()}
    cli("replay", good, "--model", DEMO_MODEL, *out).refused("--force")
    (tmp_path / "session.xdf").write_text("a participant")
    cli("replay", good, "--model", DEMO_MODEL, "--out", tmp_path, "--force").refused("live session")

    newer = onnx.load(DEMO_MODEL)
    newer.metadata_props[0].value = json.dumps({"format": 99})
    onnx.save(newer, tmp_path / "newer.onnx")
    (tmp_path / "cut.onnx").write_bytes(DEMO_MODEL.read_bytes()[:9000])
    (tmp_path / "empty.edf").touch()
    (tmp_path / "late.csv").write_text("onset,label\n5000,left\n")
    soundfile.write(tmp_path / "three.wav", noise(8000, 3) / 9, 8000)
    lacking = write_xdf(tmp_path / "b.xdf", eeg[:, 1:], model.card.channels[1:], 256)
    for arguments, words in (
        ((lacking,), "lacks 1 of the 64 channels"),
        ((tmp_path / "empty.edf",), "is empty"),
        ((DEMO_MODEL,), "no recording"),
        ((good, "--model", tmp_path / "newer.onnx"), "format 99"),
        ((good, "--model", tmp_path / "cut.onnx"), "cut short"),
        ((good, "--model", good), "not an ONNX file"),
        ((good, "--events", "left=T1,right=T2"), "no left or right labels"),
        ((good, "--labels", tmp_path / "late.csv"), "in seconds"),
        ((good, "--audio", tmp_path / "three.wav"), "has 3 channels"),
        ((good, "--audio", good), "as audio"),
        ((good, "--audio", tmp_path / "run" / "output.wav"), "also an input"),
        ((good, "--audio", tmp_path / "three.wav", "--beamformer", "ideal"), "separate talkers"),
        ((good, "--rt60", 9), "RT60"),
        ((good, "--depth", -1), "depth"),
        ((), "No recording is given"),
    ):
        cli("replay", "--model", DEMO_MODEL, *out, "--force", *arguments).refused(words)
    assert before == {path: path.read_bytes() for path in (tmp_path / "run").iterdir()}


def test_with_only_microphones_the_beams_stand_in_for_the_talkers(tmp_path):
    from aadstream.recordings.envelopes import talker_envelopes

    times_s = np.arange(128 * 80) / 128
    attended = np.where(times_s // 10 % 2 == 0, *talker_envelopes(DEMO_TALKERS, "gammatone", times_s - 0.1).T)
    events = [(10 * index, 0, ("left", "right")[index % 2]) for index in range(8)]
    path = write_xdf(
        tmp_path / "a.xdf", 9 * noise(len(times_s), 4) + np.outer(attended, [3, -3, 0, 0]), "abcd", 128, events
    )
    aadstream.train(path, tmp_path / "m.onnx", decoder="linear", talkers=DEMO_TALKERS)
    soundfile.write(tmp_path / "mics.wav", sum(at_microphones("ears", 80)), 16_000)
    found = aadstream.replay(
        path, tmp_path / "m.onnx", tmp_path / "run", audio=tmp_path / "mics.wav", beamformer="mvdr"
    )
    assert found["accuracy"] > 0.8
    assert found["sir_gain_db"] is None


@pytest.mark.parametrize(
    ("head", "beamformer", "least_db"), [("ears", "das", 1), ("bte6", "mvdr", 15), ("bte6", "learned", 15)]
)
def test_beamform(cli, tmp_path, head, beamformer, least_db):
    paths = [tmp_path / "left é.flac", tmp_path / "right.wav"]
    for path, part in zip(paths, at_microphones(head), strict=True):
        soundfile.write(path, part, 16_000, "PCM_24")
    options = (
        "--beamformer",
        beamformer,
        "--depth",
        60,
        "--force",
        *(("--fit", *paths) if beamformer == "learned" else ()),
    )

    def level(path, steer):
        assert cli("beamform", path, "--out", tmp_path / "out.wav", "--steer", steer, *options).code == 0
        return level_db(soundfile.read(tmp_path / "out.wav")[0][8000:, 0])

    assert level(paths[0], "left") == pytest.approx(level(paths[0], "neutral"), abs=0.3)
    assert level(paths[1], "left") < level(paths[1], "neutral") - least_db
    cli("beamform", paths[1], "--out", paths[1], "--steer", "left", "--force").refused("also an input")


def test_the_demo_says_that_it_is_simulated_and_offers_every_beamformer(cli, tmp_path):
    result = cli("demo", "--seconds", 20, "--no-play", "--output-device", "jack", "--out", tmp_path)
    assert (result.code, "simulated" in result.out) == (0, True)
    assert "--output-device has no effect" in result.err
    found, page = summary(tmp_path), (tmp_path / "report.html").read_text()
    assert found["simulated"] and found["accuracy"] > 0.55 and found["sir_gain_db"] > 0
    assert re.findall(r"<tr><td>([\w-]+)</td><td[^>]*><audio", page) == [
        "unprocessed",
        "adaptive",
        "das-mask",
        "das",
        "mvdr",
        "learned",
        "ideal",
    ]
    assert "From 10 s into the run, when the beams have settled" in page and not found["warnings"][1:]
    assert "Beam patterns" in page and "ESTOI" in page
