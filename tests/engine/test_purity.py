"""The same input gives the same events, and the future changes no decision."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.engine import add, burst, engine_for, noise, of, spike

LOOP = {"mode": "live", "delay_ms": 7, "jitter_ms": 20, "sham_share": 0.3, "lockout_ms": 200}
CASES = [
    (1000, {"trigger": LOOP, "montage": {"reference": "average"}}),
    (6000, {"trigger": LOOP, "montage": {"reference": "bipolar"}}),
    (2000, {"trigger": LOOP, "detector": {"kind": "resonator"}}),
    (512, {"trigger": LOOP, "detector": {"kind": "classic", "threshold_sd": 4, "min_cycles": 2}}),
]


@cache
def eventful(rate):
    signal = noise(12, 4, rate)
    signal += (
        200 * np.sin(2 * np.pi * 50.02 * np.arange(len(signal))[:, None] / rate) * [1, 2, 3, 4]
    )
    add(signal, burst(rate=rate, uv=50), np.arange(6.5, 11.5, 0.7), 0, rate)
    add(signal, spike(rate=rate), [2, 7, 9.1], 2, rate)
    signal[round(9.5 * rate) : round(9.6 * rate), 3] = np.nan
    return signal


def feed(rate, sections, sizes, signal=None):
    signal = eventful(rate) if signal is None else signal
    engine = engine_for(signal, rate, **sections)
    events = engine.arm() + engine.mark("ahead", 8 * rate)
    for part in np.split(signal, [8 * rate + 1]):
        edges = np.cumsum(np.resize(sizes, len(part)))
        for block in np.split(part, edges[edges < len(part)]):
            events += engine.process(block)
        events += engine.gap(5)
    return events + engine.finish()


@pytest.mark.parametrize(("rate", "sections"), CASES)
@settings(max_examples=6)
@given(sizes=st.lists(st.sampled_from([1, 2, 3, 7, 20, 64, 333, 5000]), min_size=1, max_size=5))
def test_block_size_never_changes_the_events(rate, sections, sizes):
    whole = feed(rate, sections, [10**6])
    assert {"ripple", "rejected", "verdict", "trigger", "channel"} <= {e.kind for e in whole}
    assert feed(rate, sections, sizes) == whole


@pytest.mark.parametrize(("rate", "sections"), CASES)
@settings(max_examples=8)
@given(pick=st.integers(0, 1000), future=st.sampled_from([0, 1e4, np.nan, "noise"]))
def test_samples_after_a_decision_never_change_it(rate, sections, pick, future):
    events = feed(rate, sections, [10**6])
    decisions = [e for e in events if e.kind in ("ripple", "rejected", "trigger", "sham")]
    last = decisions[pick % len(decisions)].sample
    changed = eventful(rate).copy()
    row = last + 1 - 5 * (last > 8 * rate)
    changed[row:] = 50 * noise(12, 4, rate, seed=1)[row:] if future == "noise" else future
    before, after = (
        [e for e in run if e.sample <= last]
        for run in (events, feed(rate, sections, [10**6], changed))
    )
    assert before == after


def test_any_real_dtype_or_layout_gives_the_same_events():
    signal = add(noise(9, 2), burst(), [7, 8]).round()
    forms = [signal, signal.astype(np.int16), np.asfortranarray(signal, float), signal.tolist()]
    results = [engine_for(signal).process(form) for form in forms]
    assert len(of(results[0], "ripple")) == 2
    assert all(result == results[0] for result in results)


def test_a_channel_does_not_depend_on_its_place_among_many():
    alone = add(noise(9), burst(), [7, 8])
    crowd = noise(9, 300, seed=1)
    crowd[:, 290] = alone[:, 0]
    found = [
        [
            e.sample
            for e in of(engine_for(signal, mains={"hz": "off"}).process(signal), "ripple", name)
        ]
        for signal, name in ((alone, "A1"), (crowd, "A291"))
    ]
    # Channels are calibrated in turn, each on slightly different stretches.
    assert len(found[0]) == 2
    assert found[1] == pytest.approx(found[0], abs=5)
