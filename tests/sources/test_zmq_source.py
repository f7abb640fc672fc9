"""Messages are built here from the documented format, not with the product's publisher."""

import json
import math
import struct
import time
from contextlib import closing, contextmanager

import numpy as np
import pytest

from rtripple import RtrippleError, limits
from rtripple.sources import open_marker_sources
from rtripple.wire.publishers import MarkerPublisher, Publisher
from support import free_address, wait_for
from support.wire import (
    RATE,
    await_notice,
    bare_publisher,
    config_of,
    gaps,
    joined,
    noise,
    opened,
    opened_after,
    placed,
    poll_markers,
    read_samples,
)

SAMPLES = noise(4000)


def message(kind, **fields):
    return json.dumps({"type": kind, "version": 1, **fields}).encode()


def description(**fields):
    return message("stream", **{"rate": RATE, "channels": ["A1", "A2"], **fields})


def packed(first, count=20, *, block=None, stamp=math.nan, sent=math.nan, version=1):
    block = SAMPLES[first : first + count] if block is None else block
    code = 1 if block.dtype == np.float32 else 2
    fields = (version, code, block.shape[1], len(block), first, stamp, sent)
    return struct.pack("<4sHHIIQdd", b"RTRP", *fields) + block.tobytes()


@contextmanager
def stream(*messages, **settings):
    settings = {"kind": "zmq", "address": free_address(), "silence_ms": 30_000, **settings}
    with (
        bare_publisher(settings["address"]) as socket,
        opened_after(socket, [[each] for each in messages], **settings) as source,
    ):
        yield source, socket


def test_early_dropped_repeated_and_swapped_blocks():
    later = [packed(first) for first in (1040, 1040, 1080, 1060, 1090)]
    with stream(packed(1000), description(), *later) as (source, _):
        chunks = read_samples(source, 70)
    assert np.array_equal(joined(chunks), SAMPLES[np.r_[1000:1020, 1040:1060, 1080:1110]])
    assert gaps(chunks) == [(20, 20), (40, 20)]
    assert [n.reason for n in source.notices] == ["repeated", "out-of-order", "repeated"]
    assert all(notice.seam and not notice.fault for notice in source.notices)


@pytest.mark.parametrize(
    ("stated", "settings", "factors"),
    [
        ({"scale": [0.25, 2], "unit": ["uV", "mV"]}, {}, [0.25, 2000]),
        ({}, {"gain": 0.5}, [0.5, 0.5]),
        ({"scale": 3, "unit": "V"}, {"gain": 2, "unit": "mV"}, [2000, 2000]),
    ],
)
def test_counts_become_microvolts(stated, settings, factors):
    counts = np.array([[1, -2], [300, 4]], np.int16)
    told = description(dtype="int16", channels=2, **stated)
    with stream(told, packed(0, block=counts), **settings) as (source, _):
        samples = joined(read_samples(source, 2))
    assert source.layout.channels == ["ch1", "ch2"]
    assert samples.dtype == np.float32
    assert np.array_equal(samples, counts * factors)


@pytest.mark.parametrize(
    ("stated", "settings", "words"),
    [
        ({"dtype": "int16"}, {}, "source.gain"),
        ({"rate": 100}, {}, "100 Hz"),
        ({"channels": 5000}, {}, "5000 channels"),
        ({}, {"labels": ["A"]}, "source.labels has 1"),
    ],
)
def test_an_unusable_stream_is_refused(stated, settings, words):
    with pytest.raises(RtrippleError, match=words), stream(description(**stated), **settings):
        pass


def test_an_absent_stream_is_named():
    with pytest.raises(RtrippleError, match=r"No stream found at .* was nothing"):
        opened(kind="zmq", address=free_address(), timeout_s=0.1)


def test_malformed_messages_are_skipped_with_one_notice():
    bad = [
        *(b"", b"RTRP", b"\xff\xfe", b"[1]", b"[" * 100_000, packed(0)[:-1], packed(0, version=2)),
        packed(0, block=noise(20, 3)),
        packed(0, block=np.zeros((limits.MAX_MESSAGE_BYTES // 8, 2), np.float32)),
        message("marker"),
        message("marker", text="a", time="noon"),
        message("marker", text="a", sample=10**400),
        description(rate=math.nan),
        description(scale=[1]),
        description(dtype=[]),
    ]
    with stream(description(), *bad, message("future"), packed(0)) as (source, _):
        assert np.array_equal(joined(read_samples(source, 20)), SAMPLES[:20])
    assert [notice.reason for notice in source.notices] == ["malformed"]
    assert source.markers == []


def test_a_message_that_zmq_itself_refuses_is_no_silent_end(monkeypatch):
    monkeypatch.setattr("rtripple.wire.sockets.MAX_MESSAGE_BYTES", 1000)
    with stream(description()) as (source, socket):
        socket.send(bytes(5000))
        assert "size limit" in await_notice(source, "malformed").message
        assert wait_for(lambda: socket.send(packed(0)) or source.read(0.05))


def test_markers_on_the_signals_socket_land_on_their_samples_early_or_late():
    def block(first):
        return packed(first, 400, stamp=50 + first / RATE, sent=50.0)

    messages = [
        message("marker", text="early", sample=1450),
        *(block(1000), block(1400), block(2000)),
        message("marker", text="late \ud800", sample=1003),
        message("marker", text="timed", time=50 + 2100 / RATE, sent=50.0),
    ]
    with stream(description(sent=50.0), *messages) as (source, _):
        wait_for(lambda: source.read(0.01) is None and len(source.markers) == 3)
    assert placed(source) == [("early", 450), ("late ?", 3), ("timed", 1100)]


def test_a_task_can_mark_by_counter_and_a_flood_is_cut_off():
    windows = {"windows": [{"open": "a", "close": "b"}]}
    with MarkerPublisher(free_address()) as task, stream(description(), packed(900)) as (source, _):
        config = config_of(markers=[{"kind": "zmq", "address": task.address}], trigger=windows)
        with closing(open_marker_sources(config)[0]) as markers:
            assert task.wait_for_consumer(30)
            task.mark("x" * 5000, sample=907)
            (marker,) = poll_markers(markers, 1)
            assert source.sample_at(marker.host_time) is None
            read_samples(source, 20)
            assert (len(marker.text), source.sample_at(marker.host_time)) == (1024, 7)
            for _ in range(3000):
                task.mark("flood")
            wait_for(lambda: [markers.poll() for _ in range(50)] and len(markers.notices) == 2)
    assert markers.notices[1].reason == "marker-flood"
    assert markers.notices[1].fault


def test_a_backlog_looks_old_even_without_times():
    with stream(description(), packed(0)) as (source, socket):
        read_samples(source, 20)
        socket.send(packed(20))
        time.sleep(0.3)
        (chunk,) = read_samples(source, 20)
    assert chunk.received - chunk.acquired > 0.28


def test_a_lost_stream_is_a_fault_and_its_time_away_a_gap():
    def publisher(*channels):
        return Publisher(address, rate=RATE, channels=channels)

    address = free_address()
    with (
        publisher("A", "B") as first,
        opened(kind="zmq", address=address, silence_ms=100) as source,
    ):
        first.send(SAMPLES[:20])
        (before,) = read_samples(source, 20)
        first.close()
        assert await_notice(source, "source-lost").fault
        with publisher("A", "B") as second:
            assert second.wait_for_consumer(30)
            second.send(SAMPLES[:20])
            (after,) = read_samples(source, 20)
        assert after.missing == pytest.approx((after.received - before.received) * RATE - 20, abs=1)
        assert [notice.reason for notice in source.notices] == ["source-lost", "source-back"]
        with publisher("B", "A"), pytest.raises(RtrippleError, match="another layout"):
            read_samples(source, 1)


def test_a_counter_that_starts_again_is_a_returned_stream():
    with stream(description(), packed(0, 2000), packed(0)) as (source, _):
        assert len(joined(read_samples(source, 2020))) == 2020
    assert [notice.reason for notice in source.notices] == ["source-lost", "source-back"]
