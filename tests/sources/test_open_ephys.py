import json
import struct
from contextlib import contextmanager

import numpy as np
import pytest

from rtripple import RtrippleError
from support import free_address
from support.wire import (
    RATE,
    bare_publisher,
    gaps,
    joined,
    noise,
    opened_after,
    placed,
    read_samples,
)

SAMPLES = noise(1000, 8)
CHANNELS = (0, 2, 5)


def frames(envelope, kind, payload, **content):
    header = {"message_num": 1, "type": kind, "data_size": len(payload), "timestamp": 17e11}
    header["content"] = {"stream": "example", **content}
    return [envelope, json.dumps(header).encode(), *filter(None, [payload])]


def data(first, channels=CHANNELS):
    common = {"num_samples": 40, "sample_num": 7000 + first, "sample_rate": RATE}
    columns = {n: SAMPLES[first : first + 40, n].tobytes() for n in channels}
    return [
        frames(b"DATA\0", "data", column, channel_num=n, channel_name=f"CH{n + 1}", **common)
        for n, column in columns.items()
    ]


def event(sample, payload, kind="event"):
    return [frames(b"EVENT\0", kind, payload, source_node=100, type=3, sample_num=7000 + sample)]


@contextmanager
def gui(*groups):
    address, messages = free_address(), [message for group in groups for message in group]
    with (
        bare_publisher(address) as socket,
        opened_after(
            socket, messages, kind="open-ephys", address=address, silence_ms=30_000
        ) as got,
    ):
        yield got


def test_blocks_are_assembled_with_their_losses_and_ttl_events():
    with gui(
        *(data(0, CHANNELS[1:]), data(40), event(50, struct.pack("<BBQ", 2, 1, 4)), data(80)),
        *(data(120), event(121, b""), event(122, bytes(10), "spike"), [[b"DATA\0", b"{"]]),
        *(data(160, CHANNELS[:2]), event(210, struct.pack("<BBQ", 2, 0, 0)), data(200)),
    ) as source:
        chunks = read_samples(source, 160)
    assert source.layout.channels == ["CH1", "CH3", "CH6"]
    assert np.array_equal(joined(chunks), SAMPLES[np.r_[40:160, 200:240]][:, CHANNELS])
    assert gaps(chunks) == [(120, 40)]
    assert placed(source) == [("TTL3 on", 10), ("TTL3 off", 170)]
    assert [notice.reason for notice in source.notices] == ["malformed"]


@pytest.mark.parametrize("changed", [(0, 2), (0, 1, 2, 5), (0, 2, 5, 6)])
def test_other_channels_end_the_run(changed):
    blocks = [data(first, CHANNELS if first < 120 else changed) for first in range(0, 400, 40)]
    with gui(*blocks) as source, pytest.raises(RtrippleError, match="another layout"):
        read_samples(source, 1000)


def test_a_plugin_that_names_no_channels_is_warned_of():
    blocks = [
        [[m[0], m[1].replace(b"channel_name", b"_"), m[2]] for m in data(at)] for at in (0, 40, 80)
    ]
    with gui(*blocks) as source:
        assert source.layout.channels == ["CH1", "CH3", "CH6"]
        assert "0.3.0 to 0.3.2" in source.layout.warnings[0]


def test_a_plugin_too_old_to_read_is_named():
    old = frames(b"DATA\0", "data", bytes(64), n_channels=2, n_samples=8, n_real_samples=8)
    with pytest.raises(RtrippleError, match=r"version 0\.2\.0 or older"), gui([old]):
        pass
