"""What the ledger, and an interrupted run, tell the policy."""

import pytest

from rtripple.policy.standing import RunStanding
from support.policy import Bench


def test_the_days_allowance_is_spent_by_both_arms_and_can_be_renewed():
    bench = Bench(sham_share=0.5, sham_block=2)
    bench.policy.allow(1, 2, 0)
    bench.ripples(10, 20, 30)
    assert "24 hours" in bench.policy.hindrance(31)
    bench.policy.allow(31, 1, 0)
    outcomes = [what for _, what in bench.ripples(40, 50).outcomes()]
    assert sorted(outcomes[:2]) == ["sham", "trigger"]
    assert outcomes[2::2] == ["day-cap", "day-cap"] and outcomes[3] in ("sham", "trigger")
    assert [event.reason for event in bench.events].count("cannot-trigger") == 2


def test_another_runs_trigger_is_waited_out():
    bench = Bench()
    bench.policy.allow(1, 9, 100)
    assert bench.ripples(100, 101).outcomes() == [(100, "other-run"), (101, "trigger")]


@pytest.mark.parametrize("block", [None, 4])
@pytest.mark.parametrize("done", [1, 4, 7])
def test_the_arms_go_on_in_their_sequence(block, done):
    settings = {"sham_share": 0.5, "sham_block": block, "seed": 5}
    samples = range(10, 200, 10)
    whole, later = Bench(**settings).ripples(*samples), Bench(**settings)
    later.policy.go_on_from(1, RunStanding(triggers=done, assignments=done))
    assert later.ripples(*samples[done:]).outcomes() == whole.outcomes()[done:]


def test_the_lockout_and_the_caps_go_on():
    bench = Bench(lockout_ms=100, max_per_min=2, max_per_run=9)
    bench.policy.go_on_from(60, RunStanding(triggers=8, latest_triggers=[10, 50]))
    outcomes = [what for _, what in bench.ripples(149, 150, 60_011, 70_000).outcomes()]
    assert outcomes == ["lockout", "minute-cap", "trigger", "run-cap"]
