"""The loop's own rules, with a source that is only a list."""

import numpy as np
import pytest

from aadstream import DecodingLoop
from aadstream.session.loop import Samples, run_loop
from aadstream.simulation.listener import Effects, Listener

RATE_HZ = 256


@pytest.mark.parametrize("slower", [1, 2, 8])
def test_the_steer_is_neutral_half_a_second_after_a_fault_however_slowly_the_samples_come(model, slower):
    listener = Listener(3, 0, RATE_HZ, Effects(attention=6))
    good_s = np.arange(10 * RATE_HZ) / RATE_HZ
    slow_s = 10 + slower * np.arange(RATE_HZ) / RATE_HZ
    source = [
        Samples(listener.process(1, np.ones((len(good_s), 2))), good_s),
        Samples(listener.process(1, np.ones((len(slow_s), 2))), slow_s, fault="the rate is wrong"),
    ]
    decided = []
    run_loop(source, DecodingLoop(model, RATE_HZ), [decided.append])

    last_good = [one for one in decided if one.status == "ok"][-1]
    first_neutral = next(one for one in decided if one.status == "stale" and one.steer == 0.5)
    assert last_good.steer == 1
    assert first_neutral.time_s - last_good.time_s < 0.55
    assert np.diff([one.time_s for one in decided]).min() > 0
