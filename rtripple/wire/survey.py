"""Lists the streams that can be seen, without consuming any."""

from collections.abc import Iterable
from contextlib import ExitStack, closing, suppress
from typing import NamedTuple

from rtripple.config.connections import LslConfig
from rtripple.errors import RtrippleError
from rtripple.wire import format as wire
from rtripple.wire.lsl import load_lsl, search_seconds
from rtripple.wire.sockets import Subscriber

_LSL_FORMATS = ("undefined", "float32", "float64", "string", "int32", "int16", "int8", "int64")


class Seen(NamedTuple):
    protocol: str
    name: str
    type: str
    channels: int
    rate: float
    format: str
    host: str


def survey(lsl: LslConfig, addresses: Iterable[str], wait_s: float) -> list[Seen]:
    """Look for LSL streams, and for a ZMQ signal at each address."""
    with ExitStack() as stack:
        # Subscribing to JSON alone does not start a publisher that is waiting for a consumer.
        subscribers = [stack.enter_context(closing(Subscriber(a, b"{"))) for a in addresses]
        seen = [
            Seen(
                protocol="lsl",
                name=info.name(),
                type=info.type(),
                channels=info.channel_count(),
                rate=info.nominal_srate(),
                format=_LSL_FORMATS[info.channel_format()],
                host=info.hostname(),
            )
            for info in load_lsl(lsl).resolve_streams(max(wait_s, search_seconds(lsl)))
        ]
        return sorted([*seen, *filter(None, map(_described, subscribers))])


def _described(subscriber: Subscriber) -> Seen | None:
    for _ in range(1000):
        if (raw := subscriber.receive(0)) is None:
            break
        with suppress(RtrippleError):
            stream = wire.read_description(wire.decode(raw))
            dtype = "int16" if stream.integer else "float32"
            return Seen("zmq", subscriber.address, "", len(stream.channels), stream.rate, dtype, "")
    return None
