"""Runs at real speed, and streams that are not."""

import time

import numpy as np
import pytest

from rtripple import Config, MarkerPublisher
from rtripple.cli.replay import replay
from rtripple.config.trigger import TriggerConfig
from rtripple.control.wording import status_line
from rtripple.live.last_check import LastCheck
from rtripple.policy.limits import TriggerLimits
from rtripple.runlog.records import read_records
from support import free_address, wait_for
from support.live import RATE, RealTimeRig, Rig, add_ripple, engine_events, logged, reasons

DEFAULT_LIMITS = Config().trigger.model_dump() | {"mode": "live"}


def ripples(rig, seconds, every_s=0.5):
    block = rig.block(seconds)
    for at_s in np.arange(0.25, seconds, every_s):
        add_ripple(block, at_s)
    return block


def sent_at(folder):
    return np.array([r["host_time"] for r in read_records(folder) if r["kind"] == "sent"])


def test_with_the_default_limits_it_triggers_no_faster_than_its_lockout_and_replays(tmp_path):
    with RealTimeRig(tmp_path, trigger=DEFAULT_LIMITS, detector={"kind": "resonator"}) as rig:
        rig.launch().calibrate()
        wait_for(lambda: rig.feed(ripples(rig, 2)) or len(rig.heard()) >= 3)
        rig.child.terminate()
        rig.child.wait(60)
    assert not logged(rig.folder, "fault") and "lockout" in reasons(rig.folder, "withheld")
    assert np.diff(sent_at(rig.folder)).min() >= 1.1
    replay(rig.folder, tmp_path / "again")
    assert engine_events(tmp_path / "again") == engine_events(rig.folder)


def test_the_last_check_holds_the_lockout_when_the_engine_does_not(tmp_path, monkeypatch):
    def forgetful(limits, sample):
        limits.total += 1

    monkeypatch.setattr(TriggerLimits, "count_trigger", forgetful)
    with RealTimeRig(tmp_path, trigger={"lockout_ms": 1000}, detector={"kind": "resonator"}) as rig:
        rig.start().calibrate()
        rig.feed(ripples(rig, 2.5))
        rig.finish()
    assert "lockout" in reasons(rig.folder, "unsent") and "lockout" not in reasons(
        rig.folder, "withheld"
    )
    assert np.diff(sent_at(rig.folder)).min() >= 1.1


def test_the_last_checks_caps():
    check, said = LastCheck(TriggerConfig(max_per_min=3, max_per_run=5)), []
    for now in (0, 1, 2, 4, 6, 60, 60.5, 63, 200):
        said.append(check.objection(now))
        if said[-1] is None:
            check.count(now)
    assert said == [None, "lockout", None, None, "minute-cap", "minute-cap", None, None, "run-cap"]


def test_a_computer_that_has_slept_sends_nothing_and_disarms(tmp_path, monkeypatch):
    with Rig(tmp_path) as rig:
        rig.start().calibrate()
        check, wall_clock = LastCheck(TriggerConfig()), time.time
        monkeypatch.setattr(time, "time", lambda: wall_clock() + 8)
        assert check.objection(0) == "slept"
        rig.await_event("disarmed", "slept")
        rig.rearm()
        rig.ripple()
        assert rig.heard() == [1]


def test_a_backlog_that_looks_fresh_is_a_fault_and_sends_nothing(tmp_path):
    with RealTimeRig(tmp_path) as rig:
        rig.start().calibrate()
        wait_for(lambda: rig.status()["armed"] and not rig.status()["hindrance"])
        rig.leap(add_ripple(ripples(rig, 8, every_s=1.5), 0.1))
        rig.await_event("disarmed", "clock-leap")
        wait_for(lambda: len(logged(rig.folder, "withheld")) >= 5)
        assert not rig.heard()


def test_fast_playback_is_never_guessed(tmp_path):
    with RealTimeRig(tmp_path) as rig:
        rig.speed = 2
        rig.start().await_event("fault", "clock-leap")
        rig.calibrate()
        rig.rearm()
        rig.feed(ripples(rig, 4))
        assert not rig.heard() and not rig.status()["armed"]


def test_stamps_that_step_back_disarm_and_the_run_can_go_on(tmp_path):
    with RealTimeRig(tmp_path, trigger={"max_age_ms": 400}) as rig:
        rig.start().calibrate()
        wait_for(lambda: rig.status()["armed"] and not rig.status()["hindrance"])
        rig.stamp_offset_s = -0.6
        wait_for(lambda: "CANNOT TRIGGER: samples are" in status_line(rig.status()))
        rig.await_event("disarmed", "clock-reset")
        rig.rearm()
        wait_for(lambda: rig.ripple() or rig.heard())


def test_a_blocks_old_samples_are_not_as_fresh_as_its_newest(tmp_path):
    class SlowBlocks(RealTimeRig):
        _BLOCK = RATE // 2

    with SlowBlocks(tmp_path, trigger={"max_age_ms": 300}) as rig:
        rig.start().calibrate()
        wait_for(lambda: not rig.status()["hindrance"])
        rig.feed(add_ripple(rig.block(0.5), 0.1))
        assert wait_for(lambda: reasons(rig.folder, "withheld")) == ["stale"] and not rig.heard()


def gated_by(address):
    window = {"open": "go", "close": "stop"}
    return {"markers": [{"kind": "zmq", "address": address}], "trigger": {"windows": [window]}}


@pytest.mark.parametrize(
    "stamp", [time.time, lambda: time.monotonic() - 1000], ids=["future", "past"]
)
def test_a_marker_on_another_clock_closes_the_window_and_opens_none(tmp_path, stamp):
    address = free_address()
    with RealTimeRig(tmp_path, **gated_by(address)) as rig, MarkerPublisher(address) as task:
        rig.start().calibrate()
        task.wait_for_consumer(60)
        task.mark("go")
        wait_for(lambda: rig.status()["window_open"])
        task.mark("go", time=stamp())
        rig.await_event("warning", "marker-unplaced")
        assert rig.await_event("marker", "unplaced").sample < 20 * RATE
        rig.ripple()
        assert not rig.heard() and rig.status()["hindrance"] == "no task window is open"


def test_a_marker_that_cannot_be_read_closes_the_window(tmp_path):
    address = free_address()
    with Rig(tmp_path, **gated_by(address)) as rig, MarkerPublisher(address) as task:
        rig.start().calibrate()
        task.wait_for_consumer(60)
        task.mark("go", sample=10)
        wait_for(lambda: rig.status()["window_open"])
        task._send(b'{"type": "marker", "text": "stop"')
        rig.await_event("disarmed", "malformed")
        assert not rig.operator.arm()["window_open"]


def test_so_does_one_that_came_with_the_signal(tmp_path):
    with Rig(tmp_path, trigger={"windows": [{"open": "go", "close": "stop"}]}) as rig:
        rig.start().calibrate()
        rig.amplifier.mark("go", sample=10)
        wait_for(lambda: rig.status()["window_open"])
        rig.amplifier._send(b'{"type": "marker", "text": "stop"')
        rig.await_event("disarmed", "malformed")
        assert not rig.operator.arm()["window_open"]


@pytest.mark.parametrize("unblanked", [False, True])
def test_a_watcher_can_see_the_true_signal_during_blanking(tmp_path, unblanked):
    with Rig(tmp_path) as rig:
        rig.start().calibrate()
        rig.feed(add_ripple(rig.block(), 0.8))
        request = {"command": "watch", "channels": ["B1"], "unblanked": unblanked}
        steps = np.frombuffer(rig.operator.request(request)[1][1], np.float32)
        assert rig.heard() == [1] and (steps[-200:].std() > 1) == unblanked
