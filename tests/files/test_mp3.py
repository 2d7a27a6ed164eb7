"""MP3 files are read whole and without dropouts, from any place."""

import numpy as np
import pytest
import soundfile

from aadstream.errors import InputError
from aadstream.files.audiofiles import AudioFile, Frames
from tests.support import noise, voice


def encoded(path, rate_hz=44_100, channels=1, mode="VARIABLE"):
    """It begins with noise, so its first frames are its largest."""
    sound = np.concatenate([0.2 * noise(rate_hz), voice(14, rate_hz)])
    soundfile.write(path, np.tile(sound[:, None], channels), rate_hz, bitrate_mode=mode, compression_level=0.4)
    return soundfile.read(path, dtype="float32", always_2d=True)[0]


def read(path):
    file = AudioFile(path)
    sound = np.concatenate(list(file.blocks(file.rate_hz)))
    assert len(sound) == round(file.seconds * file.rate_hz)
    return sound


@pytest.mark.parametrize("mode", ["VARIABLE", "CONSTANT", "AVERAGE"])
@pytest.mark.parametrize(("rate_hz", "channels"), [(44_100, 1), (48_000, 2), (22_050, 1), (8000, 2)])
def test_blocks_are_the_file_decoded_in_one_go(tmp_path, capfd, mode, rate_hz, channels):
    whole = encoded(tmp_path / "a.mp3", rate_hz, channels, mode)
    np.testing.assert_allclose(read(tmp_path / "a.mp3"), whole, atol=1e-6)
    later = Frames(AudioFile(tmp_path / "a.mp3").blocks(rate_hz, start_s=11, loop=True), channels).take(6 * rate_hz)
    np.testing.assert_allclose(later, np.roll(whole, -11 * rate_hz, axis=0)[: 6 * rate_hz], atol=1e-6)
    assert capfd.readouterr().err == ""


def test_a_missing_or_wrong_header_costs_no_sound(tmp_path, capfd):
    path = tmp_path / "a.mp3"
    whole, content = encoded(path), path.read_bytes()
    picture = b"ID3\3\0\0\0\0\x08\0" + content[5000:6024]  # a tag of 1024 bytes that look like frames
    path.write_bytes(picture + content[content.index(b"\xff\xfb", 200) :] + b"TAG" + bytes(125))
    np.testing.assert_allclose(read(path)[1105 : 1105 + len(whole)], whole, atol=1e-6)
    path.write_bytes(content + picture + content)
    assert len(read(path)) == pytest.approx(2 * len(whole), abs=4000)
    path.write_bytes(content[: len(content) // 2])
    cut = read(path)
    assert 0.4 * len(whole) < len(cut) < 0.6 * len(whole)
    np.testing.assert_allclose(cut, whole[: len(cut)], atol=1e-6)
    assert capfd.readouterr().err == ""


def test_what_cannot_be_read_is_refused_for_its_true_reason(tmp_path):
    encoded(tmp_path / "a.mp3")
    encoded(tmp_path / "b.mp3", 22_050)
    (tmp_path / "joined.mp3").write_bytes((tmp_path / "a.mp3").read_bytes() + (tmp_path / "b.mp3").read_bytes())
    (tmp_path / "phone.mp3").write_bytes(b"\0\0\0\x1cftypM4A " + bytes(1000))
    (tmp_path / "page.mp3").write_text("<html>Not found</html>" * 20)
    for name, words in (("joined", "rate .* changes"), ("phone", "M4A"), ("page", "holds no MP3 sound")):
        with pytest.raises(InputError, match=words):
            AudioFile(tmp_path / f"{name}.mp3")
