"""The window shows what caused a hold, even on a contact that is neither drawn nor searched."""

import numpy as np

from rtripple.monitor.link import RunLink
from support import wait_for
from support.live import RATE, Rig
from support.monitor import application

APPLICATION = application()

from rtripple.monitor.window import MonitorWindow  # noqa: E402

MARKUP = "<b>B</b>1"


def until(condition):
    return wait_for(lambda: APPLICATION.processEvents() or condition())


def test_the_cause_is_drawn_and_its_contact_can_be_left_out_and_taken_back(tmp_path):
    with Rig(tmp_path, ("A1", MARKUP), montage={"channels": ["A1"]}) as rig:
        rig.start().calibrate()
        window = MonitorWindow(rig.enter_context(RunLink(rig.folder, None, blind=False)))
        rig.callback(window.close)
        window.show()
        assert not window.cause.isVisible()
        block = rig.block(6)
        block[-3000:, 1] += 400 * np.sin(2 * np.pi * 20 * np.arange(3000) / RATE)
        rig.feed(block)
        until(window.cause.isVisible)
        assert window.cause.title.text().startswith(f"Last hold: {MARKUP} at 0:10.")
        seconds, microvolts = window.cause.curve.getData()
        assert microvolts[seconds < -2].std() < 20 and microvolts[seconds > -0.5].std() > 250

        window.cause.leave_out_button.click()
        assert "will not see a seizure" in window.controls.message.text()
        assert not rig.status()["left_out"]
        window.controls.yes_button.click()
        until(lambda: window.cause.left_out.currentText() == MARKUP)
        assert rig.status()["left_out"] == [MARKUP]
        window.cause.take_back_button.click()
        until(lambda: not rig.status()["left_out"])
