import subprocess
import sys
import time
from contextlib import closing

import numpy as np
import pytest

from rtripple import RtrippleError
from rtripple.wire.clock import PeerClock
from rtripple.wire.listener import TriggerListener
from rtripple.wire.publishers import Publisher
from rtripple.wire.sockets import Subscriber
from rtripple.wire.trigger import Trigger, trigger_text
from support import free_address, wait_for
from support.wire import bare_publisher


def test_a_task_imports_nothing_heavy():
    code = "import sys, rtripple.wire.listener, rtripple.wire.publishers; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "numba", "pydantic", "pylsl"} & set(loaded)


def test_the_offset_is_zero_for_our_own_clock_and_the_least_delay_for_another():
    ours, other = PeerClock(True, 100.0), PeerClock(True, 100.0)
    for second in range(3600):
        now, delay = 100.0 + second, 0.001 + 0.03 * (second % 3)
        ours.observe(now, now + delay)
        other.observe(5 + second * (1 - 1e-4), now + delay)
    assert ours.offset == 0
    assert other.offset == pytest.approx(95 + 0.36 + 0.001, abs=0.001)


@pytest.mark.parametrize("shift", [0.0, 1e6, -1e6])
def test_the_listener_drops_what_expired_while_it_was_not_reading(shift):
    def send(number, valid_s):
        now = time.monotonic()
        socket.send_string(trigger_text(Trigger(number, 5, "A", now, now + valid_s), now, shift))

    address = free_address()
    with bare_publisher(address) as socket, TriggerListener(address) as listener:
        socket.recv()
        send(1, 0.05)
        socket.send(b'{"type":"trigger"}')
        time.sleep(0.1)
        send(2, 30)
        received = listener.receive(30)
        assert (received.id, listener.expired) == (2, 1)
        assert 0 < received.expires - time.monotonic() <= 30.001
        assert listener.receive(0) is None


def test_a_publisher_explains_wrong_blocks_and_taken_addresses():
    with Publisher(free_address(), rate=2000, channels=["A", "B"], dtype="int16") as publisher:
        with pytest.raises(RtrippleError, match="Transpose"):
            publisher.send(np.zeros((2, 5), np.int16))
        with pytest.raises(RtrippleError, match="floats"):
            publisher.send(np.zeros((5, 2)))
        with pytest.raises(RtrippleError, match="another port"):
            Publisher(publisher.address, rate=2000, channels=["A"])


def test_a_subscriber_to_descriptions_alone_is_no_consumer():
    with (
        Publisher(free_address(), rate=2000, channels=["A"]) as publisher,
        closing(Subscriber(publisher.address, b"{")) as looking,
    ):
        assert b'"stream"' in wait_for(lambda: looking.receive(0.1))
        assert not publisher.wait_for_consumer(0.05)
