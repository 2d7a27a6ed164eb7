import h5py
import numpy as np
import pytest
import soundfile
from scipy import signal

from aadstream.acoustics.heads import HEADS, load_head
from aadstream.acoustics.room import Room
from aadstream.acoustics.sofa import unit_vectors
from aadstream.acoustics.talkers import TALKER_DBFS, Passage, dry_talkers
from aadstream.errors import InputError
from aadstream.shipped import DEMO_TALKERS
from tests.support import level_db, noise

RATE = 48_000


def lag_s(response):
    """How much later the right ear hears it."""
    return (signal.correlate(response[:, 1], response[:, 0]).argmax() - len(response) + 1) / RATE


def test_the_sphere_has_woodworths_delay_and_a_shadow_that_grows_with_frequency():
    response = HEADS["ears"].responses(unit_vectors([60]), RATE)[0]
    assert lag_s(response) == pytest.approx(0.0875 / 343 * (np.radians(60) + np.sin(np.radians(60))), rel=0.12)
    gains_db = 20 * np.log10(np.abs(np.fft.rfft(response, RATE, axis=0))[:10_000])
    assert gains_db[50] == pytest.approx([0, 0], abs=0.2)
    assert gains_db[8000, 0] == pytest.approx(6, abs=1)
    assert gains_db[4000, 1] < gains_db[4000, 0] - 6


@pytest.mark.parametrize("rt60_s", [0.3, 0.6])
def test_the_room_decays_about_as_asked_and_piles_up_no_dc(rt60_s):
    response = Room(rt60_s).response(HEADS["ears"], 60, 16_000)[:, 0]
    decay_db = 10 * np.log10(np.cumsum(response[::-1] ** 2)[::-1] / (response**2).sum())
    assert 3 * (np.argmax(decay_db < -25) - np.argmax(decay_db < -5)) / 16_000 == pytest.approx(rt60_s, rel=0.3)
    assert abs(response.sum()) < 1.5


def test_a_turned_head_hears_the_talker_from_the_other_angle():
    np.testing.assert_allclose(Room(0).response(HEADS["bte6"], 60, RATE, 15), Room(0).response(HEADS["bte6"], 45, RATE))


def test_kemar_loads_with_left_on_the_left_and_no_download(data, monkeypatch):
    monkeypatch.setattr("socket.socket.connect", lambda *_: pytest.fail("a connection was opened"))
    response = Room(0.2).response(load_head(str(data / "heads" / "mit_kemar_normal_pinna.sofa")), 60, RATE)
    assert 0.0004 < lag_s(response[:600]) < 0.0007
    assert level_db(response[:600, 0]) > level_db(response[:600, 1]) + 6


def test_any_sofa_layout_is_put_in_our_microphone_order(tmp_path):
    directions, order = unit_vectors(np.arange(0, 360, 10)), [5, 0, 2, 1, 4, 3]
    responses = HEADS["bte6"].responses(directions, RATE)
    with h5py.File(tmp_path / "head.sofa", "w") as file:
        file["Data.IR"], file["Data.SamplingRate"] = responses[:, :, order].transpose(0, 2, 1), [RATE]
        file["SourcePosition"] = 2 * directions
        file["SourcePosition"].attrs["Type"] = "cartesian"
        file["ReceiverPosition"] = 0.09 * unit_vectors(HEADS["bte6"].azimuths_deg)[order, :, None]
    loaded = load_head(str(tmp_path / "head.sofa")).responses(directions[6:7], RATE)
    np.testing.assert_allclose(loaded / np.abs(loaded).max(), responses[6:7] / np.abs(responses[6]).max(), atol=1e-9)


def test_bad_heads_are_refused(tmp_path):
    (tmp_path / "head.sofa").write_text("no")
    for name, words in (
        (tmp_path / "head.sofa", "not a SOFA file"),
        ("bte", "Did you mean 'bte6'"),
        ("gone.sofa", "no head file"),
    ):
        with pytest.raises(InputError, match=words):
            load_head(str(name))


def test_talkers_of_any_format_and_length_come_equally_loud_and_repeat(tmp_path):
    left, right = tmp_path / "é a.ogg", tmp_path / "ü b.flac"
    soundfile.write(left, 0.2 * noise(22_050, 2), 22_050)
    soundfile.write(right, 0.001 * noise(3 * 48_000), 48_000, "PCM_24")
    dry = dry_talkers([Passage((left, right), 1.0, 5.0)], RATE).take(6 * RATE)
    assert level_db(dry[4 * RATE : 5 * RATE]) == pytest.approx([TALKER_DBFS] * 2, abs=0.7)
    assert np.abs(dry[:RATE]).max() < 1e-9
    assert np.abs(dry[5 * RATE :]).max() < 1e-9


def test_the_shipped_voices_are_small():
    assert sum(path.stat().st_size for path in DEMO_TALKERS) < 2e6
