"""Neither the blind window, the terminal nor a blind review shows a trigger's arm."""

import numpy as np
import pytest

from rtripple.cli.control import Action, control
from rtripple.monitor.link import RunLink
from rtripple.study.review.opening import Review
from support import wait_for
from support.live import Rig, logged
from support.monitor import application

APPLICATION = application()

from PySide6.QtWidgets import QLabel  # noqa: E402

from rtripple.monitor.window import MonitorWindow  # noqa: E402

ARMS = [
    {"name": "prompt", "timing": "ripple"},
    {"name": "tardy", "timing": "delayed", "delay_ms": [200, 300]},
]


def test_arms_that_differ_in_timing_look_alike(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("QT_QPA_PLATFORM", "nonesuch")  # the window is opened here instead
    trigger = {"mode": "sham", "arms": ARMS, "sham_block": 2, "blank_ms": 100, "train_ms": 0}
    with Rig(tmp_path, trigger=trigger) as rig:
        rig.launch("--blind").calibrate()
        rig.ripple(), rig.ripple(), rig.feed(rig.block(2))
        with RunLink(rig.folder, None, blind=True) as link:
            window = MonitorWindow(link)
            shown, rate = window.readouts.values, window.channels.cells["A1"][1]
            wait_for(lambda: APPLICATION.processEvents() or rate.text())
            assert shown["Triggers in run"].text().startswith("2 /")
            assert shown["Ripples"].text() == rate.text() == "hidden"
            text = "\n".join(label.text() for label in window.findChildren(QLabel))
            assert window.last_ripple.isHidden() and "withheld" not in text
            window.close()
        for as_json in False, True:
            control(Action.status, run=str(rig.folder), as_json=as_json)
        asked = capsys.readouterr().out.replace(str(tmp_path), "").lower()
        assert "triggers 2/" in asked
        assert not [word for word in ("sham", "| ripples", '"ripple"', '"sent"') if word in asked]
        rig.child.terminate()
        terminal = rig.child.communicate(timeout=120)[0].replace(str(tmp_path), "").lower()
    assert "triggers 2/" in terminal
    assert not [word for word in ("sham", "prompt", "tardy", "| ripples") if word in terminal]
    assert {event.details["arm"] for event in logged(rig.folder, "sham")} == {"prompt", "tardy"}
    with Review(rig.folder, "triggers", hide_arm=True).opened() as desk:
        decided_s = np.array([[item.decided_s] for item in desk.queue])
        assert desk.scenes.hidden - decided_s == pytest.approx(np.array([[0, 0.55]] * 2), abs=1e-3)
