import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtripple.config.trigger import TriggerConfig
from rtripple.events import Event
from rtripple.runlog.searched import SearchedTime

HAPPENINGS = [
    *[("calibrated", None), ("command", "recalibrate"), ("gap", None), ("sham", None)],
    *[("channel", "flat"), ("channel", "recovered")],
]


@given(st.integers())
def test_searched_time_is_what_a_sample_by_sample_count_gives(seed):
    draw, end = random.Random(seed), 20_000
    searching, healthy = np.zeros(end, bool), np.ones(end, bool)
    unblanked, events, at = np.ones(end, bool), [], 0
    while (at := at + draw.choice([1, 50, 900])) < end - 1000:
        kind, reason = draw.choice(HAPPENINGS)
        events.append(Event(kind, at, "A" if kind == "channel" else None, reason, length=300))
        if kind in ("calibrated", "command"):
            searching[at:] = kind == "calibrated"
        elif kind == "channel":
            healthy[at:] = reason == "recovered"
        elif kind == "gap":
            unblanked[at : (at := at + 300)] = False
        else:
            unblanked[at + 1 : at + 431] = False
    searched, both = SearchedTime(1000, TriggerConfig()).add(events), searching & unblanked
    assert searched.seconds(end) == both.sum() / 1000
    assert sum(stop - start for start, stop in searched.spans(end)) == both.sum()
    if both.any():
        expected = 60_000 / (both.sum() + (both & healthy).sum())
        assert searched.per_min(1, end, 2) == pytest.approx(expected)
