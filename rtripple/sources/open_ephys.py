"""A signal and TTL events from the ZMQ Interface plugin of the Open Ephys GUI.

The plugin sends one message for each channel of a block, and never says how many there are.
"""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from rtripple.channels.description import Channel
from rtripple.config.connections import OpenEphysSourceConfig
from rtripple.errors import RtrippleError
from rtripple.limits import MAX_CHANNELS
from rtripple.sources.counted import CountedSource, at_counter
from rtripple.sources.scaling import check_same
from rtripple.system import monotonic
from rtripple.wire import format as wire
from rtripple.wire.format import Description
from rtripple.wire.sockets import Subscriber

_TTL_BYTES = 10  # line, state and the whole word
_OLD_FIELDS = {"n_channels", "n_samples", "n_real_samples"}
_ODD_BLOCKS = 3  # alike and in a row, they are a new layout and not lost messages


@dataclass
class _Block:
    first: int
    rate: float
    size: int
    received: float = 0.0
    names: dict[int, str] = field(default_factory=dict)
    columns: dict[int, bytes] = field(default_factory=dict)

    def describe(self) -> Description:
        labels = (self.names[number] or f"CH{number + 1}" for number in sorted(self.names))
        return Description(self.rate, tuple(Channel(label, "") for label in labels))


class OpenEphysSource(CountedSource):
    def __init__(self, config: OpenEphysSourceConfig) -> None:
        super().__init__(f"Open Ephys at {config.address}", config)
        self._ttl_markers = config.ttl_markers
        self._subscriber = Subscriber(config.address)
        self._block: _Block | None = None
        self._odd: deque[_Block] = deque(maxlen=_ODD_BLOCKS)  # ended without having been passed on
        self._is_outdated = False
        self._names: dict[int, str] | None = None
        try:
            self._learn_channels()
        except BaseException:
            self.close()
            raise

    def _learn_channels(self) -> None:
        """The first block may have been joined midway, so wait until two agree."""
        deadline, odd = monotonic() + self._config.timeout_s, self._odd
        while len(odd) < 2 or odd[-1].names != odd[-2].names:
            if monotonic() > deadline:
                raise RtrippleError(
                    f"No stream found: {self.name} sent no samples in {self._config.timeout_s:g} "
                    "s. Add the ZMQ Interface plugin, select its channels, start acquisition, and "
                    "check the port that the plugin shows."
                )
            self._take_message(0.05)
            if self._is_outdated:
                raise RtrippleError(
                    f"{self.name} has the ZMQ Interface plugin of version 0.2.0 or older, whose "
                    "messages cannot be read. Upgrade the plugin."
                )
        self._describe(odd[-1].describe())
        self._names = odd[-1].names
        if not (any(self._names.values()) or self._config.labels):
            self.layout.warnings.append(
                "The ZMQ Interface plugin names no channels, as versions 0.3.0 to 0.3.2 do not, so "
                "ADC and AUX inputs pass for contacts. Upgrade it, or set source.labels."
            )
        for block in odd:
            if block.names == self._names:
                self._pass_on(block)
        odd.clear()
        self._pass_if_whole()

    def _receive(self, timeout_s: float) -> None:
        for _ in range(MAX_CHANNELS):
            if not self._take_message(timeout_s) or self._pieces:
                break
            timeout_s = 0
        if len(self._odd) == _ODD_BLOCKS:
            first, *others = (block.describe() for block in self._odd)
            if all(other == first for other in others):
                check_same(self._description, first, self.name)

    def _take_message(self, timeout_s: float) -> bool:
        envelope = self._subscriber.receive(timeout_s)
        if envelope is None:
            return False
        header, payload, *_ = *self._subscriber.remaining_frames(), b"", b""
        try:
            wire.check_size(payload)
            message = wire.decode(header)
            if message["type"] == "data":
                self._is_outdated = not _OLD_FIELDS.isdisjoint(message["content"])
                self._take_column(message["content"], payload)
            elif message["type"] == "event" and len(payload) == _TTL_BYTES and self._ttl_markers:
                time = at_counter(int(message["content"]["sample_num"]), monotonic())
                self._mark(f"TTL{payload[0] + 1} {'on' if payload[1] else 'off'}", time)
        except RtrippleError as error:
            self._malformed(error)
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            self._malformed(f"a header with a field missing or wrong ({error!r:.80})")
        return True

    def _take_column(self, content: wire.Message, payload: bytes) -> None:
        first, rate = int(content["sample_num"]), float(content["sample_rate"])
        number, count = int(content["channel_num"]), content["num_samples"]
        if len(payload) != 4 * count or not 0 <= first < 2**63:
            raise RtrippleError(f"{len(payload)} bytes for {count!r:.20} samples")
        if not payload:
            return
        block = self._block
        if block is None or (block.first, block.rate, block.size) != (first, rate, len(payload)):
            if block is not None:
                self._odd.append(block)
            block = self._block = _Block(first, rate, len(payload))
        if len(block.names) <= MAX_CHANNELS:
            block.names[number] = str(content.get("channel_name") or "")
            block.columns[number] = payload
        block.received = monotonic()
        self._pass_if_whole()

    def _pass_if_whole(self) -> None:
        block = self._block
        if block is not None and block.names == self._names and block.rate == self.layout.rate:
            self._pass_on(block)
            self._block = None
            # Channels added after ours leave an odd remainder of every block.
            if self._odd and self._odd[-1].names.keys() <= block.names.keys():
                self._odd.clear()

    def _pass_on(self, block: _Block) -> None:
        by_channel = b"".join(block.columns[number] for number in sorted(block.columns))
        samples = np.frombuffer(by_channel, np.float32).reshape(len(block.columns), -1).T.copy()
        newest = block.first + len(samples) - 1
        self._count(samples, block.first, newest / block.rate, block.received)

    def _idle(self, now: float) -> None:
        if self._subscriber.mend(now):
            self._malformed("a message far over the size limit")

    def close(self) -> None:
        self._subscriber.close()
