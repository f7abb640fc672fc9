"""An operator sees what stopped a run, leaves a contact out, and marks; and all of it replays."""

import numpy as np

from rtripple.cli.replay import replay
from support import rtripple, table
from support.live import RATE, Rig, engine_events, logged, reasons

CONTACTS = ("A1", "B1", "C1")
SETTINGS = {"montage": {"channels": ["A1"]}, "guard": {"ignore": ["C1"]}}


def seizing(rig, seconds):
    block = rig.block(seconds)
    block[:, 1] += 400 * np.sin(2 * np.pi * 20 * np.arange(len(block)) / RATE)
    return block


def test_a_cause_is_kept_and_a_contact_is_left_out_across_a_resume(tmp_path):
    with Rig(tmp_path, CONTACTS, **SETTINGS) as rig:
        rig.start().calibrate()
        assert rig.status()["cause"] is None
        for block in np.split(np.vstack([rig.block(4), seizing(rig, 12)]), 32):
            rig.feed(block)
        reply, (frame,) = rig.operator.request({"command": "cause"})
        cause, shown = reply["cause"], np.frombuffer(frame, np.float32)
        assert (cause["kind"], cause["channel"]) == ("alarm", "B1")
        assert 1.9 < (cause["newest"] - cause["sample"]) / RATE < 2.6
        assert shown[:500].std() < 20 and 250 < shown[-500:].std() < 300

        assert "left out C1, B1" in rtripple("control", "leave-out", "B*").stdout
        rtripple("control", "take-back", "C1")
        rtripple("control", "mark", "lead B1 is loose")
        rig.feed(seizing(rig, 3))
        rig.rearm()
        rig.ripple()
        rig.finish()
        rig.amplifier.close()
        rig.start(resume=True).calibrate()
        rig.feed(seizing(rig, 12))
        assert rig.status()["left_out"] == ["B1"] and rig.status()["armed"]
        rig.operator.take_back("B1")
        rig.feed(seizing(rig, 12))
        rig.finish()
        assert len(rig.heard()) == 1
    assert reasons(rig.folder, "disarmed").count("sustained-activity") == 2
    assert [marker.value for marker in logged(rig.folder, "marker")] == ["lead B1 is loose"]
    assert len(table(rig.folder, "marker")) == 1
    replay(rig.folder, tmp_path / "again", chunk=173)
    assert engine_events(tmp_path / "again") == engine_events(rig.folder)
