"""Starting and ending `rtripple run`."""

import signal
import subprocess
import sys
from contextlib import closing

import pytest

from support import free_address, needs_posix, rtripple, stream_name, table, wait_for
from support.live import RealTimeRig, Terminal, ending, live_config, process, reasons, saved
from support.wire import bare_publisher

ENDINGS = [signal.SIGINT, signal.SIGTERM]


@pytest.mark.parametrize("number", ENDINGS)
def test_a_signal_ends_the_run_cleanly_with_the_line_low(tmp_path, number):
    pytest.importorskip("serial")
    with closing(Terminal()) as box:
        serial = {"kind": "serial", "port": box.name, "profile": "arduino", "pulse_ms": 1000}
        with RealTimeRig(tmp_path, outputs=[serial]) as rig:
            rig.launch(fresh=True).calibrate()
            rig.ripple()
            rig.child.send_signal(number)
            said, errors = rig.child.communicate(timeout=120)
        assert (rig.child.returncode, errors) == (0, "")
        wait_for(lambda: box.seen().startswith(b"\0\1\0"))
        assert box.seen().count(1) == 1
    assert "Triggers: 1" in said
    assert reasons(rig.folder, "end") == ["stopped"]
    assert len(table(rig.folder, "trigger")) == 1
    assert (rig.folder / "baseline.json").exists()


@pytest.mark.parametrize(("number", "kind"), [(ENDINGS[0], "lsl"), (ENDINGS[1], "zmq")])
def test_a_signal_ends_the_wait_for_a_stream(tmp_path, number, kind):
    needs_posix()
    address = free_address()
    source = {"name": stream_name()} if kind == "lsl" else {"address": address}
    config = live_config(source={"kind": kind, "timeout_s": 3600} | source)
    words = ("run", saved(config, tmp_path / "run.toml"), "--out", tmp_path / "run")
    with bare_publisher(address) as mute, process(*words, stdout=subprocess.PIPE) as run:
        assert "waiting" in run.stdout.readline()
        if kind == "zmq":
            mute.rcvtimeo = 200_000
            mute.recv()
        run.send_signal(number)
        assert ending(run)[0] > 0
    assert not (tmp_path / "run").exists()


def test_a_signal_that_python_would_ignore_still_ends_the_start():
    script = """
import signal, time
from rtripple.live.signals import interruptible
class Finalised:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)
try:
    with interruptible():
        Finalised()
        while True:
            time.sleep(0.01)
except KeyboardInterrupt:
    print("ended")
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=120)
    assert (done.stdout.strip(), done.stderr) == (b"ended", b"")


def test_an_existing_folder_is_refused_before_any_wait(tmp_path):
    config = live_config(source={"address": free_address(), "timeout_s": 3600})
    file = saved(config, tmp_path / "run.toml")
    assert "never overwrites" in rtripple("run", file, "--out", tmp_path, ok=False).stderr
    assert list(tmp_path.iterdir()) == [file]
