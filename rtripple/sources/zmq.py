"""A signal and markers in rtripple's ZMQ format."""

from collections import deque

import numpy as np

from rtripple.config.connections import ZmqMarkersConfig, ZmqSourceConfig
from rtripple.errors import RtrippleError
from rtripple.limits import MAX_MESSAGE_BYTES
from rtripple.sources.base import MarkerSource, TimedMarker
from rtripple.sources.counted import CountedSource, at_counter
from rtripple.sources.guards import MAX_MARKERS_PER_POLL, Guarded
from rtripple.sources.scaling import check_same
from rtripple.system import monotonic
from rtripple.wire import format as wire
from rtripple.wire.clock import PeerClock
from rtripple.wire.sockets import Subscriber

_MAX_EARLY_BYTES = 4 * MAX_MESSAGE_BYTES
_CUT_OFF = "a message far over the size limit, or one that is not ZMQ's PUB protocol"
_HEADER_BYTES = wire.HEADER.size
_unpack = wire.HEADER.unpack_from


def _read_json(raw: bytes, clock: PeerClock, arrival: float) -> wire.Message:
    message = wire.decode(raw)
    if sent := wire.number(message, "sent"):
        clock.observe(sent, arrival)
    return message


def _timed_marker(message: wire.Message, clock: PeerClock, arrival: float) -> TimedMarker:
    text, counter, time = wire.read_marker(message)
    if counter is not None:
        return TimedMarker(text, at_counter(counter, arrival))
    if time is not None and (message.get("sent") or clock.could_be_ours(time, arrival)):
        return TimedMarker(text, time + clock.offset)
    return TimedMarker(text, arrival)


class ZmqSource(CountedSource):
    def __init__(self, config: ZmqSourceConfig) -> None:
        super().__init__(f"The ZMQ stream at {config.address}", config)
        self._subscriber = Subscriber(config.address)
        self._peer = self._subscriber.clock
        self._early: deque[tuple[bytes, float]] = deque()
        try:
            self._describe(self._await_description())
        except BaseException:
            self.close()
            raise
        self._code = wire.INT16 if self._description.integer else wire.FLOAT32
        self._dtype = np.dtype(np.dtype(wire.DTYPES[self._code]).name)
        self._width = len(self.layout.channels)
        self._row_bytes = self._width * self._dtype.itemsize
        self._period = 1 / self.layout.rate

    def _await_description(self) -> wire.Description:
        """Wait for the stream to describe itself, keeping the newest of what comes before."""
        deadline, kept, came = monotonic() + self._config.timeout_s, 0, "nothing"
        while (now := monotonic()) < deadline:
            raw = self._subscriber.receive(0.05)
            if raw is None:
                came = _CUT_OFF if self._subscriber.mend(now) else came
                continue
            came = "samples or markers, but no stream description"
            try:
                if not raw.startswith(wire.MAGIC):
                    message = _read_json(raw, self._peer, monotonic())
                    if message["type"] == "stream":
                        self._sender = message.get("id")
                        return wire.read_description(message)
            except RtrippleError as error:
                came = str(error)
            self._early.append((raw, monotonic()))
            kept += len(raw) + 200
            while kept > _MAX_EARLY_BYTES:
                kept -= len(self._early.popleft()[0]) + 200
        raise RtrippleError(
            f"No stream found at {self._subscriber.address} in {self._config.timeout_s:g} s; what "
            f"came was {came}. Start the publisher, and check source.address and "
            "docs/reference/protocol.md."
        )

    def _receive(self, timeout_s: float) -> None:
        raw: bytes | None
        if self._early:
            raw, received = self._early.popleft()
        else:
            raw = self._subscriber.receive(timeout_s)
            if raw is None:
                return
            received = monotonic()
        size = len(raw) - _HEADER_BYTES
        if size < 0 or raw[:4] != wire.MAGIC:
            self._take_json(raw, received)
            return
        _, version, code, width, count, first, time, sent = _unpack(raw)
        if not (
            version == wire.VERSION
            and code == self._code
            and width == self._width
            and 0 < size == count * self._row_bytes <= MAX_MESSAGE_BYTES - _HEADER_BYTES
        ):
            self._refuse(raw)
            return
        # NaN and 0 both mean "not given".
        if sent and -1e18 < sent < 1e18:
            self._peer.observe(sent, received)
        if time and -1e18 < time < 1e18:
            self._offset = self._peer.offset
        else:
            time, self._offset = first * self._period, 0.0
        block = np.ndarray((count, width), self._dtype, raw, _HEADER_BYTES).copy()
        self._count(block, first, time + (count - 1) * self._period, received)

    def _refuse(self, raw: bytes) -> None:
        _, version, code, width, count, *_ = _unpack(raw)
        size = len(raw) - _HEADER_BYTES
        if len(raw) > MAX_MESSAGE_BYTES:
            self._malformed(f"{len(raw)} bytes at once, over the limit of {MAX_MESSAGE_BYTES}")
        elif version != wire.VERSION:
            self._malformed(f"format version {version}, not {wire.VERSION}")
        elif (code, width) != (self._code, self._width):
            self._malformed(f"{width} channels of dtype {code}, not {self._width} of {self._code}")
        elif size or count:
            self._malformed(f"{size} bytes for {count} samples, not {count * self._row_bytes}")

    def _take_json(self, raw: bytes, received: float) -> None:
        try:
            message = _read_json(raw, self._peer, received)
            if message["type"] == "marker":
                self._mark(*_timed_marker(message, self._peer, received))
            if message["type"] != "stream":
                return
            description = wire.read_description(message)
        except RtrippleError as error:
            self._malformed(error, could_be_marker=True)
            return
        check_same(self._description, description, self.name)
        if message.get("id") != self._sender:
            self._sender = message.get("id")
            self._restart("its publisher started again")

    def _restart(self, why: str) -> None:
        self._peer.reset()
        super()._restart(why)

    def _idle(self, now: float) -> None:
        if self._subscriber.mend(now):
            self._malformed(_CUT_OFF)

    def close(self) -> None:
        self._subscriber.close()


class ZmqMarkers(Guarded, MarkerSource):
    def __init__(self, config: ZmqMarkersConfig) -> None:
        super().__init__(f"The ZMQ marker stream at {config.address}")
        self._subscriber = Subscriber(config.address)

    def poll(self) -> list[TimedMarker]:
        markers: list[TimedMarker] = []
        clock = self._subscriber.clock
        for _ in range(MAX_MARKERS_PER_POLL):
            raw, now = self._subscriber.receive(0), monotonic()
            if raw is None:
                if self._subscriber.mend(now):
                    self._malformed(_CUT_OFF, could_be_marker=True)
                break
            try:
                message = _read_json(raw, clock, now)
                if message["type"] == "marker":
                    marker = _timed_marker(message, clock, now)
                    if (text := self._admit_marker(marker.text)) is not None:
                        markers.append(marker._replace(text=text))
            except RtrippleError as error:
                self._malformed(error, could_be_marker=True)
        return markers

    def close(self) -> None:
        self._subscriber.close()
