import pytest

from rtripple import Event, RtrippleError
from rtripple.config.trigger import TriggerConfig
from rtripple.policy.policy import Policy
from support.policy import Bench


def test_monitor_mode_cannot_be_armed_and_decides_nothing():
    bench = Bench(mode="monitor").ripples(100)
    assert not bench.policy.armed
    assert bench.outcomes() == []


def test_arming_waits_for_calibration_and_a_fault_cancels_it():
    for fault, kinds in ((False, ["armed"]), (True, ["disarmed"])):
        events = []
        policy = Policy(TriggerConfig(mode="live"), 1000, ["A"], events)
        policy.arm(0)
        assert not policy.armed
        if fault:
            policy.disarm(5, "source-lost")
        policy.consider([Event("calibrated", 9)], 9)
        assert [e.kind for e in events] == kinds


def test_only_chosen_channels_count():
    bench = Bench(channels=["h*"]).ripples(100, channel="C1").ripples(200, channel="H2")
    assert bench.outcomes() == [(100, "channel"), (200, "trigger")]


def test_n_of_m_needs_different_channels_within_the_window():
    bench = Bench(min_channels=2).ripples(100, 120).ripples(171, channel="H2").ripples(221)
    assert [what for _, what in bench.outcomes()] == ["coincidence"] * 3 + ["trigger"]


def test_groups_need_a_ripple_in_each():
    bench = Bench(groups=[["H*"], ["C1"]]).ripples(100).ripples(110, channel="H2")
    bench.ripples(120, 130, channel="C1")
    assert [what for _, what in bench.outcomes()] == ["coincidence"] * 2 + [
        "trigger",
        "coincidence",
    ]


def test_a_veto_lasts_through_its_event_and_a_while_after():
    bench = Bench(veto_channels=["V1"])
    bench.see("candidate", "V1", 100)
    bench.ripples(400).see("verdict", "V1", 500)
    assert bench.ripples(600, 601).outcomes() == [(400, "veto"), (600, "veto"), (601, "trigger")]


def test_a_dead_veto_channel_vetoes():
    bench = Bench(veto_channels=["V1"])
    bench.see("channel", "V1", 100, reason="flat")
    bench.ripples(900).see("channel", "V1", 1000, reason="recovered")
    assert bench.ripples(1100).outcomes() == [(900, "veto"), (1100, "trigger")]


def test_windows_follow_markers_and_each_has_its_cap():
    bench = Bench(windows=[{"open": "recall*", "close": ["rest", 9], "max_triggers": 1}])
    bench.ripples(50).mark("Recall 1", 100).ripples(150).mark("recall 1", 160).ripples(170)
    bench.mark("9", 200).ripples(250).mark("recall 2", 300).ripples(350)
    assert [what for _, what in bench.outcomes()] == [
        "window",
        "trigger",
        "window-cap",
        "window",
        "trigger",
    ]


def test_a_window_can_close_by_itself():
    bench = Bench(windows=[{"open": "go", "max_duration_s": 1}]).mark("go", 100)
    assert bench.ripples(1099, 1100).outcomes() == [(1099, "trigger"), (1100, "window")]


def test_the_lockout_counts_from_the_end_of_the_train():
    bench = Bench(train_ms=500, lockout_ms=1000).ripples(100, 1599, 1600)
    assert bench.outcomes() == [(100, "trigger"), (1599, "lockout"), (1600, "trigger")]


def test_caps_for_a_minute_and_a_run():
    bench = Bench(max_per_min=2, max_per_run=3).ripples(100, 200, 60_100, 60_101, 200_000)
    assert [what for _, what in bench.outcomes()][2:] == ["minute-cap", "trigger", "run-cap"]


def test_shams_follow_the_seed_and_the_share():
    def kinds(**settings):
        bench = Bench(
            sham_share=0.3, max_per_min=1000, max_ripples_per_min=1000, blank_ms=0, **settings
        )
        return [what for _, what in bench.ripples(*range(100, 40_100, 100)).outcomes()]

    assert kinds(seed=1) == kinds(seed=1, jitter_ms=50) != kinds(seed=2)
    assert kinds(seed=1).count("sham") == pytest.approx(120, abs=30)


def test_a_delay_is_kept_and_jitter_stays_in_its_range():
    assert Bench(delay_ms=250).ripples(100, 200).outcomes() == [(200, "pending"), (350, "trigger")]
    bench = Bench(delay_ms=100, jitter_ms=200).ripples(*range(5000, 200_000, 5000))
    waits = [sample % 5000 for sample, _ in bench.outcomes()]
    assert 100 <= min(waits) < 130 < 270 < max(waits) <= 300


@pytest.mark.parametrize("reason", ["disarmed", "gap", "window", "stale"])
def test_a_delayed_trigger_is_checked_again_when_it_is_due(reason):
    bench = (
        Bench(delay_ms=250, windows=[{"open": "go", "close": "stop"}]).mark("go", 1).ripples(100)
    )
    policy = bench.policy
    {
        "disarmed": lambda: (policy.disarm(200, "operator"), policy.arm(201)),
        "gap": lambda: policy.gap(200, 1),
        "window": lambda: bench.mark("stop", 200),
        "stale": lambda: setattr(policy, "stale_until", 400),
    }[reason]()
    assert [what for _, what in bench.outcomes()] == [reason]


def test_away_triggers_match_the_rate_and_avoid_ripples():
    ripples = [start + lag for start in range(1000, 300_000, 7000) for lag in (0, 300, 1500)]
    usual, away = (
        [
            at
            for at, what in Bench(timing=timing, lockout_ms=1000).ripples(*ripples).outcomes()
            if what == "trigger"
        ]
        for timing in ("ripple", "away")
    )
    assert len(away) == len(usual) > 50
    assert not any(0 <= trigger - ripple < 500 for trigger in away for ripple in ripples)


@pytest.mark.parametrize(
    "settings",
    [
        {"min_channels": 5},
        {"channels": ["V1"], "veto_channels": ["V1"]},
        {"groups": [["H*"], ["H1"]]},
    ],
)
def test_a_rule_that_makes_no_sense_is_refused(settings):
    with pytest.raises(RtrippleError, match="trigger"):
        Bench(**settings)
