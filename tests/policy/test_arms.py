from collections import Counter
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtripple import Config, Engine, RtrippleError, load_config
from rtripple.config import with_settings
from rtripple.monitor.blinding import blind_events
from support.policy import Bench

ON = {"name": "on", "timing": "ripple"}
LATE = {"name": "late", "timing": "delayed", "delay_ms": [400, 600]}
AWAY = {"name": "away", "timing": "away"}
YOKED = {"name": "yoked", "timing": "yoked", "intervals_s": [0.7, 0.3]}
SHAM = {"name": "sham", "timing": "sham"}
EVERY = [ON, LATE, AWAY, YOKED, SHAM]
MANY = {"max_per_min": 1000, "max_ripples_per_min": 60_000}
TRIALS = {"sham_by": "window", "windows": [{"open": "on", "close": "off"}]}


def of_kind(bench, *kinds):
    return [event for event in bench.events if event.kind in kinds]


def fired(bench):
    return [event.sample for event in of_kind(bench, "trigger", "sham")]


@given(seed=st.integers(0, 2**31))
def test_each_ripple_draws_an_arm_in_balanced_blocks_and_gets_its_timing(seed):
    arms = [ON | {"share": 2}, LATE, AWAY, YOKED, SHAM]
    bench = Bench(**MANY, arms=arms, seed=seed).ripples(*range(2000, 50_000, 2000))
    bench.outcomes()
    drawn, given = of_kind(bench, "assigned"), of_kind(bench, "trigger", "sham")
    names = [event.details["arm"] for event in drawn]
    block = {"on": 4, "late": 2, "away": 2, "yoked": 2, "sham": 2}
    assert Counter(names[:12]) == Counter(names[12:]) == block
    waits = {"on": (0, 0), "sham": (0, 0), "late": (400, 600), "away": (500, 1000)}
    yoked = []
    for draw, event in zip(drawn, given, strict=True):
        name, wait = draw.details["arm"], event.sample - draw.sample
        assert event.details == draw.details and (event.kind == "sham") == (name == "sham")
        if name == "yoked":
            yoked.append(wait)
        else:
            assert waits[name][0] <= wait <= waits[name][1]
    assert yoked == [700, 300, 700, 300]


def test_a_rehearsal_draws_the_same_arms_and_sends_nothing():
    live, rehearsal = (
        Bench(**MANY, arms=EVERY, mode=mode).ripples(*range(2000, 24_000, 2000))
        for mode in ("live", "sham")
    )
    assert not of_kind(rehearsal, "trigger")
    assert [(e.sample, e.details) for e in of_kind(rehearsal, "sham")] == [
        (e.sample, e.details) for e in of_kind(live, "trigger", "sham")
    ]


def test_a_yoked_arm_keeps_its_intervals_whatever_the_ripples_and_waits_while_disarmed():
    bench = Bench(**MANY, arms=[YOKED]).ripples(100, 800)
    bench.advance(1501)
    bench.policy.disarm(1501, "operator")
    bench.advance(9000)
    bench.policy.arm(9000)
    bench.advance(9600)
    assert fired(bench) == [701, 1001, 9200, 9500]
    assert [event.reason for event in of_kind(bench, "withheld")] == ["yoked"] * 2


def test_a_yoked_trigger_does_not_fall_due_in_a_gap():
    bench = Bench(**MANY, arms=[YOKED])
    bench.advance(690)
    bench.policy.gap(690, 50)
    bench.position = 740
    bench.advance(800)
    assert fired(bench) == [751]


@pytest.mark.parametrize(
    ("limit", "reason"),
    [({"lockout_ms": 500}, "lockout"), ({"max_per_run": 1}, "run-cap"), ({}, "hold")],
)
def test_a_yoked_trigger_meets_the_limits_and_the_guard(limit, reason):
    bench = Bench(**MANY, **limit, arms=[YOKED])
    if reason == "hold":
        bench.see("sign", "H1", 900, reason="rhythmic-spikes", details={"lasted_s": 0.1})
    bench.advance(1100)
    assert fired(bench) == [701]
    assert [(e.sample, e.reason) for e in of_kind(bench, "withheld")] == [(1001, reason)]


@given(seed=st.integers(0, 2**31))
def test_all_that_a_window_gives_is_of_its_own_arm(seed):
    bench = Bench(**MANY, **TRIALS, arms=EVERY, seed=seed, lockout_ms=100)
    for start in range(3000, 33_000, 3000):
        bench.mark("on", start).ripples(start + 200, start + 1500, start + 2950)
        bench.mark("off", start + 2990)
    bench.outcomes()
    arm, counts = None, Counter()
    for event in of_kind(bench, "assigned", "trigger", "sham"):
        if event.kind == "assigned":
            arm, opened = event.details["arm"], event.sample
        else:
            assert event.details["arm"] == arm and event.sample < opened + 2990
            counts[arm] += 1
    # A yoked one may fall in the lockout of the window before.
    counts["yoked"] += sum(e.details == {"arm": "yoked"} for e in of_kind(bench, "withheld"))
    assert (counts["on"], counts["sham"], counts["late"], counts["yoked"]) == (6, 6, 4, 11)
    assert all(later - earlier >= 100 for earlier, later in pairwise(fired(bench)))


@pytest.mark.parametrize(("needed", "outcome"), [(1, ("trigger", "H2")), (2, ("withheld", None))])
def test_a_yoked_trigger_needs_the_channels_that_a_ripple_would(needed, outcome):
    bench = Bench(arms=[YOKED], channels=["H1", "H2"], min_channels=needed)
    bench.see("channel", "H1", 100, reason="flat")
    bench.advance(800)
    assert [(e.kind, e.channel) for e in of_kind(bench, "trigger", "withheld")] == [outcome]


def test_a_waiting_trigger_is_dropped_if_its_channel_fails():
    bench = Bench(arms=[LATE]).ripples(100)
    bench.see("channel", "H1", 200, reason="railed")
    assert [reason for _, reason in bench.outcomes()] == ["bad-data"]


@pytest.mark.parametrize(
    ("limits", "cap"),
    [
        ({"max_per_run": 7}, "run-cap"),
        ({"max_per_min": 7}, "minute-cap"),
        ({"windows": [{"open": "on", "close": "off", "max_triggers": 7}]}, "window-cap"),
    ],
)
@given(seed=st.integers(0, 2**31))
def test_all_arms_share_one_lockout_and_each_cap(limits, cap, seed):
    bench = Bench(**MANY | limits, arms=EVERY, sham_block=5, seed=seed, lockout_ms=1500)
    bench.mark("on", 50).ripples(*range(100, 50_000, 1100))
    assert bench.outcomes()[-1][1] == cap and len(fired(bench)) == 7
    assert all(later - earlier >= 1500 for earlier, later in pairwise(fired(bench)))


@pytest.mark.parametrize(("arm", "reason"), [(LATE, "afterdischarge"), (SHAM, "rhythmic-spikes")])
def test_the_guard_knows_which_arm_gave_a_current(arm, reason):
    bench = Bench(arms=[arm]).ripples(100)
    bench.advance(1000)
    for details in {"lasted_s": 0, "ago_s": (1000 - fired(bench)[0]) / 1000}, {"lasted_s": 60}:
        bench.see("sign", "H1", 1000, reason="rhythmic-spikes", details=details)
    assert bench.policy.disarmed_because == reason


def test_an_arm_that_finds_no_pause_gives_way_to_the_others():
    bench = Bench(**MANY, arms=[ON, AWAY], sham_block=2).ripples(*range(100, 30_000, 100))
    assert "no-pause" in [event.reason for event in of_kind(bench, "withheld")]
    assert [event.details["arm"] for event in of_kind(bench, "trigger")][:2] == ["on", "on"]


def test_a_blind_monitor_sees_no_arm_and_no_ripple_to_time_a_trigger_by():
    bench = Bench(**MANY, arms=[ON, LATE, SHAM]).ripples(*range(1000, 7000, 300))
    assert bench.policy.has_mixed_timing and not Bench(arms=[ON, SHAM]).policy.has_mixed_timing
    seen = blind_events(bench.events, without_ripples=True)
    assert {event.kind for event in seen} == {"armed", "trigger"}
    assert not any(event.details or event.channel or event.value for event in seen)
    assert not any("arm" in event.details for event in blind_events(bench.events))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"trigger.arms": [ON, ON | {"name": "On "}]}, "two arms are called"),
        ({"trigger.arms": [ON, SHAM], "trigger.sham_share": 0.5}, "sham_share holds for a whole"),
        ({"trigger.arms": [ON, LATE, SHAM], "trigger.sham_block": 4}, "cannot hold each arm"),
        ({"trigger.arms": [ON | {"delay_ms": 5}]}, "go together"),
        ({"trigger.arms": [LATE | {"delay_ms": [9, 1]}]}, "swap them"),
        ({"trigger.arms": [AWAY | {"timing": "yoked"}]}, "one of yoke and intervals_s"),
        ({"trigger.arms": [SHAM | {"value": 2}]}, "has no value"),
        (
            {
                "trigger.arms": [ON | {"value": 256}],
                "outputs": [{"kind": "serial", "port": "x", "profile": "bbtk"}],
            },
            "too large for the serial output",
        ),
    ],
)
def test_arms_that_cannot_be_run_are_refused(settings, words):
    with pytest.raises(RtrippleError, match=words):
        with_settings(Config(), settings)


def test_a_yoke_is_found_beside_its_config_and_an_engine_says_that_it_cannot_read_it(tmp_path):
    (tmp_path / "c.toml").write_text('[[trigger.arms]]\nname="y"\ntiming="yoked"\nyoke="day1"')
    config = load_config(tmp_path / "c.toml")
    assert config.trigger.arms[0].yoke == tmp_path.resolve() / "day1"
    with pytest.raises(RtrippleError, match="intervals_s"):
        Engine(config, 1000, ["A1"])
