import os
import select
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
import zmq

from rtripple import RtrippleError
from support import free_address, wait_for
from wire_support import bare_socket, failure, opened_output, trigger

pytest.importorskip("serial")


class Box:
    """The far end of a serial port, which keeps its name when it is plugged in again."""

    def __init__(self, link):
        self.link = link
        self.entry = {"kind": "serial", "port": str(link), "profile": "arduino"}
        self.plug()

    def plug(self):
        self.ends = os.openpty()
        self.link.symlink_to(os.ttyname(self.ends[1]))

    def unplug(self):
        self.link.unlink()
        for end in self.ends:
            os.close(end)

    def expect(self, wanted):
        received = b""
        while len(received) < len(wanted) and select.select(self.ends[:1], [], [], 30)[0]:
            received += os.read(self.ends[0], len(wanted) - len(received))
        assert received == wanted


@pytest.fixture
def box(tmp_path):
    yield (plugged := Box(tmp_path / "port"))
    with suppress(OSError):
        plugged.unplug()


@pytest.mark.parametrize(
    ("profile", "setup", "high", "low"),
    [
        ("triggerbox", b"", b"\x0a", b"\0"),
        ("arduino", b"", b"\x0a", b"\0"),
        ("bbtk", b"RR", b"0A", b"00"),
        ("cedrus", b"mp\5\0\0\0", b"mh\x0a\0", b"mh\0\0"),
    ],
)
def test_the_line_is_low_at_start_after_a_pulse_and_at_the_end(box, profile, setup, high, low):
    with opened_output(**box.entry | {"profile": profile}, value=10, pulse_ms=5) as output:
        box.expect(setup + low)
        output.send(trigger())
        box.expect(high + low)  # with no further call on the output
    box.expect(low)


def test_expired_and_overlapping_triggers_are_refused_and_closing_ends_a_pulse(box):
    with opened_output(**box.entry, pulse_ms=1000) as output:
        with pytest.raises(RtrippleError, match="expired"):
            output.send(trigger(valid_s=-1))
        output.send(trigger())
        with pytest.raises(RtrippleError, match="not over"):
            output.send(trigger())
    box.expect(b"\0\1\0")


def test_a_program_that_exits_during_a_pulse_lowers_the_line(box):
    code = (
        "from rtripple import Config; from rtripple.outputs import open_outputs, base\n"
        f"(output,) = open_outputs(Config(outputs=[{box.entry | {'pulse_ms': 1000}}]))\n"
        "output.send(base.Trigger(1, 0, 'A', 0, 1e18))"
    )
    subprocess.run([sys.executable, "-c", code], check=True, timeout=60)
    box.expect(b"\0\1\0")


def test_unplugging_is_seen_and_plugging_in_again_starts_low(box):
    with opened_output(**box.entry) as output:
        box.unplug()
        assert "failed" in wait_for(lambda: failure(output))
        with pytest.raises(RtrippleError, match="cannot send"):
            output.send(trigger())
        box.plug()
        wait_for(lambda: failure(output) is None)
        box.expect(b"\0")


def test_an_absent_port_is_explained(tmp_path):
    with pytest.raises(RtrippleError, match="Check the port's name"):
        opened_output(kind="serial", port=str(tmp_path / "none"), profile="bbtk")


def test_open_ephys_gets_both_states_and_its_leaving_is_seen():
    def gui():
        with bare_socket(zmq.REP, address) as socket:
            for _ in range(3):
                requests.append(socket.recv_string())
                socket.send_string("TTLHandled: Line=7")

    address, requests = free_address(), []
    with ThreadPoolExecutor() as pool:
        serving = pool.submit(gui)
        with opened_output(kind="open-ephys", address=address, line=7) as output:
            output.send(trigger())
            serving.result()
            assert "the GUI" in wait_for(lambda: failure(output))
    assert requests == [f"TTL Line=7 State={state}" for state in (0, 1, 0)]
