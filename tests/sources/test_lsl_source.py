import time
from contextlib import closing

import numpy as np
import pytest

from rtripple import RtrippleError
from rtripple.config.connections import LslConfig
from rtripple.sources import open_marker_sources
from rtripple.sources.lsl_link import LslLink
from rtripple.wire.lsl import find_stream
from support import stream_name, wait_for
from support.wire import (
    RATE,
    await_notice,
    config_of,
    gaps,
    joined,
    lsl_outlet,
    noise,
    opened,
    poll_markers,
    pylsl,
    read_samples,
)

SAMPLES = noise(4000)


def reconnect(source, outlet):
    wait_for(lambda: source.read(0.01) is None and outlet.have_consumers())


def test_two_runs_in_one_process_each_get_a_single_sample_at_once():
    outlet = lsl_outlet(name := stream_name())
    for run in range(2):
        with opened(kind="lsl", name=name) as source:
            assert source.read(0) is None
            outlet.push_sample(SAMPLES[run])
            assert np.array_equal(source.read(600).samples, SAMPLES[run : run + 1])
    wait_for(lambda: not outlet.have_consumers())


@pytest.mark.parametrize(
    ("dtype", "unit", "settings", "factor"),
    [
        ("int16", None, {"gain": 0.25}, 0.25),
        ("double64", "volts", {}, 1e6),
        ("float32", "-3", {}, 1e3),
        ("float32", None, {}, 1),
    ],
)
def test_unlabelled_streams_of_any_format_become_microvolts(dtype, unit, settings, factor):
    outlet = lsl_outlet(name := stream_name(), ("", ""), unit, dtype)
    with opened(kind="lsl", name=name, **settings) as source:
        outlet.push_chunk([[1, -2], [3, 4]])
        samples = joined(read_samples(source, 2))
    assert samples.dtype == np.float32
    assert np.array_equal(samples, np.array([[1, -2], [3, 4]]) * factor)
    assert (source.layout.channels, source.layout.unit_stated) == (["ch1", "ch2"], factor != 1)


def test_absent_doubled_and_unusable_streams_are_explained():
    outlets = [lsl_outlet(name := stream_name(), dtype="int16")]
    with pytest.raises(RtrippleError, match=rf"Did you mean '{name}'.*lsl\.scope"):
        opened(kind="lsl", name=name + "'", timeout_s=0.3)
    with pytest.raises(RtrippleError, match=r"source\.gain"):
        opened(kind="lsl", name=name)
    outlets.append(lsl_outlet(name))
    with pytest.raises(RtrippleError, match="2 LSL streams"):
        opened(kind="lsl", name=name)


def test_stamps_from_zero_are_fresh_whole_and_show_their_gaps():
    outlet = lsl_outlet(name := stream_name())
    numbers = np.r_[0:200, 300:400, 380:500]
    with opened(kind="lsl", name=name, silence_ms=30_000) as source:
        outlet.push_chunk(SAMPLES[numbers], (numbers / RATE).tolist())
        chunks = read_samples(source, 400)
    assert np.array_equal(joined(chunks), SAMPLES[np.unique(numbers)])
    assert gaps(chunks) == [(200, 100)]
    assert [notice.reason for notice in source.notices] == ["repeated"]
    assert 0 <= chunks[-1].received - chunks[-1].acquired < 10


def test_a_stall_of_the_reader_makes_old_samples_and_no_lost_source():
    outlet = lsl_outlet(name := stream_name())
    with opened(kind="lsl", name=name, silence_ms=100) as source:
        outlet.push_chunk(SAMPLES[:20], start := time.monotonic())
        read_samples(source, 20)
        outlet.push_chunk(SAMPLES[20:40], start + 0.01)
        time.sleep(0.3)
        chunk = read_samples(source, 20)[-1]
    assert chunk.acquired == pytest.approx(start + 0.01, abs=1e-6)
    assert source.notices == []


def test_a_closed_stream_is_a_fault_and_returns_only_with_its_layout():
    outlet = lsl_outlet(name := stream_name())
    with opened(kind="lsl", name=name, silence_ms=30_000) as source:
        outlet.push_chunk(SAMPLES[:20], start := time.monotonic())
        read_samples(source, 20)
        del outlet
        assert await_notice(source, "source-lost").fault
        reconnect(source, outlet := lsl_outlet(name))
        away = int((time.monotonic() - start) * RATE) - 20
        outlet.push_chunk(SAMPLES[:20], start + (away + 20) / RATE)
        assert gaps(read_samples(source, 20)) == [(0, away)]
        assert source.sample_at(start + (away + 10) / RATE) == away + 29
        assert [notice.reason for notice in source.notices] == ["source-lost", "source-back"]
        del outlet
        outlet = lsl_outlet(name, labels=("A2", "A1"))
        with pytest.raises(RtrippleError, match="another layout"):
            read_samples(source, 1)
        del outlet


def test_a_silent_stream_is_a_fault_and_can_be_replaced():
    silent = lsl_outlet(name := stream_name())
    with opened(kind="lsl", name=name, silence_ms=50) as source:
        silent.push_chunk(SAMPLES[:20])
        read_samples(source, 20)
        assert await_notice(source, "source-lost").fault
        reconnect(source, second := lsl_outlet(name))
        second.push_chunk(SAMPLES[20:40])
        chunks = read_samples(source, 20)
    assert np.array_equal(joined(chunks), SAMPLES[20:40])
    assert chunks[0].missing > 0


def test_a_marker_stream_may_come_late_go_and_return_in_any_format():
    name = stream_name()
    (markers,) = open_marker_sources(config_of(markers=[{"kind": "lsl", "name": name}]))
    with closing(markers):
        for dtype, sample, text in [("string", [b"caf\xe9"], "caf\ufffd"), ("float32", [7], "7")]:
            assert markers.poll() == []
            outlet = pylsl().StreamOutlet(pylsl().StreamInfo(name, "Markers", 1, 0, dtype, name))
            assert outlet.wait_for_consumers(30)
            outlet.push_sample(sample, 123.5)
            assert poll_markers(markers, 1) == [(text, 123.5)]
            del outlet
            await_notice(markers, "markers-lost")
            markers.notices.clear()


def test_a_stream_taken_for_another_computers_gets_its_clock_offset_measured():
    outlet = lsl_outlet(name := stream_name())
    with closing(LslLink(LslConfig(), name)) as link:
        connection = link.connect(find_stream(LslConfig(), name, 30))
        assert connection.offset == 0
        connection.remote, connection.offset = True, 99.0
        link.use(connection)
        wait_for(lambda: abs(connection.offset) < 0.1)
        assert outlet.have_consumers()
