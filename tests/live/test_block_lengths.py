"""Long blocks, which LSL may hand over in pieces."""

from collections import deque

import numpy as np

from rtripple.live.timing import BlockTiming
from rtripple.sources.stamps import StampTimeline

RATE = 2000


def _warnings(sizes_and_ages):
    timing = BlockTiming(RATE)
    for size, age in sizes_and_ages:
        timing.blocks.extend((size, age, 0))
    return timing.long_block_warning(0) + timing.long_block_warning(0)


def test_long_blocks_warn_once_even_in_pieces_and_a_backlog_does_not():
    assert len(_warnings([(1, 0.1), (1, 0.1), (198, 0)] * 50)) == 1
    assert not _warnings([(2, 0)] * 5000 + [(250, 1.0)] * 50)
    assert not _warnings([(250, 0)] * 20 + [(2, 0)] * 2000 + [(250, 0)])


def test_a_long_block_pushed_a_little_late_is_not_held_until_the_next():
    pieces, random = deque(), np.random.default_rng(0)
    timeline = StampTimeline(RATE, pieces)
    for number in range(200):
        pushed = 100 + number / 10 + random.uniform(0, 3e-4) + 0.015 * (number % 60 == 59)
        stamps = (pushed + np.arange(-199, 1) / RATE).tolist()
        for part in (stamps[:1], stamps[1:]):
            timeline.feed(np.zeros((len(part), 1)), part, pushed)
        assert sum(len(piece[0]) for piece in pieces) == 200 * (number + 1)
    assert not any(piece[1] for piece in pieces)
