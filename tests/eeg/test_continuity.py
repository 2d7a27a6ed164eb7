"""Wireless links that stall, and counters of all kinds."""

import numpy as np
import pytest

from aadstream.eeg.continuity import Continuity
from tests.support import noise

RATE = 250
INDEX = np.arange(30 * RATE)
TRUE_S = INDEX / RATE
COUNTERS = {
    "endless": INDEX + 70_000,
    "7 bits": INDEX % 128,
    "8 bits": INDEX % 256,
    "16 bits, signed": (INDEX + 31_000).astype(np.int16),
    "even numbers": 2 * INDEX % 256,
    "packets": INDEX // 5 % 256,
    "Ganglion": np.where(INDEX % 201, 100 + (INDEX % 201 + 1) // 2, 0),
}


def arrivals(*stalls, packet=5, speed=1e6, jitter_s=0.0):
    """When each sample arrives, over a link that can carry `speed` times the rate. A stall is a start and a length."""
    ready_s = TRUE_S[packet - 1 :: packet] + jitter_s * np.abs(noise(len(INDEX) // packet))
    for start_s, length_s in stalls:
        ready_s[(ready_s >= start_s) & (ready_s < start_s + length_s)] = start_s + length_s
    sending_s = np.arange(len(ready_s)) * packet / RATE / speed
    return np.repeat(np.maximum.accumulate(ready_s - sending_s) + sending_s, packet)


def settle(stamps_s, counter, size):
    continuity = Continuity(RATE, [] if counter is None else [0])
    values = (stamps_s if counter is None else counter).astype(np.float32)[:, None]
    parts = [continuity.process(stamps_s[at : at + size], values[at : at + size]) for at in range(0, len(values), size)]
    parts.append(continuity.finish())
    edges = np.cumsum([0, *(len(part.stamps_s) for part in parts)])
    breaks = [int(edge + index) for edge, part in zip(edges, parts, strict=False) for index in part.breaks]
    return np.concatenate([part.stamps_s for part in parts]), breaks


def check(stamps_s, counter=None, lost=slice(0, 0), within_s=0.05):
    """Live, from a file and in the replay of a session, only `lost` is a gap and every sample has its time."""
    stamps_s = np.delete(stamps_s, lost)
    counter = None if counter is None else np.delete(counter, lost)
    live_s, live_breaks = settle(stamps_s, counter, 16)
    _, file_breaks = settle(stamps_s, counter, 10_000)
    _, replay_breaks = settle(live_s, counter, 1000)
    assert live_breaks == file_breaks == replay_breaks == ([lost.start] if lost.stop else [])
    assert np.abs(live_s - np.delete(TRUE_S, lost)).max() < within_s


@pytest.mark.parametrize("length_s", [0.1, 0.25, 1, 4])
@pytest.mark.parametrize("link", [{}, {"packet": 1}, {"packet": 12}, {"speed": 2}, {"jitter_s": 0.005}], ids=str)
def test_a_stall_is_no_gap(length_s, link):
    check(arrivals((5, length_s), (15, length_s), **link), within_s=0.11 if link.get("packet") == 12 else 0.05)


@pytest.mark.parametrize("stalls", [[(0, 2)], [(0, 0.3)], [(0.5, 1)], [(29, 3)], [(5, 1), (6.3, 1)]], ids=str)
def test_stalls_at_the_start_at_the_end_and_in_a_row(stalls):
    check(arrivals(*stalls, speed=3))


def test_a_counter_lets_the_stamps_catch_up_slowly():
    check(arrivals((5, 0.25), speed=1.04), COUNTERS["8 bits"])


def test_heaps_that_are_stamped_backwards_from_their_arrival():
    stamps_s = TRUE_S.copy()
    stamps_s[2000:2500] = np.tile(TRUE_S[2375:2500], 4)
    stamps_s, breaks = settle(stamps_s, None, 1000)
    assert breaks == []
    np.testing.assert_allclose(stamps_s, TRUE_S)


@pytest.mark.parametrize("packet", [1, 5, 50])
def test_a_loss_is_one_gap_with_or_without_a_stall(packet):
    for stalls in ([], [(8, 4)]):
        check(arrivals(*stalls, packet=packet), lost=slice(2000, 2250), within_s=0.03 + packet / RATE)


@pytest.mark.parametrize("kind", COUNTERS)
def test_a_counter_shows_a_loss_that_the_stamps_hide_and_where_in_a_stall_it_was(kind):
    check(arrivals((5, 1)), COUNTERS[kind])
    check(arrivals(), COUNTERS[kind], slice(2045, 2050))
    check(arrivals((8, 2)), COUNTERS[kind], slice(2250, 2300))


def test_a_loss_of_exactly_one_wrap_is_a_gap():
    check(arrivals(packet=1), COUNTERS["8 bits"], slice(2000, 2256))


@pytest.mark.parametrize(
    "values",
    [
        np.zeros(len(INDEX)),
        np.full(len(INDEX), np.nan),
        TRUE_S,
        np.rint(1000 * arrivals((5, 1))),
        np.rint(1000 * arrivals((5, 1), packet=1)),
        np.rint(noise(len(INDEX))),
        INDEX + 2**24 - 3000,
        (INDEX + INDEX // 10) % 201,
    ],
    ids=["constant", "empty", "seconds", "packets' timer", "samples' timer", "noise", "too large", "always skips"],
)
def test_what_does_not_count_makes_no_gap_and_hides_none(values):
    check(arrivals((5, 1)), values)
    check(arrivals((5, 1)), values, slice(4000, 4250))
