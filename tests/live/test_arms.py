import numpy as np
import pytest

from rtripple import RtrippleError, TriggerListener, load_run, replay
from rtripple.runlog.folder import open_run
from rtripple.runlog.yoking import with_yoked_intervals
from support import free_address, table
from support.live import RATE, Rig, engine_events, live_config, logged

ARMS = [
    {"name": "site A", "timing": "ripple"},
    {"name": "site B", "timing": "delayed", "delay_ms": [100, 200], "value": 4},
    {"name": "sham", "timing": "sham"},
]


def test_arms_send_their_values_stay_balanced_over_a_resumption_and_can_be_yoked(tmp_path):
    address = free_address()
    output = {"kind": "zmq", "address": address}
    with Rig(
        tmp_path / "a", trigger={"arms": ARMS, "blank_ms": 50, "seed": 1}, outputs=[output]
    ) as rig:
        listener = rig.enter_context(TriggerListener(address))
        rig.launch().calibrate()
        for _ in range(4):
            rig.ripple()
        sent = logged(rig.folder, "trigger")
        values = {t.id: t.value for t in (listener.receive(30) for _ in sent)}
        assert values == {e.id: {"site A": None, "site B": 4}[e.details["arm"]] for e in sent}
        rig.kill()
        rig.resume("--arm")
        rig.calibrate()
        for _ in range(2):
            rig.ripple()
        rig.child.terminate()
        rig.child.wait(60)
    arms = [event.details["arm"] for event in logged(rig.folder, "trigger", "sham")]
    assert sorted(arms) == ["sham", "sham", "site A", "site A", "site B", "site B"]
    assert [row["arm"] for row in table(rig.folder) if row["trial_type"] == "assigned"] == arms
    replay(rig.folder, out=tmp_path / "again")
    assert engine_events(tmp_path / "again") == engine_events(rig.folder)

    arm = {"name": "yoked", "timing": "yoked", "yoke": rig.folder}
    with Rig(tmp_path / "b", trigger={"arms": [arm], "blank_ms": 50}) as yoked:
        yoked.start().calibrate()
        for _ in range(7):
            yoked.feed(yoked.block())
        yoked.finish()
        assert yoked.heard()[:4] == [1, 2, 3, 4]
    first, second = ([e.sample for e in logged(r.folder, "trigger", "sham")] for r in (rig, yoked))
    assert np.diff(second[:4]) == pytest.approx(np.diff(first[:4]), abs=RATE * 1e-4)
    assert open_run(yoked.folder).config.trigger.arms[0].yoke is None
    assert load_run(yoked.folder).triggers["detection"].isna().all()
    with yoked:
        yoked.start(resume=True).finish()  # with the config that names the earlier run


def test_a_resumed_yoke_goes_on_with_its_own_next_interval(tmp_path):
    intervals = [0.1, 0.2, 0.3, 0.4, 0.5]
    arms = [{"name": "yoked", "timing": "yoked", "intervals_s": intervals}, ARMS[2]]
    with Rig(tmp_path, trigger={"arms": arms, "sham_block": 2, "blank_ms": 50}) as rig:
        for part in range(3):
            rig.start(resume=part > 0).calibrate()
            rig.ripple()
            rig.ripple()
            rig.finish()
            rig.amplifier.close()
    drawn = [e.sample for e in logged(rig.folder, "assigned") if e.value == "trigger"]
    waits = np.subtract([event.sample for event in logged(rig.folder, "trigger")], drawn)
    assert waits / RATE == pytest.approx(intervals[:3])
    replay(rig.folder, out=tmp_path / "again")
    assert engine_events(tmp_path / "again") == engine_events(rig.folder)


def test_a_yoke_that_is_no_run_is_named(tmp_path):
    config = live_config(trigger={"arms": [{"name": "y", "timing": "yoked", "yoke": tmp_path}]})
    with pytest.raises(RtrippleError, match="Cannot yoke the arm 'y'"):
        with_yoked_intervals(config)
