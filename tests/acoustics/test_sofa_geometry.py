import h5py
import numpy as np
import pytest

from aadstream.acoustics.sofa import read_sofa, unit_vectors
from aadstream.errors import InputError

ANGLES = np.array([-90.0, -60, 0, 30, 60])
ZERO = 0 * ANGLES


def ears(angles_deg, gain=1.0):
    """`(..., 2, 8)`, from which the angle can be told."""
    lean = 0.5 * np.sin(np.radians(angles_deg))
    return np.stack([gain * (1 + lean), gain * (1 - lean)], axis=-1)[..., None] * np.eye(8)[2]


def read(tmp_path, responses, **variables):
    with h5py.File(tmp_path / "head.sofa", "w") as file:
        file["Data.IR"], file["Data.SamplingRate"] = responses, [16000]
        for name, given in variables.items():
            file[name], kind = given if isinstance(given, tuple) else (given, None)
            if kind:
                file[name].attrs["Type"] = np.bytes_(kind)
    return read_sofa(tmp_path / "head.sofa")


TURNS = {
    "spherical view": {"ListenerView": (np.c_[-ANGLES, ZERO, ZERO + 1], "spherical"), "ListenerUp": [[0, 90, 1]]},
    "up left cartesian": {"ListenerView": (np.c_[-ANGLES, ZERO, ZERO + 1], "spherical"), "ListenerUp": [[0, 0, 1]]},
    "cartesian view": {"ListenerView": 3 * unit_vectors(-ANGLES)},
    "upside down": {"ListenerView": unit_vectors(ANGLES), "ListenerUp": [[0, 0, -1]]},
    "walking": {"ListenerPosition": [2, 0, 0] - 2 * unit_vectors(ANGLES)},
}


@pytest.mark.parametrize("name", TURNS)
def test_a_fixed_source_is_seen_from_the_listener(tmp_path, caplog, name):
    head = read(tmp_path, ears(ANGLES), SourcePosition=[[0, 0, 2]], **TURNS[name])
    np.testing.assert_allclose(head.directions, unit_vectors(ANGLES), atol=1e-9)
    np.testing.assert_allclose(head.responses, ears(ANGLES).swapaxes(1, 2))
    assert not caplog.text


@pytest.mark.parametrize("axes", [(0, 2, 1, 3), (0, 2, 3, 1)], ids=["FIRE", "FIR-E"])
def test_each_emitter_gives_directions(tmp_path, axes):
    speakers, turns = np.array([40, -40, 0]), np.array([-10, 15])
    angles = speakers - turns[:, None]
    head = read(
        tmp_path,
        ears(angles).transpose(axes),
        SourcePosition=[[0, 0, 0]],
        SourceView=[[0, 1, 0]],
        EmitterPosition=2 * unit_vectors(speakers - 90)[:, :, None],
        ListenerView=unit_vectors(turns),
        **{"Data.Delay": np.zeros((1, 2, 3))},
    )
    np.testing.assert_allclose(head.directions, unit_vectors(angles.ravel()), atol=1e-9)
    np.testing.assert_allclose(head.responses, ears(angles.ravel()).swapaxes(1, 2))


@pytest.mark.parametrize("jitter_deg", [0, 0.1])
def test_of_several_distances_the_nearest_to_ours_is_used(tmp_path, caplog, jitter_deg):
    angles, radii = np.tile(ANGLES, 4), np.repeat([0.2, 1.0, 1.4, 3.0], len(ANGLES))
    places = np.c_[angles, jitter_deg * radii, radii]
    head = read(tmp_path, ears(angles, 1 / radii), SourcePosition=places)
    np.testing.assert_allclose(head.responses, ears(ANGLES, 1 / 1.4).swapaxes(1, 2))
    assert "0.2 to 3 m" in caplog.text and "used: 1.4 m" in caplog.text


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ({}, "for each response"),
        ({"ListenerView": unit_vectors(ANGLES[:2])}, "for each response"),
        ({"ListenerView": unit_vectors(ANGLES), "ListenerUp": [[1, 0, 0]]}, "orientation"),
        ({"ListenerView": unit_vectors(ANGLES), "ListenerPosition": [[2, 0, 0]]}, "no direction"),
    ],
)
def test_geometry_that_gives_no_directions_is_refused(tmp_path, variables, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, ears(ANGLES), SourcePosition=[[0, 0, 2]], **variables)
