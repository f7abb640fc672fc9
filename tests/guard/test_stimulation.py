"""What the guard makes of the trains: afterdischarges, both arms, and the time that they hide."""

import numpy as np
import pytest

from support.engine import RATE, add, burst, engine_for, noise, of, run
from support.seizure import GUARD_ALONE, ONSETS, reasons, rhythm, spikes, times

BRIEF = {"spikes": spikes(500, 6)[:2400], "fast": rhythm(60, 90, 90)[:1400]}
RIPPLES_S = np.array([30, 43, 56, 69])


def answered(wave, delay_s, ripples_s=RIPPLES_S, answers=RIPPLES_S[:3], **trigger):
    signal = add(add(noise(72, 2), burst(uv=50), ripples_s), wave, answers + delay_s, 1)
    return run(signal, arm=True, trigger=GUARD_ALONE | trigger, montage={"channels": ["A1"]})


def holding(events):
    return [
        (e.kind, e.sample, e.channel, e.reason) for e in events if e.kind in ("hold", "released")
    ]


@pytest.mark.parametrize("name", BRIEF)
def test_brief_discharges_that_keep_following_real_triggers_disarm(name):
    real, sham = answered(BRIEF[name], 0.3), answered(BRIEF[name], 0.3, mode="sham")
    assert reasons(real, "disarmed") == ["afterdischarge"] and 56 < times(real, "disarmed")[0] < 60
    assert not of(sham, "disarmed") and not of(sham, "warning")
    assert len(holding(real)) == 6 and holding(real) == holding(sham)
    assert not of(answered(BRIEF[name], 0.3, sham_share=1), "disarmed")


@pytest.mark.parametrize("delay_s", [-0.6, 3], ids=["under way", "much later"])
def test_a_discharge_that_does_not_begin_with_the_train_is_no_afterdischarge(delay_s):
    events = answered(rhythm(60, 90, 90)[:2000], delay_s)
    assert len(of(events, "trigger")) == 4 and len(of(events, "hold")) == 3
    assert not of(events, "disarmed")


def test_discharges_after_a_few_of_many_triggers_only_hold():
    ripples_s = np.arange(12, 60, 2)
    events = answered(BRIEF["fast"], 0.3, ripples_s, ripples_s[[2, 11, 20]])
    assert len(of(events, "hold")) == 3 and not of(events, "disarmed")


@pytest.mark.parametrize(
    ("mode", "delay_s", "reason"),
    [
        ("live", 0.3, "afterdischarge"),
        ("sham", 0.3, "sustained-activity"),
        ("live", -0.5, "sustained-activity"),
    ],
)
def test_a_lasting_discharge_is_named_by_how_it_began(mode, delay_s, reason):
    events = answered(ONSETS["strong fast"][0], delay_s, answers=RIPPLES_S[:1], mode=mode)
    assert reasons(events, "disarmed") == [reason]


@pytest.mark.parametrize("name", ["weak fast", "weak beta", "weak theta", "fast spikes"])
@pytest.mark.parametrize(
    ("train_ms", "lockout_ms", "blank_ms"), [(500, 100, 250), (2000, 0, 50), (100, 0, 0)]
)
def test_long_trains_with_short_lockouts_do_not_hide_an_onset(name, train_ms, lockout_ms, blank_ms):
    wave, by_s = ONSETS[name]
    signal = add(noise(55, 2), burst(seconds=0.06, uv=60), np.arange(1, 54, 0.31))
    trigger = {"train_ms": train_ms, "lockout_ms": lockout_ms, "blank_ms": blank_ms}
    trigger |= {"max_per_min": 1000, "max_ripples_per_min": 60_000}
    events = run(
        add(signal, wave, 40, 1),
        arm=True,
        trigger=GUARD_ALONE | trigger,
        montage={"channels": ["A1"]},
        detector={"calibration_s": 30, "kind": "resonator"},
    )
    sent = times(events, "trigger")
    assert np.sum(sent < 40) >= 9 / (train_ms / 1000 + 0.7)
    assert sent.max() < 40 + by_s and of(events, "disarmed")


@pytest.mark.parametrize("seed", range(3))
def test_the_guard_gives_the_same_events_at_any_block_size(seed):
    random = np.random.default_rng(seed)
    signal = add(noise(30, 3, seed=seed), burst(uv=50), np.arange(7, 29, 0.45))
    for wave in BRIEF.values():
        add(signal, wave, random.uniform(8, 26, 2), random.integers(1, 3))
    settings = {"trigger": GUARD_ALONE | {"train_ms": 400, "lockout_ms": 0}}
    engine = engine_for(signal, **settings)
    events = engine.arm()
    for block in np.split(signal, np.sort(random.integers(0, 30 * RATE, 700))):
        events += engine.process(block)
    assert of(events, "hold") and events + engine.finish() == run(signal, arm=True, **settings)
