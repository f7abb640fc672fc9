"""A signal and markers from LSL."""

import ctypes
from time import sleep
from typing import Any

import numpy as np

from rtripple.config.connections import LslConfig, LslMarkersConfig, LslSourceConfig
from rtripple.errors import RtrippleError
from rtripple.limits import check_stream
from rtripple.sources.base import MarkerSource, Notice, TimedMarker
from rtripple.sources.guards import MAX_MARKERS_PER_POLL, Guarded
from rtripple.sources.lsl_link import Connection, LslLink
from rtripple.sources.scaling import check_same
from rtripple.sources.stamps import StampTimeline
from rtripple.sources.stream import StreamSource
from rtripple.system import monotonic
from rtripple.wire.format import Description
from rtripple.wire.lsl import find_stream
from rtripple.wire.lsl_metadata import MarkerReader, stated_channel, stated_scale

_MAX_PULL_S = 0.125  # above the longest usual block, yet a backlog comes in small pieces
_FLOAT_FORMATS = (1, 2)  # liblsl's cf_float32 and cf_double64
_STRING_FORMAT = 3  # its cf_string
_MOST_IDLE_PER_POLL = 256  # a sampled marker stream sends something for every sample


def _check_is_signal(info: Any) -> None:
    if info.channel_format() == _STRING_FORMAT or info.nominal_srate() <= 0:
        raise RtrippleError(
            f"The LSL stream {info.name()!r} carries text or has no regular rate; a signal was "
            "expected. If it holds markers, name it under [[markers]]."
        )
    check_stream(info.nominal_srate(), info.channel_count())


def describe(info: Any) -> Description:
    _check_is_signal(info)
    entries = [info.desc().child("channels").child("channel")]
    while len(entries) < info.channel_count():
        entries.append(entries[-1].next_sibling("channel"))
    return Description(
        rate=info.nominal_srate(),
        channels=tuple(stated_channel(entry.child_value) for entry in entries),
        integer=info.channel_format() not in _FLOAT_FORMATS,
        states_scale=any(stated_scale(entry.child_value) for entry in entries),
        playback=info.desc().child_value("playback") == "true",
    )


class _Puller:
    """Calls liblsl with arguments that are built once: pylsl would build them on every pull."""

    def __init__(self, inlet: Any, rate: float) -> None:
        self._inlet = inlet
        self._pull = inlet.do_pull_chunk
        self._width = width = inlet.channel_count
        most = max(2, round(rate * _MAX_PULL_S))
        self.samples = np.empty((most, width), inlet.np_dtype)
        self.stamps = (ctypes.c_double * most)()
        self._timeout = ctypes.c_double()
        self._error = ctypes.c_int()
        self._first = self._arguments(0, 1, self._timeout)
        self._rest = self._arguments(1, most - 1, ctypes.c_double(0))
        self._all = self._arguments(0, most, ctypes.c_double(0))

    def _arguments(self, start: int, count: int, timeout: ctypes.c_double) -> tuple[Any, ...]:
        return (
            self._inlet.obj,
            ctypes.c_void_p(self.samples[start:].ctypes.data),
            ctypes.byref(self.stamps, 8 * start),
            ctypes.c_size_t(count * self._width),
            ctypes.c_size_t(count),
            timeout,
            ctypes.byref(self._error),
        )

    def pull(self, timeout_s: float) -> int:
        """Return how many samples were put in `samples`, or -1 if the stream is lost."""
        values: int
        if timeout_s <= 0:
            values = self._pull(*self._all)
        else:
            self._timeout.value = timeout_s  # liblsl waits until it has all that was asked for
            if values := self._pull(*self._first):
                values += self._pull(*self._rest)
        if values:
            return int(values // self._width)
        return -1 if self._error.value else 0


class LslSource(StreamSource):
    def __init__(self, config: LslSourceConfig, lsl: LslConfig) -> None:
        super().__init__(f"The LSL stream {config.name!r}", config)
        found = find_stream(lsl, config.name, config.timeout_s)
        self._link = LslLink(lsl, config.name)
        self._puller: _Puller | None = None
        try:
            _check_is_signal(found)  # before any samples flow
            connection = self._link.connect(found)
            self._describe(describe(connection.info))
        except BaseException:
            self._link.close()
            raise
        self._link.use(connection)
        self._attach(connection)

    def _attach(self, connection: Connection) -> None:
        self._connection = connection
        self._puller = _Puller(connection.inlet, self.layout.rate)
        self._timeline = StampTimeline(self.layout.rate, self._pieces)

    def _receive(self, timeout_s: float) -> None:
        puller = self._puller
        if puller is None:
            sleep(max(timeout_s, 0))
            return
        count = puller.pull(timeout_s)
        if count > 0:
            self._silence.last_block_at = received = monotonic()
            self._offset = self._connection.offset
            self._timeline.feed(puller.samples[:count].copy(), puller.stamps[:count], received)
        elif count < 0:
            self._puller = None
            self._timeline.flush()
            self._sender_ended("it has closed")

    def _idle(self, now: float) -> None:
        self._timeline.flush(now)
        if not self._is_lost:
            self._link.rest()
            return
        if connection := self._link.take():
            check_same(self._description, describe(connection.info), self.name)
            self._timeline.flush()
            self._attach(connection)
            self._sender_ended("another has taken its place")
            self._silence.last_block_at = now
        elif (
            self._puller is None
            or now - (self._silence.last_block_at or now) > self._silence.limit_s
        ):
            self._link.want(broken=self._puller is None)
        if problem := self._link.problem:
            self._link.problem = None
            self._complain("source-unusable", problem)

    def close(self) -> None:
        self._puller = None
        self._connection.inlet = None  # pylsl closes an inlet when its last reference goes
        self._link.close()


class LslMarkers(Guarded, MarkerSource):
    def __init__(self, config: LslMarkersConfig, lsl: LslConfig) -> None:
        super().__init__(f"The LSL marker stream {config.name!r}")
        self._link = LslLink(lsl, config.name)
        self._link.want()
        self._connection: Connection | None = None
        self._overdue_at: float | None = monotonic() + 10

    def poll(self) -> list[TimedMarker]:
        connection = self._connection or self._reconnect()
        markers: list[TimedMarker] = []
        if connection is None:
            return markers
        try:
            taken = 0
            for _ in range(_MOST_IDLE_PER_POLL):
                values, stamp = connection.inlet.pull_sample(0.0)
                if values is None:
                    break
                if not (spelt := self._reader.text(values, stamp)):
                    continue
                if (text := self._admit_marker(spelt)) is not None:
                    markers.append(TimedMarker(text, stamp + connection.offset))
                if (taken := taken + 1) == MAX_MARKERS_PER_POLL:
                    break
        except RuntimeError:
            self._connection = None
            self._link.want()
            self.notices.append(Notice("markers-lost", f"{self.name} has closed."))
        return markers

    def _reconnect(self) -> Connection | None:
        self._connection = self._link.take()
        if self._connection is not None:
            self._overdue_at = None
            self._reader = MarkerReader(self._connection.info.nominal_srate())
        elif problem := self._link.problem:
            self._link.problem = None
            self._complain("markers-unusable", problem)
        elif self._overdue_at is not None and monotonic() > self._overdue_at:
            self._overdue_at = None
            self.notices.append(Notice("markers-absent", f"{self.name} has not appeared yet."))
        return self._connection

    def close(self) -> None:
        self._connection = None
        self._link.close()
