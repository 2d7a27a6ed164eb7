"""Recorded microphones of any number, in pairs or ear by ear."""

import numpy as np
import pytest
import soundfile

import aadstream
from aadstream.session.sound import passages_for, prepare_sound
from aadstream.settings.session_file import session_settings

RATE = 16_000


@pytest.fixture(scope="module")
def talkers():
    """Each talker alone at six microphones."""
    settings = session_settings(rt60=0).sound
    return prepare_sound(settings, passages_for(settings.scene), RATE).source.open(6 * RATE)()[0]


@pytest.fixture
def beamform(cli, talkers, tmp_path):
    def run(columns, *flags, steer="right"):
        soundfile.write(tmp_path / "in.wav", sum(talkers)[:, columns], RATE, "FLOAT")
        result = cli(
            "beamform", tmp_path / "in.wav", "--steer", steer, "--out", tmp_path / "out.wav", "--force", *flags
        )
        result.ears = None if result.code else soundfile.read(tmp_path / "out.wav")[0]
        return result

    return run


@pytest.mark.parametrize("by_ear", [[0, 2, 1, 3], [0, 2, 4, 1, 3, 5]])
def test_the_order_can_be_stated_and_a_wrong_one_is_noticed(beamform, by_ear):
    in_pairs = beamform(sorted(by_ear))
    assert (in_pairs.code, "Warning" in in_pairs.err) == (0, False)
    listed = ",".join(str(place + 1) for place in np.argsort(by_ear))
    for order in ("by-ear", listed):
        stated = beamform(by_ear, "--microphone-order", order)
        assert "Warning" not in stated.err and np.array_equal(stated.ears, in_pairs.ears)
    assert "--microphone-order" in beamform(by_ear).err
    assert "--microphone-order" in beamform(sorted(by_ear), "--microphone-order", "by-ear").err


def test_four_microphones_steer_with_the_default_beams(beamform, talkers):
    for steer, wanted in (("left", 0), ("right", 1)):
        ears = beamform([0, 1, 2, 3], steer=steer).ears[72:]  # 4.5 ms late
        fronts = np.column_stack([one[:-72, wanted] for one in talkers])
        shares_db = 20 * np.log10(np.linalg.lstsq(fronts, ears[:, wanted])[0])
        assert shares_db[wanted] - shares_db[1 - wanted] > 4


def test_a_head_with_fewer_microphones_takes_the_front_ones_and_says_so(beamform):
    front = beamform([0, 2, 1, 3], "--head", "ears", "--microphone-order", "by-ear")
    assert "takes only 1, 3" in front.err and np.array_equal(front.ears, beamform([0, 1]).ears)
    beamform([0, 1, 2]).refused("3 channels", "bte4")
    beamform([0, 1, 2, 3], "--head", "bte6").refused("4 channels", "need 6")
    beamform([0, 1, 2, 3], "--microphone-order", "1,5").refused("channel 5")
    beamform([0, 1, 2, 3], "--microphone-order", "1,1").refused("different channels")


def test_the_order_holds_in_python_too(talkers):
    microphones = sum(talkers)[:RATE]
    by_ear = aadstream.hearing_aid(RATE, microphone_order="by-ear").process(microphones[:, [0, 2, 4, 1, 3, 5]], 1.0)
    np.testing.assert_array_equal(by_ear, aadstream.hearing_aid(RATE).process(microphones, 1.0))
