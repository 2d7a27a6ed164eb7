import json

import numpy as np
from scipy import signal

from aadstream.simulation.listener import Effects, Listener


def spectrum(side, seconds=60, **effects):
    listener = Listener(1, 0, effects=Effects(**effects))
    frequencies_hz, power = signal.welch(listener.process(side, np.ones((256 * seconds, 2))), 256, nperseg=256, axis=0)
    assert frequencies_hz[10] == 10
    return dict(zip(listener.channels, power.T, strict=True))


def test_it_has_a_falling_background_alpha_mains_and_blinks():
    power = spectrum(0)
    assert power["Cz"][2] > 3 * power["Cz"][7] > 6 * power["Cz"][40]
    assert power["POz"][9:12].mean() > 2 * power["POz"][6]
    assert power["Cz"][50] > 5 * power["Cz"][45]
    assert power["Fpz"][2] > 3 * power["Oz"][2]


def test_alpha_and_beta_rise_on_the_attended_side_and_only_with_attention():
    left, right = spectrum(1), spectrum(-1)
    for name, band, sign in (("PO7", slice(9, 12), 1), ("PO8", slice(9, 12), -1), ("FC5", slice(16, 28), 1)):
        assert sign * (left[name][band].sum() - right[name][band].sum()) > 0
    np.testing.assert_allclose(spectrum(1, 5, attention=0)["PO7"], spectrum(-1, 5, attention=0)["PO7"])


def test_simulate_is_seeded_balanced_and_marked(cli, tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        assert cli("simulate", tmp_path / f"{name}.xdf", "--minutes", 0.5, "--seed", seed).code == 0
    a, b, c = ((tmp_path / f"{name}.xdf").read_bytes() for name in "abc")
    assert a == b != c
    found = json.loads(cli("inspect", tmp_path / "a.xdf", "--json").out)
    assert (found["simulated"], len(found["channels"]), found["warnings"]) == (True, 64, [])
    assert found["events"]["left"] == found["events"]["right"] == 4
    cli("simulate", tmp_path / "a.xdf").refused("--force")
    cli("simulate", tmp_path / "d.xdf", "--minutes", "nan").refused("length")
