"""When a run sends, and when it must not."""

import os
import time
from contextlib import closing

import numpy as np
import pytest

from rtripple import Engine, RtrippleError
from rtripple.cli.replay import replay
from support import needs_posix, table, wait_for
from support.live import RealTimeRig, Rig, Terminal, add_ripple, logged, reasons


@pytest.fixture
def box():
    pytest.importorskip("serial")
    with closing(Terminal()) as terminal:
        yield terminal


def _serial(box, **more):
    return [{"kind": "serial", "port": box.name, "profile": "arduino", **more}]


@pytest.mark.parametrize(
    ("mode", "arm", "outcome"),
    [("live", False, ["withheld"]), ("sham", True, ["sham"]), ("monitor", True, [])],
)
def test_nothing_is_sent_when_disarmed_in_sham_or_in_monitor_mode(
    tmp_path, box, mode, arm, outcome
):
    called = []
    with RealTimeRig(tmp_path, trigger={"mode": mode}, outputs=_serial(box)) as rig:
        rig.start(arm=arm, on_trigger=called.append).calibrate()
        rig.ripple()
        rig.finish()
        assert rig.heard() == called == []
    assert set(box.seen()) == {0}
    decided = logged(rig.folder, "ripple", "withheld", "sham", "trigger")
    assert [event.kind for event in decided] == ["ripple", *outcome]


def test_every_output_gets_a_trigger_and_a_replay_touches_none(tmp_path, box):
    called = []
    with RealTimeRig(tmp_path, outputs=_serial(box)) as rig:
        rig.start(on_trigger=called.append).calibrate()
        rig.ripple()
        wait_for(lambda: called and box.seen() == b"\0\1\0")
        rig.finish()
        wait_for(lambda: box.seen() == b"\0\1\0\0")
        replay(rig.folder, tmp_path / "again")
        assert rig.heard() == [1]
    assert box.seen() == b"\0\1\0\0"
    assert len(table(tmp_path / "again", "trigger")) == 1
    (trigger,) = logged(rig.folder, "trigger")
    assert (called[0].id, called[0].sample, called[0].channel) == (1, trigger.sample, "A1")
    assert called[0].expires - called[0].time == pytest.approx(20)


def test_a_trigger_is_not_sent_if_its_own_block_goes_on_to_disarm(tmp_path):
    with Rig(tmp_path) as rig:
        rig.start().calibrate()
        block = add_ripple(rig.block(3), 0.5)
        block[-2000:] = np.nan
        rig.feed(block)
        rig.finish()
        assert not rig.heard()
    assert reasons(rig.folder, "disarmed") == ["no-usable-channel"]
    assert reasons(rig.folder, "unsent") == ["disarmed"]
    assert "Unsent: 1 (1 disarmed)." in rig.run.summary()


def test_an_unplugged_box_disarms_and_bars_arming(tmp_path, box):
    link = tmp_path / "port"  # so that reopening never finds another program's terminal
    link.symlink_to(box.name)
    with RealTimeRig(tmp_path, outputs=_serial(box, port=str(link))) as rig:
        rig.start().calibrate()
        link.unlink()
        box.close()
        rig.await_event("disarmed", "output")
        with pytest.raises(RtrippleError, match=r"Cannot arm\. serial"):
            rig.operator.arm()
        rig.ripple()
        assert not rig.heard()


def test_a_callback_that_raises_disarms_until_an_operator_arms(tmp_path):
    with Rig(tmp_path) as rig:
        rig.start(on_trigger=lambda trigger: 1 / 0).calibrate()
        rig.ripple()
        assert "ZeroDivisionError" in rig.await_event("fault", "output").value
        rig.ripple()
        assert rig.heard() == [1]
        rig.rearm()


def test_performance_options_that_are_refused_only_warn(tmp_path, monkeypatch):
    needs_posix()

    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(os, "setpriority", refuse)
    with Rig(tmp_path, performance={"cpu": 100_000, "priority": True, "busy_poll": True}) as rig:
        rig.start().calibrate()
        rig.ripple()
        rig.finish()
        assert rig.heard() == [1]
    assert reasons(rig.folder, "warning").count("performance") == 2


def test_a_trigger_that_expires_on_its_way_is_not_sent(tmp_path, monkeypatch):
    process = Engine.process

    def slowly(engine, block):
        events = process(engine, block)
        time.sleep(1.2 * any(event.kind == "trigger" for event in events))
        return events

    monkeypatch.setattr(Engine, "process", slowly)
    with Rig(tmp_path, trigger={"max_age_ms": 1000}) as rig:
        rig.start().calibrate()
        wait_for(lambda: rig.ripple() or logged(rig.folder, "trigger"))
        rig.finish()
        assert not rig.heard()
    assert set(reasons(rig.folder, "unsent")) == {"expired"}


def test_a_playback_drives_no_hardware(tmp_path, box):
    with Rig(tmp_path, outputs=_serial(box)) as rig, pytest.raises(RtrippleError, match="playback"):
        rig.start()
    assert set(box.seen()) == {0} and not rig.folder.exists()
    with Rig(tmp_path, outputs=_serial(box), trigger={"mode": "sham"}) as rig:
        rig.start().await_event("warning", "playback")


def test_the_first_rules_cannot_run_live(tmp_path):
    with Rig(tmp_path, rules=1) as rig, pytest.raises(RtrippleError, match="no seizure guard"):
        rig.start()


@pytest.mark.parametrize(("channels", "warnings"), [([], 1), (["A1"], 0)])
def test_a_run_in_which_every_channel_can_trigger_warns(tmp_path, channels, warnings):
    with Rig(tmp_path, trigger={"channels": channels}) as rig:
        rig.start().finish()
    assert reasons(rig.folder, "warning").count("every-channel") == warnings
