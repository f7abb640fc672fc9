"""The control socket of a running loop."""

import json
import sys
import threading

import pytest
import zmq

from rtripple import ControlClient, RtrippleError, load_config
from rtripple.control.keys import make_keys
from support import rtripple, wait_for
from support.live import Rig, live_config, logged, reasons, saved

BAD_REQUESTS = [
    b"",
    b"\xff",
    b"[]",
    b"{}",
    b"[" * 60_000,
    b'{"command": "armm"}',
    b'{"command": ' + b"[" * 900 + b"]" * 900 + b"}",
    b'{"command": "arm", "valid_until": NaN}',
    b'{"command": "arm", "valid_until": 0}',
    b'{"command": "threshold"}',
    b'{"command": "threshold", "sd": true}',
    b'{"command": "threshold", "sd": 0}',
    b'{"command": "threshold", "sd": 1' + b"0" * 400 + b"}",
    b'{"command": "note", "text": 3}',
    b'{"command": "mark"}',
    b'{"command": "leave-out", "contact": "Z9"}',
    b'{"command": "take-back", "contact": ["A1"]}',
    b'{"command": "watch", "channels": [["A1"]]}',
    b'{"command": "watch", "channels": ["Z9"]}',
    b'{"command": "watch", "since": -1' + b"0" * 30 + b"}",
]


def test_the_command_line_operates_a_run(tmp_path):
    with Rig(tmp_path) as rig:
        rig.start(arm=False).calibrate()
        assert "ARMED" in rtripple("control", "arm").stdout.split()
        said = rtripple("control", "threshold", "--sd", 9, "--json", "--run", rig.folder).stdout
        assert json.loads(said)["threshold_sd"] == pytest.approx(9)
        rtripple("control", "note", "eyes closed", "--run", rig.run.control_address)
        assert "DISARMED (operator)" in rtripple("control", "disarm").stdout
        rig.finish()
    commands = logged(rig.folder, "command")
    assert [event.reason for event in commands] == ["arm", "threshold", "note", "disarm"]
    assert {event.sample for event in commands} == {rig.sent}
    assert "No run is going on" in rtripple("control", "status", ok=False).stderr


def test_of_several_runs_one_must_be_named(tmp_path):
    with Rig(tmp_path / "a") as one, Rig(tmp_path / "b", trigger={"mode": "monitor"}) as other:
        one.start(), other.start()
        with pytest.raises(RtrippleError, match="Several runs"):
            ControlClient()
        with pytest.raises(RtrippleError, match="only monitors"):
            other.operator.arm()
        other.finish()


def test_bad_requests_are_refused_and_change_nothing(tmp_path):
    with Rig(tmp_path) as rig, zmq.Context() as context, context.socket(zmq.REQ) as socket:
        rig.start(arm=False).calibrate()
        socket.linger, socket.rcvtimeo = 0, 60_000
        socket.connect(rig.run.control_address)
        for request in BAD_REQUESTS:
            socket.send(request)
            assert not json.loads(socket.recv())["ok"], request[:60]
        with pytest.raises(RtrippleError, match="Shorten"):
            rig.operator.note("x" * 70_000)
        with socket.get_monitor_socket(zmq.EVENT_DISCONNECTED) as monitor:
            socket.send(b'{"command": "arm"}' + b" " * 70_000)
            assert monitor.poll(60_000)
            socket.disable_monitor()
        assert not rig.status()["armed"]
        rig.finish()
    assert not logged(rig.folder, "command")


def test_a_heartbeat_that_stops_disarms_until_it_is_back(tmp_path, monkeypatch):
    monkeypatch.setattr("rtripple.live.watchdog._FINDING_S", 0)

    def beat(until):
        with ControlClient(rig.folder, timeout_s=60) as task:
            while not until.wait(0.02):
                task.heartbeat()

    with Rig(tmp_path, control={"heartbeat_ms": 500}) as rig:
        rig.start().calibrate()
        rig.await_event("disarmed", "heartbeat")  # the task never came
        with pytest.raises(RtrippleError, match="heartbeat"):
            rig.operator.arm()
        task = threading.Thread(target=beat, args=(quiet := threading.Event(),))
        task.start()
        try:
            rig.rearm()
        finally:
            quiet.set()
            task.join()
        wait_for(lambda: not rig.status()["armed"])
        rig.ripple()
        rig.finish()
        assert not rig.heard()
    assert reasons(rig.folder, "disarmed") == ["heartbeat", "heartbeat"]


def test_with_keys_only_the_right_client_is_heard(tmp_path):
    keys, wrong = tmp_path / "keys", tmp_path / "wrong"
    rtripple("control", "keys", keys)
    make_keys(wrong)
    (wrong / "server.key").write_bytes((keys / "server.key").read_bytes())
    assert sys.platform == "win32" or (keys / "client.key_secret").stat().st_mode & 0o077 == 0
    with Rig(tmp_path, control={"keys": keys}) as rig:
        address = rig.start(arm=False).run.control_address
        for offered in (wrong, None):
            with (
                ControlClient(address, offered, timeout_s=0.4) as stranger,
                pytest.raises(RtrippleError, match="No answer"),
            ):
                stranger.request({"command": "arm"})
        with ControlClient(address, keys, timeout_s=60) as client:
            assert not client.note("let in")["arm_requested"]
        rig.finish()
    assert reasons(rig.folder, "command") == ["note"]


@pytest.mark.parametrize("address", ["tcp://0.0.0.0:5799", "tcp://*:5799"])
def test_an_address_off_loopback_needs_keys(tmp_path, address):
    file = saved(live_config(), tmp_path / "run.toml")
    with pytest.raises(RtrippleError, match="needs CURVE keys"):
        load_config(file, settings=[f"control.address={address}"])
