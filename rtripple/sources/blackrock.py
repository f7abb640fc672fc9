"""A signal, digital inputs and comments from a Blackrock device."""

import struct
from queue import Empty, SimpleQueue
from typing import Any

from rtripple.channels.description import Channel
from rtripple.config.connections import BlackrockSourceConfig
from rtripple.errors import RtrippleError, listing
from rtripple.sources.pieces import NEW_CLOCK
from rtripple.sources.scaling import check_same
from rtripple.sources.stamps import StampTimeline
from rtripple.sources.stream import StreamSource
from rtripple.system import monotonic
from rtripple.wire.blackrock import Device
from rtripple.wire.format import Description

_COMMENT_PACKET = 0x31
_COMMENT_WORD = 4  # the text starts 16 bytes into the payload
_MOST_QUEUED = 20_000
_TYPES: dict[int | None, str] = {0: "frontend", 1: "analog input"}
_CHORES_S = 1.0
_CLOCK_STEP_S = 0.05


class BlackrockSource(StreamSource):
    """pycbsdk calls back on a thread of its own, so here samples have to cross a queue."""

    def __init__(self, config: BlackrockSourceConfig) -> None:
        super().__init__(f"The Blackrock {config.device}", config)
        self._device = Device(config.device)
        self._session = self._device.session
        self._group = self._device.sdk.SampleRate(config.group)
        # Samples and their times in ns, or a marker's text and its time.
        self._queue: SimpleQueue[tuple[Any, Any]] = SimpleQueue()
        self._closed = False
        self._chores_due, self._turn = 0.0, 0
        try:
            self._describe(self._read_description())
            self._dropped = self._losses()
            self._subscribe(config)
        except BaseException as error:
            self.close()
            if isinstance(error, RuntimeError):
                raise RtrippleError(f"{self.name} failed: {error}") from error
            raise
        self._timeline = StampTimeline(self.layout.rate, self._pieces, hardware=True)

    def _read_description(self) -> Description:
        self._ids = ids = list(self._session.get_group_channels(int(self._group)))
        if not ids:
            raise RtrippleError(
                f"{self.name} has no channel in sample group {int(self._group)} "
                f"({self._group.hz} Hz). Assign channels in Central, or change source.group."
            )
        channels = tuple(map(self._channel, ids))
        if (unscaled := [c.name for c in channels if not c.unit]) and not self._config.gain:
            raise RtrippleError(
                f"{self.name} states no scale for {listing(unscaled)}. Set those channels up in "
                "Central, take them out of the sample group, or set source.gain."
            )
        return Description(self._group.hz, channels, integer=True, states_scale=True)

    def _channel(self, number: int) -> Channel:
        session = self._session
        channel = Channel(session.get_channel_label(number) or f"chan{number}", "")
        if found := session.get_channel_conversion(number):
            channel = Channel(channel.name, found["unit"] or "uV", found["scale"], found["offset"])
        kind = session.get_channel_type(number) if hasattr(session, "get_channel_type") else None
        return channel._replace(type=_TYPES.get(kind, ""))

    def _check_group(self) -> None:
        """Central can put another contact in a column, and leave the batches as wide as before.

        The list of channels is read for every batch, and one channel's settings in turn.
        """
        ids, known = self._ids, self._description
        self._turn = (self._turn + 1) % len(ids)
        if (
            self._is_lost
            or self._session.get_group_channels(int(self._group)) != ids
            or self._channel(ids[self._turn]) != known.channels[self._turn]
        ):
            check_same(known, self._read_description(), self.name)
            if self._ids != ids:
                raise RtrippleError(
                    f"{self.name} now has other inputs in its sample group, under the same names. "
                    "Restore the group in Central, or start a new run."
                )

    def _subscribe(self, config: BlackrockSourceConfig) -> None:
        self._session.on_group_batch(self._group)(self._put)
        if config.digital_markers:
            self._session.on_event(self._device.sdk.ChannelType.DIGITAL_IN)(self._on_digital)
        if config.comment_markers:
            self._session.on_config(_COMMENT_PACKET)(self._on_comment)

    def _put(self, content: Any, nanoseconds: Any) -> None:
        # Samples that do not fit show as a gap in the device's times.
        if not self._closed and self._queue.qsize() < _MOST_QUEUED:
            self._queue.put((content, nanoseconds))

    def _on_digital(self, header: Any, payload: Any) -> None:
        self._put(str(int.from_bytes(bytes(payload[0:4]), "little")), header.time)

    def _on_comment(self, header: Any, payload: Any) -> None:
        words = list(payload[0 : min(header.dlen, len(payload))])[_COMMENT_WORD:]
        text = struct.pack(f"<{len(words)}I", *words).partition(b"\0")[0]
        self._put(text.decode(errors="replace"), header.time)

    def _receive(self, timeout_s: float) -> None:
        try:
            content, nanoseconds = self._queue.get(timeout_s > 0, timeout_s)
        except Empty:
            return
        if isinstance(content, str):
            self._synchronise(nanoseconds)
            self._mark(content, nanoseconds * 1e-9 + self._offset)
        elif len(content):
            self._silence.last_block_at = received = monotonic()
            self._check_group()
            if self._is_lost or received >= self._chores_due:
                self._chores_due = received + _CHORES_S
                self._synchronise(int(nanoseconds[-1]))
                self._report_drops()
            width = len(self._ids)
            if content.shape[1] in (width, width + width % 2):  # padded to whole 32-bit words
                self._timeline.feed(content[:, :width], (nanoseconds * 1e-9).tolist(), received)
            else:
                self._malformed(f"{content.shape[1]} channels, not {width}")

    def _synchronise(self, nanoseconds: int) -> None:
        try:
            offset = self._session.device_to_monotonic(nanoseconds) - nanoseconds * 1e-9
        except RuntimeError:
            return  # until the library has synchronised, age is judged from arrivals
        if abs(offset - self._offset) > _CLOCK_STEP_S:
            self._pieces.append(NEW_CLOCK)
        self._offset = offset

    def _losses(self) -> int:
        """Beside Central, samples come through shared memory, whose losses are counted apart."""
        stats = self._session.stats
        return int(stats.packets_dropped + getattr(stats, "shmem_overruns", 0))

    def _report_drops(self) -> None:
        before, self._dropped = self._dropped, self._losses()
        if self._dropped > before:
            self._complain("dropped", f"pycbsdk lost packets {self._dropped - before} time(s).")

    def close(self) -> None:
        self._closed = True
        self._device.close()
