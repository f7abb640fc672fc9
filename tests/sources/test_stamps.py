from collections import deque

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtripple.sources.base import Notice
from rtripple.sources.jitter import MAX_HOLD_S
from rtripple.sources.pieces import NEW_CLOCK
from rtripple.sources.stamps import StampTimeline

RATE = 2000
T0 = 54_321.0
seeds = st.integers(0, 2**32)


class Outcome:
    """Feeds samples whose value is their true number, in pulls of the given sizes."""

    def __init__(self, numbers, stamps, pull=20, rate=RATE):
        out = deque()
        timeline = StampTimeline(rate, out)
        self.longest_hold = 0.0
        for start in range(0, len(numbers), pull):
            part, known = slice(start, start + pull), len(out)
            now = T0 + (start + pull) / rate
            timeline.feed(numbers[part], stamps[part].tolist(), now)
            for index in range(known, len(out)):
                if not isinstance(out[index], Notice):
                    self.longest_hold = max(self.longest_hold, now - out[index][3])
        timeline.flush()
        self.notices = [item for item in out if isinstance(item, Notice) and item is not NEW_CLOCK]
        self.pieces = [item for item in out if not isinstance(item, Notice)]
        self.values = np.concatenate([piece[0] for piece in self.pieces])
        self.gaps = [(int(piece[0][0]), piece[1]) for piece in self.pieces if piece[1]]


def pushed(numbers, block, delays, rate=RATE):
    """Stamps as LSL makes them from the time of each push."""
    return T0 + numbers / rate + np.repeat(delays, block)[: len(numbers)]


@given(
    pull=st.integers(1, 300),
    ppm=st.floats(-100, 100),
    at=st.integers(3000, 4000),
    lost=st.integers(1, 2000),
    epoch=st.sampled_from([0.0, T0, 1.7e9]),
)
def test_exact_stamps_show_drops_repeats_and_swaps_at_once(pull, ppm, at, lost, epoch):
    spans = [(0, at), (at + lost, 6100), (6080, 6200), (6220, 6240), (6200, 6220), (6240, 6400)]
    numbers = np.concatenate([np.arange(*span) for span in spans])
    outcome = Outcome(numbers, epoch + numbers / RATE * (1 + ppm * 1e-6), pull)
    assert outcome.gaps == [(at + lost, lost), (6220, 20)]
    assert [(n.reason, n.seam) for n in outcome.notices] == [
        ("repeated", True),
        ("out-of-order", True),
    ]
    assert np.array_equal(outcome.values, np.setdiff1d(numbers, np.arange(6200, 6220)))
    assert outcome.longest_hold == 0


def test_a_pause_soon_after_the_start_is_exact():
    numbers = np.r_[0:100, 150:300]
    assert Outcome(numbers, T0 + numbers / RATE).gaps == [(150, 50)]


def test_a_pause_of_no_whole_number_of_samples_is_a_gap():
    numbers = np.r_[0:4000, 4100:6000]
    stamps = T0 + (numbers + 0.3 * (numbers > 4000)) / RATE
    assert Outcome(numbers, stamps).gaps == [(4100, 100)]


def assert_untouched(numbers, stamps, pull, rate=RATE):
    outcome = Outcome(numbers, stamps, pull, rate)
    assert np.array_equal(outcome.values, numbers)
    assert (outcome.gaps, outcome.notices) == ([], [])
    assert outcome.longest_hold <= MAX_HOLD_S
    return outcome


@given(seed=seeds, block=st.sampled_from([2, 20, 200]), jitter_ms=st.floats(0.005, 15))
def test_push_time_stamps_lose_and_invent_nothing(seed, block, jitter_ms):
    numbers = np.arange(8 * RATE)
    delays = np.random.default_rng(seed).exponential(jitter_ms / 1000, len(numbers) // block)
    assert_untouched(numbers, pushed(numbers, block, delays), block)


@pytest.mark.parametrize("spacing", [0.0, 1e-5])
@pytest.mark.parametrize("pull", [1, 7, 70])
@pytest.mark.parametrize(("rate", "burst"), [(256, 9), (2000, 70), (2000, 9)])
def test_bursts_stamped_together_and_35_ms_apart_are_no_gap(spacing, pull, rate, burst):
    numbers = np.arange(5 * rate)
    stamps = T0 + numbers // burst * 0.035 + numbers % burst * spacing
    assert_untouched(numbers, stamps, pull, rate)


@given(seed=seeds, stall_s=st.floats(0.01, 2), catch_up=st.sampled_from([1.5, 3, 100]))
def test_a_sender_that_stalls_and_catches_up_loses_nothing_and_looks_late(seed, stall_s, catch_up):
    numbers, since = np.arange(10 * RATE), np.arange(1000) / 100 - 3
    behind = np.where(since >= 0, np.maximum(stall_s - since * (1 - 1 / catch_up), 0), 0)
    delays = behind + np.random.default_rng(seed).exponential(2e-4, 1000)
    outcome = assert_untouched(numbers, pushed(numbers, 20, delays), 20)
    first_late = next(piece for piece in outcome.pieces if piece[0][0] == 3 * RATE)
    assert first_late[2] == pytest.approx(T0 + 3.01, abs=0.002)


@given(seed=seeds, pace=st.sampled_from([0.01, 0.05, 0.5, 1.005, 1.02, 1.2]))
def test_a_sender_faster_or_slower_than_real_time_loses_nothing(seed, pace):
    numbers = np.arange(10 * RATE)
    slips = 0.01 * (pace - 1) + np.random.default_rng(seed).exponential(5e-5, 1000)
    assert_untouched(numbers, pushed(numbers, 20, np.cumsum(slips)), 20)


@given(seed=seeds, blocks_lost=st.integers(1, 300), pull=st.sampled_from([20, 33, 100]))
def test_blocks_lost_among_jittering_stamps_are_found_in_their_place(seed, blocks_lost, pull):
    resumes = 12_000 + 20 * blocks_lost
    numbers = np.r_[0:12_000, resumes : resumes + 4000]
    delays = np.random.default_rng(seed).exponential(2e-4, 800)
    outcome = Outcome(numbers, pushed(numbers, 20, delays), pull)
    assert np.array_equal(outcome.values, numbers)
    assert outcome.gaps == [(resumes, 20 * blocks_lost)]
    assert 0 < outcome.longest_hold <= MAX_HOLD_S


def test_a_sender_that_crawls_for_a_while_and_never_catches_up_loses_nothing():
    numbers = np.arange(8 * RATE)
    slips = np.random.default_rng(0).normal(0, 1e-5, 8000)
    slips[3000:3045] = 0.005
    assert_untouched(numbers, pushed(numbers, 2, np.cumsum(slips)), 2)


def test_a_clock_that_starts_again_is_a_seam_and_drops_nothing():
    numbers = np.arange(20_000)
    outcome = Outcome(numbers, T0 + numbers % 10_000 / RATE)
    assert np.array_equal(outcome.values, numbers)
    assert [(n.reason, n.seam) for n in outcome.notices] == [("clock-reset", True)]


@given(st.lists(st.floats(), min_size=1, max_size=60), st.integers(1, 9))
def test_nonsense_stamps_never_crash_or_reorder(stamps, pull):
    outcome = Outcome(np.arange(len(stamps)), np.array(stamps), pull)
    assert (np.diff(outcome.values) > 0).all()
