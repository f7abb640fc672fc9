"""The window, offscreen, on a real run."""

import math
import signal
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from rtripple import ControlClient, MarkerPublisher, RtrippleError
from rtripple.events import Event
from rtripple.monitor.histogram import REACH_S
from rtripple.monitor.knowledge import Knowledge
from rtripple.monitor.link import RunLink
from rtripple.runlog.records import read_header, read_records
from rtripple_sim.bench.monitor import played_run
from support import free_address, wait_for
from support.live import Rig
from support.monitor import application, busy_recording, settings

APPLICATION = application()

from PySide6.QtCore import Qt  # noqa: E402
from PySide6.QtTest import QTest  # noqa: E402
from PySide6.QtWidgets import QLabel  # noqa: E402

from rtripple.monitor.window import MonitorWindow  # noqa: E402

MARKUP = "<b>LH2</b>"
CHANNELS = ("LH1", MARKUP, "LH3", "RH1")


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    return busy_recording(tmp_path_factory.mktemp("signal") / "signal.edf", CHANNELS)


@pytest.fixture(scope="module")
def task():
    with MarkerPublisher(free_address()) as publisher:
        yield publisher


@pytest.fixture(scope="module")
def played(recording, task):
    options = settings(mode="live", sham_share=0.5)
    options += ["--set", f'markers=[{{kind="zmq", address="{task.address}"}}]']
    with ExitStack() as stack:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("XDG_RUNTIME_DIR", str(recording.parent))
            running = stack.enter_context(played_run(recording, recording.parent / "run", options))
        yield running


@pytest.fixture
def address(played):
    return read_header(played.folder)["control"]


@pytest.fixture
def client(address):
    with ControlClient(address, timeout_s=30) as made:
        wait_for(lambda: made.status()["calibrated"])
        made.disarm()
        yield made


@pytest.fixture
def window(address, client):
    with opened(address) as made:
        shows(made, "DISARMED")
        yield made


@contextmanager
def opened(address, blind=False):
    with RunLink(address, None, blind=blind) as link:
        link.choose(["LH1", MARKUP])
        made = MonitorWindow(link)
        made.show()
        try:
            yield made
        finally:
            made.close()


@contextmanager
def frozen(process):
    process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        process.send_signal(signal.SIGCONT)


def until(condition):
    return wait_for(lambda: APPLICATION.processEvents() or condition())


def shows(window, words):
    until(lambda: window.banner.words.text().startswith(words))


def click(button):
    until(lambda: button.isEnabled() and button.isVisible())
    QTest.mouseClick(button, Qt.MouseButton.LeftButton)


def logged(played, kind):
    return [record for record in read_records(played.folder) if record["kind"] == kind]


def all_text(window):
    labels = [label.text() for label in window.findChildren(QLabel)]
    return "\n".join([*labels, window.log.toPlainText(), window.windowTitle()])


def test_arming_needs_a_confirmation(window, client):
    click(window.controls.arm_button)
    assert "send triggers" in window.controls.message.text()
    click(window.controls.cancel_button)
    window.controls.yes_button.click()
    window.controls.note.setText("after the cancelled arm")
    QTest.keyClick(window.controls.note, Qt.Key.Key_Return)
    until(lambda: "after the cancelled arm" in window.log.toPlainText())
    assert not client.status()["armed"]
    click(window.controls.arm_button)
    click(window.controls.yes_button)
    shows(window, "ARMED")
    assert client.status()["armed"]


@pytest.mark.parametrize("focus", ["window", "note", "open list"])
def test_one_key_disarms_wherever_the_focus_is(window, client, focus):
    client.arm()
    shows(window, "ARMED")
    target = window if focus == "window" else window.controls.note
    if focus == "open list":
        window.controls.unit.showPopup()
        target = window.controls.unit.view()
    QTest.keyClick(target, Qt.Key.Key_Escape)
    shows(window, "DISARMED (operator)")
    assert not client.status()["armed"]


def test_the_threshold_is_set_in_each_unit_and_a_refusal_is_shown(window, client):
    controls = window.controls
    assert controls.unit.currentText() == "% chance"
    for unit, value, key, stored in (
        ("% chance", 55, "min_chance", 0.55),
        ("SD (floor)", 6.5, "threshold_sd", 6.5),
        ("/min on noise (floor)", 2, "false_per_min", 2),
    ):
        controls.unit.setCurrentText(unit)
        controls.threshold.setValue(value)
        click(controls.threshold_button)
        until(lambda key=key, stored=stored: window.known.status[key] == pytest.approx(stored))
    until(lambda: "55% chance" in all_text(window))
    assert "false" not in all_text(window).replace("false_per_min", "")
    controls.threshold.setValue(99)
    click(controls.threshold_button)
    until(lambda: "false_per_min" in controls.message.text())
    assert client.status()["false_per_min"] == 2


def test_while_armed_only_a_stricter_threshold_is_set_without_asking(window, client):
    controls = window.controls
    client.set_min_chance(0.55)
    client.arm()
    shows(window, "ARMED")
    controls.threshold.setValue(6)  # meant as SD
    click(controls.threshold_button)
    assert "6 % chance can trigger more often" in controls.message.text()
    click(controls.cancel_button)
    controls.threshold.setValue(60)
    click(controls.threshold_button)
    until(lambda: window.known.status["min_chance"] == 0.6)
    assert "0.06" not in [
        record.get("value") for record in read_records(Path(client.status()["folder"]))
    ]
    controls.threshold.setValue(50)
    click(controls.threshold_button)
    click(controls.yes_button)
    until(lambda: window.known.status["min_chance"] == 0.5)


def test_it_pauses_scrolls_back_and_fits_a_small_screen(window):
    until(lambda: window.known.traces.stop > 3000)
    click(window.pause_button)
    stop = window.known.traces.stop
    until(lambda: window.known.traces.stop > stop + 300)
    still = window.traces.grab().toImage()
    window.scroll_back.setValue(-10)
    assert window.traces.back_s == 1 and window.traces.grab().toImage() != still
    assert window.traces._paused[0].stop == stop
    click(window.pause_button)
    assert not window.traces.is_paused and window.scroll_back.value() == 0
    least = window.minimumSizeHint()
    assert least.width() <= 1366 and least.height() <= 768 - 40


def test_users_text_stays_text(window, played, task):
    text = "<img src=x><h1>woke"
    assert task.wait_for_consumer(30)
    # The histogram counts a marker only if the time before it was searched.
    until(lambda: window.known.status["searched_s"] > REACH_S + 0.5)
    task.mark(text)
    window.controls.note.setText(text)
    QTest.keyClick(window.controls.note, Qt.Key.Key_Return)
    until(lambda: text in window.log.toPlainText() and window.histogram.marker.findText(text) > 0)
    until(lambda: text in [record.get("value") for record in logged(played, "command")])
    assert window.channels.cells[MARKUP][0].text() == f"★ {MARKUP}"
    assert {label.textFormat() for label in window.findChildren(QLabel)} == {
        Qt.TextFormat.PlainText
    }
    window.histogram.marker.setCurrentText(text)
    until(lambda: window.histogram.count.text() == "markers: 1")


def test_ripples_lie_where_the_envelope_crosses_the_threshold(window, played):
    window.channels.cells["RH1"][0].setCheckState(Qt.CheckState.Checked)
    window.channels.cells["LH1"][0].setCheckState(Qt.CheckState.Unchecked)
    until(lambda: window.known.traces.channels == (MARKUP, "RH1"))
    traces, since = window.known.traces, window.known.traces.stop
    ripple = until(
        lambda: next(
            (
                event
                for event in window.known.drawn
                if (event.kind, event.channel) == ("ripple", "RH1") and event.sample > since
            ),
            None,
        )
    )
    assert traces.between(ripple.sample, ripple.sample + 1)[0, 2, 1] >= 1
    assert np.median(traces.between(since - 1000, since)[:, 2, 1]) < 0.5
    until(lambda: " Hz" in window.last_ripple.measures.text())
    until(lambda: window.channels.cells["RH1"][1].text() not in ("", "?", "0"))
    last = window.known.last_ripple
    until(lambda: last.verdict.id in [record["id"] for record in logged(played, "ripple")])


def test_blind_gives_no_sham_away(window, address, client):
    with opened(address, blind=True) as blind:
        client.arm()
        until(lambda: {"trigger", "sham"} <= {event.kind for event in window.known.drawn})
        fired = {event.id for event in window.known.drawn if event.kind in ("trigger", "sham")}
        newest = max(fired)
        until(lambda: newest in {e.id for e in blind.known.drawn if e.kind == "trigger"})
        until(lambda: " real, " in all_text(window) and "from onset" in all_text(window))
        assert "sham" not in {event.kind for event in blind.known.drawn}
        assert " real, " not in all_text(blind)
        assert "armed: live" in all_text(window)
        assert "live" not in all_text(blind)


def test_a_stopped_signal_is_an_alarm(window, played):
    with frozen(played.player):
        shows(window, "NO SIGNAL")
        assert window.traces.alarm == "NO SIGNAL"
        assert window.channels.cells["LH1"][1].text() == "?"
        assert window.readouts.values["Channels"].text() == "?"
        assert not window.controls.arm_button.isEnabled()
    shows(window, "DISARMED")
    assert window.traces.alarm is None


def test_a_run_that_hangs_is_an_alarm_and_is_disarmed_once_it_answers(window, played, client):
    client.arm()
    shows(window, "ARMED")
    with frozen(played.run):
        QTest.keyClick(window, Qt.Key.Key_Escape)
        shows(window, "CONNECTION LOST")
        until(lambda: "DISARM NOT CONFIRMED" in window.controls.message.text())
        until(lambda: {label.text() for label in window.readouts.values.values()} == {"?"})
        assert window.traces.alarm == "CONNECTION LOST"
    until(lambda: not window.link.disarming)
    assert not client.status()["armed"]


def test_no_typed_text_is_lost_while_the_run_does_not_answer(window, played):
    note = window.controls.note
    window.activateWindow()
    note.setFocus()
    until(note.hasFocus)
    with frozen(played.run):
        QTest.keyClicks(APPLICATION.focusWidget(), "eyes\r")
        QTest.keyClicks(APPLICATION.focusWidget(), "are ")
        shows(window, "CONNECTION LOST")
        QTest.keyClicks(APPLICATION.focusWidget(), "closed")
        until(lambda: "NOTE NOT CONFIRMED" in window.controls.message.text())
    assert note.text() == "eyes are closed"


def test_a_monitor_that_is_held_up_does_not_blame_the_run(window):
    known = Knowledge(first := window.link.first)
    known.note_frame(now := first.heard_at + 3)
    assert not known.is_lost(now) and known.is_lost(now + 3)
    known.take(replace(first, heard_at=now))  # an answer that waited long to be read
    assert not known.is_starved()


def test_rejections_are_drawn_only_when_asked_for(window):
    until(lambda: window.known.traces.stop > 3000)
    click(window.pause_button)
    traces, events = window.traces._paused
    events.clear()
    window.traces._rescale_due = math.inf
    without = window.traces.grab().toImage()
    events.append(Event("rejected", traces.stop - 500, "LH1", "spike"))
    assert window.traces.grab().toImage() == without
    window.rejections.click()
    assert window.traces.grab().toImage() != without


def test_disarm_is_never_overtaken_by_an_earlier_arm(window, client):
    for _ in range(5):
        window.link.send("arm", ControlClient.arm)
    window.link.disarm()
    window.link.send("note", lambda sender: sender.note("last in line"))
    until(lambda: "last in line" in window.log.toPlainText())
    assert not client.status()["armed"]


def test_recalibration(window, client):
    client.arm()
    click(window.controls.recalibrate_button)
    click(window.controls.yes_button)
    shows(window, "CALIBRATING")
    shows(window, "DISARMED (recalibration)")


def test_an_unknown_channel_is_named(window):
    with pytest.raises(RtrippleError, match="--channels: there is no channel 'LH9'"):
        window.link.choose(["LH1,LH9"])


def test_another_run_at_the_address_is_not_mixed_with_the_first(tmp_path, monkeypatch):
    for wait in ("_WATCHING_S", "_FAREWELL_S"):  # the window shares a busy process with the run
        monkeypatch.setattr(f"rtripple.live.commands.{wait}", 3)
    address = free_address()
    fixed = {"channels": CHANNELS, "control": {"address": address}}
    fewer = {"montage": {"channels": ["RH1"]}, "trigger": {"mode": "sham"}}
    with ExitStack() as stack:
        with Rig(tmp_path / "first", **fixed) as first:
            first.start(arm=False).calibrate()
            window = stack.enter_context(opened(address))
            until(lambda: first.feed(first.block(0.02)) or window.known.traces.stop)
            first.run.stop()
            shows(window, "RUN ENDED")
        with Rig(tmp_path / "second", **fixed, **fewer) as second:
            second.folder = second.folder.with_name("second")
            second.start().calibrate()
            until(lambda: second.feed(second.block(0.02)) or "SHAM" in window.banner.words.text())
            until(lambda: window.known.traces.channels)
            assert window.known.traces.channels == ("RH1",)
            assert list(window.channels.cells) == ["RH1"]
            assert "second" in window.windowTitle()
