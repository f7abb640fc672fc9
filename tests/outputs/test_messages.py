import json
import socket
import threading
import time
from contextlib import closing

import pytest

from rtripple import RtrippleError
from rtripple.outputs import CallbackOutput, open_outputs
from rtripple.wire.listener import TriggerListener
from support import free_address, stream_name, wait_for
from support.wire import config_of, failure, opened_output, pylsl, trigger


def assert_spells(text, sent):
    message = json.loads(text)
    assert (message["id"], message["sample"], message["channel"]) == (
        sent.id,
        sent.sample,
        sent.channel,
    )
    assert message["expires"] == pytest.approx(sent.expires, abs=1e-6)


def test_lsl_sends_one_string_and_nothing_from_before_the_consumer_came():
    with opened_output(kind="lsl", name=(name := stream_name())) as output:
        output.send(trigger(1))
        inlet = pylsl().StreamInlet(pylsl().resolve_byprop("name", name, timeout=30)[0])
        inlet.open_stream(30)
        output.send(second := trigger(2))
        (text,), _ = inlet.pull_sample(30)
        del inlet
    assert_spells(text, second)


def test_zmq_queues_nothing_for_the_absent_and_outlasts_a_stuck_subscriber():
    with opened_output(kind="zmq", address=(address := free_address())) as output:
        output.send(trigger(1))
        with TriggerListener(address) as listener:
            received = wait_for(lambda: output.send(trigger(2)) or listener.receive(0.05))
            assert (received.id, received.channel) == (2, trigger().channel)
            for _ in range(60_000):  # more than every buffer on the way holds
                output.send(received)
            assert failure(output) is None


def test_udp_sends_a_datagram_and_needs_no_receiver():
    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        receiver.settimeout(30)
        with opened_output(kind="udp", port=receiver.getsockname()[1]) as output:
            output.send(sent := trigger())
            assert_spells(receiver.recv(1000), sent)
            receiver.close()
            output.send(sent)
            output.send(sent)


def test_if_one_output_fails_the_others_are_closed():
    entry = {"kind": "zmq", "address": free_address()}
    with pytest.raises(RtrippleError, match="another port"):
        open_outputs(config_of(outputs=[entry, entry]))
    with opened_output(**entry) as output:
        assert entry["address"] in output.name


def test_a_slow_callback_blocks_nothing_and_gets_no_expired_trigger():
    called, release = [], threading.Event()
    with closing(CallbackOutput(lambda t: (called.append(t.id), release.wait(30)))) as output:
        output.send(trigger(1))
        wait_for(lambda: called)
        output.send(trigger(2, valid_s=0.01))
        output.send(trigger(3))
        time.sleep(0.02)
        assert "has not returned" in failure(output)
        release.set()
        wait_for(lambda: called == [1, 3])
        assert "missed trigger 2" in failure(output)


def test_a_raising_callback_shows_in_check_for_a_while():
    with closing(CallbackOutput(lambda _: 1 / 0)) as output:
        output.send(trigger())
        assert "ZeroDivisionError" in wait_for(lambda: failure(output))
        wait_for(lambda: failure(output) is None)
