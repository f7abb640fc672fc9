import json

from rtripple.wire.publishers import Publisher
from support import free_address, rtripple, stream_name
from support.wire import lsl_outlet


def test_lists_lsl_and_zmq_streams_without_consuming_them():
    name = stream_name() + "[red]"
    outlet = lsl_outlet(name, dtype="int16")
    with Publisher(free_address(), rate=512, channels=["A", "B", "C"]) as publisher:
        words = ["streams", "--address", publisher.address, "--wait", 1]
        seen = {entry["name"]: entry for entry in json.loads(rtripple(*words, "--json").stdout)}
        assert name in rtripple(*words).stdout
    assert (seen[name]["channels"], seen[name]["format"]) == (2, "int16")
    assert (seen[publisher.address]["channels"], seen[publisher.address]["rate"]) == (3, 512)
    assert not outlet.have_consumers()
