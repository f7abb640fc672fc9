"""Source and output against a fake. A real Session would send to the device's address."""

import time
from unittest.mock import create_autospec

import numpy as np
import pytest

from rtripple import RtrippleError
from support import wait_for
from wire_support import (
    await_notice,
    failure,
    gaps,
    joined,
    opened,
    opened_output,
    placed,
    read_samples,
    trigger,
)

pycbsdk = pytest.importorskip("pycbsdk")

EPOCH_NS = 1_700_000_000 * 10**9
COUNTS = np.arange(-200, 200, dtype=np.int16).reshape(-1, 2)


class Device:
    """Every call is checked against the installed class's signatures."""

    def __init__(self):
        self.connect = create_autospec(pycbsdk.Session, spec_set=True)
        self.session = session = self.connect.return_value
        self.callbacks = {}
        self.start = time.monotonic() - 1
        self.maps = {
            3: {"scale": 0.25, "offset": 0.0, "unit": "uV"},
            257: {"scale": 0.5, "offset": 1.0, "unit": "mV"},
        }
        for name in ("on_group_batch", "on_event", "on_config"):
            getattr(session, name).side_effect = lambda key, name=name: (
                lambda function: self.callbacks.update({(name, key): function})
            )
        session.get_group_channels.side_effect = lambda group: list(self.maps) * (group == 3)
        session.get_channel_label.side_effect = {3: "LH1", 257: None}.get
        session.get_channel_conversion.side_effect = self.maps.get
        session.device_to_monotonic.side_effect = lambda ns: self.start + (ns - EPOCH_NS) / 1e9
        session.get_matching_channel_ids.return_value = [281, 282]
        session.stats = pycbsdk.Stats()
        session.running = True

    def batch(self, first, stop, epoch=EPOCH_NS):
        jitter = np.random.default_rng(first).integers(0, 40_000, stop - first)
        times = (epoch + np.arange(first, stop) * 500_000 + jitter).astype(np.uint64)
        self.callbacks["on_group_batch", pycbsdk.SampleRate.SR_2kHz](COUNTS[first:stop], times)

    def packet(self, callback, view, sample, payload):
        ffi = pycbsdk.session.ffi
        packet = ffi.new("cbPKT_GENERIC *")
        packet.cbpkt_header.time = EPOCH_NS + sample * 500_000
        packet.cbpkt_header.dlen = -(-len(payload) // 4)
        ffi.memmove(packet.data_u8, payload, len(payload))
        self.callbacks[callback](packet.cbpkt_header, getattr(packet, view))


@pytest.fixture(autouse=True)
def device(monkeypatch):
    fake = Device()
    monkeypatch.setattr(pycbsdk, "Session", fake.connect)
    return fake


def source_of(**settings):
    return opened(**{"kind": "blackrock", "device": "nplay", "silence_ms": 30_000, **settings})


def test_samples_scales_times_drops_and_markers(device):
    with source_of() as source:
        device.session.stats = pycbsdk.Stats(packets_dropped=1)
        device.batch(0, 50)
        device.packet(("on_event", pycbsdk.ChannelType.DIGITAL_IN), "data_u8", 70, b"\1\1\0\0\7")
        device.batch(51, 100)
        device.packet(("on_config", 0x31), "data_u32", 20, b"\1" * 16 + b"recall\0junk")
        chunks = read_samples(source, 99)
        wait_for(lambda: source.read(0) is None and len(source.markers) == 2)
    assert (source.layout.rate, source.layout.channels) == (2000, ["LH1", "chan257"])
    expected = np.delete(COUNTS[:100], 50, axis=0) * [0.25, 500] + [0, 1000]
    assert np.array_equal(joined(chunks), expected)
    assert gaps(chunks) == [(50, 1)]
    assert chunks[-1].acquired == pytest.approx(device.start + 99 / 2000, abs=1e-4)
    assert placed(source) == [("257", 70), ("recall", 20)]
    assert [notice.reason for notice in source.notices] == ["dropped"]
    device.connect.assert_called_once_with(pycbsdk.DeviceType.NPLAY)
    device.session.close.assert_called_once()


def test_an_unsynchronised_device_that_restarts_and_then_changes(device):
    device.session.device_to_monotonic.side_effect = RuntimeError("no clock sync")
    with source_of(silence_ms=50) as source:
        device.batch(0, 10)
        (chunk,) = read_samples(source, 10)
        assert chunk.acquired == pytest.approx(chunk.received, abs=1e-5)
        assert await_notice(source, "source-lost").fault
        device.batch(0, 10, epoch=10**6)
        assert read_samples(source, 10)[0].missing >= 90
        source.notices.clear()
        await_notice(source, "source-lost")
        device.maps[3] = {"scale": 1.0, "offset": 0.0, "unit": "uV"}
        device.batch(10, 20, epoch=10**6)
        with pytest.raises(RtrippleError, match="another layout"):
            read_samples(source, 10)


def test_failures_to_connect_are_explained(device):
    with pytest.raises(RtrippleError, match="no channel in sample group 5"):
        source_of(group=5)
    device.maps[257] = None
    with pytest.raises(RtrippleError, match="no scale for chan257"):
        source_of()
    with pytest.raises(RtrippleError, match="has 2 digital outputs"):
        opened_output(kind="blackrock", device="nplay", line=3)
    assert device.session.close.call_count == 3
    for error, words in [(OSError("absent"), "native library"), (RuntimeError("no"), "rmem_max")]:
        device.connect.side_effect = error
        with pytest.raises(RtrippleError, match=words):
            source_of()


def test_the_output_pulses_on_the_sources_own_session(device):
    setting = device.session.set_digital_output
    with source_of(), opened_output(kind="blackrock", device="nplay", line=2) as output:
        output.send(trigger())
        wait_for(lambda: setting.call_count == 3)
        device.session.running = False
        assert "stopped" in wait_for(lambda: failure(output))
    assert [call.args for call in setting.call_args_list][:4] == [(282, n) for n in (0, 1, 0, 0)]
    assert device.connect.call_count == device.session.close.call_count == 1
