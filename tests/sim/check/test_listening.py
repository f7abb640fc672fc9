import numpy as np
import pytest

from rtripple_sim.check.listening import timing_of, timing_warnings


def _arrivals(block, parts=1, rate=2000, late_s=0.0):
    """Each block comes in `parts`, 10 us apart; every 50th is late."""
    ends = np.arange(1, 500 * parts + 1) * block // parts
    blocks = (ends - 1) // block + 1
    received = blocks * block / rate + np.arange(len(ends)) % parts * 1e-5 + 0.002
    received = np.maximum.accumulate(received + late_s * (blocks % 50 == 0))
    return np.column_stack([received, ends / rate, ends])


@pytest.mark.parametrize("parts", [1, 4])
def test_blocks_of_100_ms_warn_that_triggers_come_too_late(parts):
    timing = timing_of(_arrivals(200, parts))
    assert (timing.block_samples, timing.block_ms) == (200, 100)
    assert timing.age_ms == pytest.approx(2, abs=0.1)
    (warning,) = timing_warnings(timing, 2000)
    assert "after the ripple has ended" in warning


def test_small_steady_blocks_give_no_warning():
    timing = timing_of(_arrivals(2))
    assert (timing.block_ms, timing.jitter_ms, timing_warnings(timing, 2000)) == (1, 0, [])


def test_jitter_and_a_wrong_rate_are_told():
    timing = timing_of(_arrivals(32, rate=2048, late_s=0.012))
    jitter, rate = timing_warnings(timing, 2000)
    assert "12 ms late" in jitter and "delivers 204" in rate


def test_too_few_blocks_give_no_timing():
    assert timing_of(_arrivals(2)[:3]) is None
