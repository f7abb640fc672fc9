"""The markers by which a task says that it is alive, and that it has ended."""

import threading
import time
from contextlib import ExitStack, closing, contextmanager
from types import SimpleNamespace

import pytest
import zmq

from rtripple import RtrippleError
from rtripple.cli.replay import replay
from rtripple.live.markers import MarkerAligner
from rtripple.sources import open_marker_sources
from rtripple.sources.base import TimedMarker
from rtripple.templates.tasks.rtripple_client import TaskClient
from rtripple.wire.format import encode
from support import free_address, stream_name, table, wait_for
from support.live import RATE, Rig, add_ripple, engine_events, live_config, logged, reasons

ANY_MARKER = {"windows": [{"open": "*", "close": "never"}]}
NO_SIGNAL = SimpleNamespace(layout=SimpleNamespace(rate=RATE, channels=["A1"]))


@contextmanager
def frames(task):
    def draw():
        while not stopping.wait(0.01):
            task.frame()

    stopping, thread = threading.Event(), threading.Thread(target=draw)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()


@contextmanager
def aligned(entry):
    config = live_config(markers=[entry], control={"heartbeat_ms": 60_000}, trigger=ANY_MARKER)
    (stream,) = open_marker_sources(config)
    with closing(stream):
        yield MarkerAligner(config, NO_SIGNAL, [stream])


@pytest.fixture
def link():
    """A task in any language, and the run's end of its marker stream."""
    address = free_address()
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.linger, socket.sndhwm, socket.rcvtimeo = 0, 0, 60_000
        socket.bind(address)
        with aligned({"kind": "zmq", "address": address}) as markers:
            socket.recv()

            def send(text, **stamps):
                socket.send(encode("marker", text=text, **stamps))

            yield send, markers


def polled_until(markers, condition):
    wait_for(lambda: markers.poll(time.monotonic()) or condition())


def read_all(send, markers):
    send("last")
    polled_until(markers, lambda: markers.waiting)
    assert [marker.text for marker, _ in markers.waiting] == ["last"]
    markers.waiting.clear()


def test_a_heartbeat_keeps_a_run_armed_and_does_nothing_else(tmp_path):
    address, state = free_address(), free_address()
    sections = {
        "markers": [{"kind": "zmq", "address": address}],
        "control": {"heartbeat_ms": 700, "state_stream": state},
    }
    with (
        Rig(tmp_path, trigger=ANY_MARKER, **sections) as rig,
        closing(TaskClient(address, state=state, heartbeat_s=0)) as task,
    ):
        rig.start(arm=False)
        wait_for(lambda: task.state == "calibrating")
        rig.calibrate()
        with frames(task):
            rig.rearm()
            wait_for(lambda: task.ready and task.armed)
        rig.await_event("disarmed", "heartbeat")
        with frames(task):
            wait_for(lambda: task._state.hears_task and task.state == "disarmed")
            rig.ripple()
            assert not (rig.status()["armed"] or task.ready)
        rig.finish()
        wait_for(lambda: task.state == "absent")
        assert not rig.heard() and not logged(rig.folder, "marker", "window")
    assert reasons(rig.folder, "command") == ["arm"]


def test_a_run_that_arms_before_it_has_found_its_task_sends_nothing_until_then(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("rtripple.live.watchdog._FINDING_S", 600)
    with Rig(tmp_path, control={"heartbeat_ms": 60_000}) as rig:
        rig.start().calibrate()
        rig.ripple()
        assert "heartbeat has not come" in rig.status()["hindrance"] and not rig.heard()
        assert rig.operator.heartbeat()
        rig.ripple()
        rig.finish()
        assert rig.heard() == [1] and not logged(rig.folder, "fault")
    replay(rig.folder, tmp_path / "again")
    assert engine_events(tmp_path / "again") == engine_events(rig.folder)


@pytest.mark.parametrize(
    ("text", "age_s", "words"),
    [
        ("rtripple/heartbeat 7", 0, "may be frozen"),
        ("rtripple/heartbeat", 0, "no frame count"),
        ("rtripple/heartbeat nan", 0, "no frame count"),
        ("rtripple/heartbeat 8", 61, "s old"),
        ("rtripple/heartbeat 8", -61, "s ahead"),
    ],
)
def test_only_a_new_frame_of_just_now_is_a_sign_of_life(link, text, age_s, words):
    send, markers = link
    markers.poll(time.monotonic())
    send(" RTRIPPLE/Heartbeat 7e0\n")
    read_all(send, markers)
    first = markers.task.beat_at
    markers.poll(now := time.monotonic())
    for _ in range(3):
        send(text, time=now - age_s, sent=now)
    read_all(send, markers)
    (warning,) = markers.notices
    assert markers.task.beat_at == first is not None and words in warning.message


@pytest.mark.parametrize("is_stamped", [False, True])
def test_a_backlog_of_heartbeats_proves_nothing_and_is_no_flood(link, is_stamped):
    send, markers = link
    markers.poll(time.monotonic() - 61)  # when the run last looked
    markers.poll(time.monotonic())  # after that stall, the backlog has yet to reach the queue
    for frame in range(700):
        stamp = 1e9 + frame / 10 if is_stamped else None  # by another computer's clock
        send(f"rtripple/heartbeat {frame}", time=stamp, sent=stamp)
    send("last")
    while not markers.waiting:
        assert markers._streams[0]._subscriber._socket.poll(60_000)  # so it never finds none
        markers.poll(time.monotonic())
    assert not markers.task.is_alive(time.monotonic()) and not markers.notices


def test_a_heartbeat_that_comes_with_the_signal_does_not_count(link):
    _, markers = link
    now = time.monotonic()
    markers.take([TimedMarker("rtripple/heartbeat 1", now)], now)
    assert not (markers.task.is_alive(now) or markers.waiting)
    assert "[[markers]]" in markers.notices[0].message


def test_the_end_of_a_task_is_no_fault_and_nothing_is_sent_after_it(tmp_path):
    address = free_address()
    sections = {
        "markers": [{"kind": "zmq", "address": address}],
        "control": {"heartbeat_ms": 60_000},
        "trigger": ANY_MARKER | {"delay_ms": 1000},
    }
    with Rig(tmp_path, **sections) as rig, TaskClient(address) as task:
        rig.start(arm=False).calibrate()
        with frames(task):
            rig.rearm()
        assert rig.operator.mark("trial")["window_open"]
        rig.feed(add_ripple(rig.block(1), 0.8))  # its trigger is still to come
        task.end()
        rig.await_event("disarmed", "task-ended")
        rig.ripple()
        with pytest.raises(RtrippleError, match="The task has ended"):
            rig.operator.arm()
        assert not rig.status()["window_open"]
        rig.finish()
        assert not rig.heard() and not logged(rig.folder, "fault")
    assert reasons(rig.folder, "withheld") == ["disarmed", "disarmed"]
    replay(rig.folder, tmp_path / "again")
    for kind in "command", "disarmed", "withheld", "window":
        assert table(rig.folder, kind) == table(tmp_path / "again", kind)


def test_the_control_socket_can_end_a_task_too(tmp_path):
    with Rig(tmp_path) as rig:
        rig.start()
        with pytest.raises(RtrippleError, match="the command `heartbeat`"):
            rig.operator.mark("rtripple/heartbeat 1")
        assert rig.operator.mark("rtripple/end")["disarmed_because"] == "task-ended"


@pytest.mark.parametrize("crashes", [False, True])
def test_a_stream_that_closes_is_a_fault_unless_its_task_has_ended(crashes):
    name = stream_name()
    with aligned({"kind": "lsl", "name": name}) as markers, ExitStack() as stack:
        (stream,), task = markers._streams, TaskClient(name)
        stack.callback(task.close)
        polled_until(markers, lambda: task.frame() or markers.task.beat_at)
        error = ValueError() if crashes else SystemExit(0)
        leaving = threading.Thread(target=task.__exit__, args=(type(error), error, None))
        leaving.start()
        polled_until(markers, lambda: stream._connection is None)
        leaving.join()
    assert [notice.fault for notice in markers.notices] == [True] * crashes
    assert markers.task.has_ended != crashes
