"""Streams that misbehave, each in a whole run."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor
from time import monotonic

import numpy as np
import pytest
import zmq

from rtripple import Engine, LiveRun, MarkerPublisher, RtrippleError, TriggerListener
from rtripple.limits import MAX_MESSAGE_BYTES, MAX_TEXT_CHARACTERS
from rtripple.wire import format as wire
from support import free_address, needs_posix, stream_name, wait_for
from support.live import (
    CALIBRATION_S,
    RATE,
    Rig,
    add_ripple,
    background,
    ending,
    live_config,
    logged,
    reasons,
)
from support.wire import bare_publisher, lsl_outlet, pylsl


def test_a_ripple_in_the_backlog_of_a_stall_is_logged_and_withheld(tmp_path):
    needs_posix()
    with Rig(tmp_path, trigger={"max_age_ms": 1000}) as rig:
        rig.launch().calibrate()
        rig.child.send_signal(signal.SIGSTOP)
        rig.send(add_ripple(rig.block(), 0.9))
        time.sleep(2)
        rig.child.send_signal(signal.SIGCONT)
        withheld = rig.await_event("withheld", "stale")
        assert withheld.id == rig.await_event("ripple").id
        assert not rig.heard()


@pytest.mark.parametrize(
    ("stall_s", "upstream_s", "words"), [(2, 0, "held the run up"), (0, 5, "before they reached")]
)
def test_late_data_says_where_the_samples_waited(tmp_path, stall_s, upstream_s, words):
    needs_posix()
    with Rig(tmp_path, trigger={"max_age_ms": 1000}) as rig:
        rig.launch().calibrate()
        acquired = time.monotonic() - upstream_s
        rig.child.send_signal(signal.SIGSTOP)
        time.sleep(stall_s)
        rig.child.send_signal(signal.SIGCONT)
        rig.status()  # so that the run has looked for samples again before they come
        rig.send(rig.block(0.01), age_s=time.monotonic() - acquired)
        assert words in rig.await_event("warning", "late-data").value


def test_one_waiting_sample_is_handled_at_once_by_each_of_two_runs(tmp_path):
    for name in ("first", "second"):
        with Rig(tmp_path / name) as rig:
            rig.start().feed(rig.block(1 / RATE))
            rig.finish()
            with pytest.raises(RtrippleError, match="is over"):
                rig.run.run()
        assert logged(rig.folder, "end")[0].sample == 1


def test_a_lost_source_disarms_and_its_return_does_not_arm(tmp_path):
    with Rig(tmp_path) as rig:
        rig.start().calibrate()
        rig.amplifier.close()
        rig.publish()
        rig.amplifier.wait_for_consumer(60)
        rig.await_event("disarmed", "source-lost")
        with pytest.raises(RtrippleError, match="signal is lost"):
            rig.operator.arm()
        rig.ripple()
        rig.await_event("warning", "source-back")
        rig.ripple()
        assert not rig.heard()
        rig.rearm()
        rig.ripple()
        rig.finish()
        assert rig.heard() == [1]
    assert set(reasons(rig.folder, "withheld")) == {"disarmed"}
    assert len(logged(rig.folder, "gap")) == 1


def test_silence_disarms_and_the_duration_then_goes_by_the_clock(tmp_path):
    with Rig(tmp_path, source={"silence_ms": 50}) as rig:
        rig.start(duration_s=300.5).send(rig.block(300))
        rig.ended.result(120)
    assert reasons(rig.folder, "disarmed") == ["source-lost"]
    assert reasons(rig.folder, "end") == ["finished"]


def test_a_stream_that_returns_with_another_layout_ends_the_run(tmp_path):
    with Rig(tmp_path) as rig:
        rig.launch().calibrate()
        rig.amplifier.close()
        rig.publish(["B1", "A1"])
        status, message = ending(rig.child)
    assert status == 1
    assert "another layout" in message
    assert reasons(rig.folder, "disarmed") == reasons(rig.folder, "end") == ["error"]


def test_dropped_repeated_and_swapped_blocks_are_logged_and_never_trigger(tmp_path):
    with Rig(tmp_path) as rig:
        rig.start().calibrate()
        for seam in ("repeated", "out-of-order"):
            block = add_ripple(rig.block(2), 1.0)
            rig.feed(block[:1900])
            rig.send(block[1920:1940], skip=20 if seam == "out-of-order" else 0)
            back = 40 if seam == "out-of-order" else 20
            rig.amplifier.send(block[1900:1920] + 500, first_sample=rig.sent - back)
            rig.feed(block[1940:])
            rig.await_event("warning", seam)
        assert not rig.heard()
        rig.ripple()
        assert rig.heard() == [1]
        rig.finish()
    assert [gap.length for gap in logged(rig.folder, "gap")] == [0, 20, 0]


def _over_lsl(folder, samples, stamps, **sections):
    """Push all the samples, each with its stamp, into a run that ends with them."""
    name = stream_name()
    outlet = lsl_outlet(name)
    config = live_config(source={"kind": "lsl", "name": name, "playback": True}, **sections)
    with LiveRun(config, folder, duration_s=len(samples) / RATE) as run:
        outlet.wait_for_consumers(60)
        outlet.push_chunk(samples, (pylsl().local_clock() + stamps).tolist())
        run.run(arm=True)
    return config


def test_stamps_in_bursts_give_no_gap_and_the_same_events(tmp_path):
    samples = add_ripple(background(7, np.random.default_rng(0)), 6)
    index = np.arange(len(samples))
    config = _over_lsl(tmp_path / "run", samples, index // 70 * 0.035 + index % 70 * 1e-5)
    engine = Engine(config, RATE, ["A1", "A2"])
    expected = [e for e in engine.arm() + engine.process(samples) if e.kind == "trigger"]
    assert logged(tmp_path / "run", "trigger", "gap") == expected != []


def test_markers_before_and_after_their_samples_land_on_them_through_drift(tmp_path):
    address = free_address()
    with Rig(tmp_path, markers=[{"kind": "zmq", "address": address}]) as rig:
        task = rig.enter_context(MarkerPublisher(address))
        rig.start(arm=False)
        task.wait_for_consumer(60)
        start, fast = monotonic(), RATE * 1.0001
        for first in range(0, 100 * RATE, 400):
            if first % (20 * RATE) == 0:
                task.mark(str(first + 790), time=start + (first + 790) / fast)
            rig.amplifier.send(rig.block(0.2), time=start + first / fast)
        wait_for(lambda: rig.status()["position"] == 100 * RATE)
        task.mark(str(first), time=start + first / fast)
        wait_for(lambda: rig.status()["counts"]["marker"] == 6)
        rig.finish()
    assert all(event.onset == int(event.value) for event in logged(rig.folder, "marker"))


def test_a_monitor_that_attaches_during_calibration_changes_no_event(tmp_path):
    samples = add_ripple(background(7, np.random.default_rng(0)), 6)
    with Rig(tmp_path) as rig:
        rig.start()
        for block in np.split(samples, 14):
            rig.feed(block)
            reply, frames = rig.operator.request(
                {"command": "watch", "channels": ["A1"], "overview": True}
            )
        rig.finish()
    assert reply["overview"]["ripples"] == [1, 0]
    assert b'"kind":"trigger"' in frames[0]
    engine = Engine(rig.config, RATE, rig.channels)
    expected = engine.arm() + engine.process(samples)
    assert logged(rig.folder, *{event.kind for event in expected} - {"warning"}) == expected


def test_a_run_stops_though_its_peers_are_absent_or_stuck(tmp_path):
    triggers = free_address()
    sections = {
        "markers": [{"kind": "zmq", "address": free_address()}],
        "outputs": [{"kind": "zmq", "address": triggers}],
    }
    with Rig(tmp_path, **sections) as rig, zmq.Context() as context:
        rig.start().calibrate()
        listener = rig.enter_context(TriggerListener(triggers))
        with context.socket(zmq.SUB) as deaf, context.socket(zmq.DEALER) as greedy:
            deaf.rcvhwm = greedy.rcvhwm = 1
            deaf.linger = greedy.linger = 0
            deaf.subscribe(b"")
            deaf.connect(triggers)
            greedy.connect(rig.run.control_address)
            for _ in range(300):
                greedy.send(b'{"command": "watch", "channels": ["A1", "B1"]}')
            wait_for(lambda: rig.ripple() or listener.receive(0.05))
            assert rig.status()["armed"]
            rig.amplifier.close()
            rig.finish()
    assert reasons(rig.folder, "end") == ["stopped"]


def test_malformed_and_oversized_messages_are_logged_and_skipped(tmp_path):
    address, out = free_address(), tmp_path / "run"
    samples = add_ripple(background(7, np.random.default_rng(0)), 6)
    header = wire.HEADER.pack(wire.MAGIC, 1, wire.FLOAT32, 2, len(samples), 0, 0, 0)
    junk = [b"", b"\xff\xfe", b"[" * 50_000, header + b"short", header + bytes(MAX_MESSAGE_BYTES)]

    def run():
        with LiveRun(live_config(source={"address": address}), out, duration_s=7) as live:
            live.run(arm=True)

    with bare_publisher(address) as socket, ThreadPoolExecutor() as pool:
        ended = pool.submit(run)
        socket.rcvtimeo = 200_000
        socket.recv()
        description = wire.encode("stream", rate=RATE, channels=2, playback=True)
        for message in (description, *junk, header + samples.tobytes()):
            socket.send(message)
        ended.result(120)
    assert "malformed" in reasons(out, "warning")
    assert [event.kind for event in logged(out, "sent", "gap", "fault")] == ["sent"]


@pytest.mark.parametrize("windows", [[], [{"open": ["go"], "close": ["stop"]}]])
def test_a_flood_of_markers_is_cut_off_and_disarms_only_a_run_with_windows(tmp_path, windows):
    address = free_address()
    sections = {"markers": [{"kind": "zmq", "address": address}], "trigger": {"windows": windows}}
    with Rig(tmp_path, **sections) as rig, MarkerPublisher(address) as task:
        rig.start().calibrate()
        task.wait_for_consumer(60)
        task.mark("x" * 5000, sample=0)
        for _ in range(5000):
            task.mark("go", sample=0)
        rig.await_event("fault" if windows else "warning", "marker-flood")
        rig.ripple()
        assert rig.heard() == ([] if windows else [1])
        rig.finish()
    markers = logged(rig.folder, "marker")
    assert len(markers[0].value) == MAX_TEXT_CHARACTERS
    assert 500 <= len(markers) < 5000


@pytest.mark.parametrize(
    ("value", "condition"), [(np.nan, "non-finite"), (0, "flat"), (3200, "railed")]
)
def test_a_broken_channel_triggers_nothing_while_the_other_goes_on(tmp_path, value, condition):
    with Rig(tmp_path) as rig:
        rig.start().calibrate()
        block = add_ripple(rig.block(3), 2)
        block[:, 1] = value
        rig.feed(block)
        rig.feed(rig.block(3))
        rig.ripple(column=1)
        rig.finish()
    assert reasons(rig.folder, "channel") == [condition, "recovered"]
    assert [event.channel for event in logged(rig.folder, "sent")] == ["A1", "B1"]


def test_blocks_of_100_ms_warn_and_still_trigger(tmp_path):
    with Rig(tmp_path) as rig:
        rig.start()
        for block in np.split(add_ripple(rig.block(CALIBRATION_S + 2), CALIBRATION_S + 1), 60):
            rig.send(block)
        assert "100 ms" in rig.await_event("warning", "long-blocks").value
        wait_for(rig.heard)


@pytest.mark.parametrize(
    ("rate", "count", "words"), [(250, 2, "500 to"), (50_000, 2, "500 to"), (2000, 2000, "1024")]
)
def test_a_stream_past_the_limits_is_refused_and_leaves_no_folder(tmp_path, rate, count, words):
    name = stream_name()
    outlet = lsl_outlet(name, labels=[""] * count, rate=rate)
    with pytest.raises(RtrippleError, match=words):
        LiveRun(live_config(source={"kind": "lsl", "name": name}), tmp_path / "run")
    assert not outlet.have_consumers()
    assert not (tmp_path / "run").exists()
