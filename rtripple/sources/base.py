"""What every live source offers. All calls come from the detection thread."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from rtripple.arrays import Block
from rtripple.channels.description import Layout


@dataclass(kw_only=True, eq=False)
class StreamLayout(Layout):
    playback: bool = False  # a recording, declared to be played at another speed than its own


class Chunk(NamedTuple):
    """Samples that follow on from the last chunk, or from a gap.

    Host times are `time.monotonic()` seconds.
    """

    samples: Block  # C-contiguous float32 microvolts, the receiver's to keep
    missing: int  # samples lost just before these
    source_time: float  # of the newest sample, on the source's clock
    acquired: float  # when the newest sample was acquired, in host time
    received: float  # when the chunk reached this process, in host time
    is_on_pace: bool = True  # if not, `acquired` cannot be trusted

    def first(self, count: int, rate: float) -> "Chunk":
        earlier_s = (len(self.samples) - count) / rate
        times = (self.source_time - earlier_s, self.acquired - earlier_s, self.received)
        return Chunk(self.samples[:count], self.missing, *times, self.is_on_pace)


class Notice(NamedTuple):
    """Something to log. The runner disarms on a fault, and treats a seam as a gap of no length."""

    reason: str  # such as repeated, out-of-order, malformed, source-lost, source-back
    message: str
    fault: bool = False
    seam: bool = False


# Its text, and its sample on the timeline (gaps included) or None if that cannot be known.
PlacedMarker = tuple[str, int | None]


class TimedMarker(NamedTuple):
    text: str
    host_time: float


class Source(ABC):
    """A signal stream. Its constructor connects, or raises RtrippleError.

    `notices` and `markers` (those that travel with the signal) are emptied by the runner.
    """

    layout: StreamLayout
    notices: list[Notice]
    markers: list[TimedMarker]

    @abstractmethod
    def read(self, timeout_s: float) -> Chunk | None:
        """Return samples as soon as there are any. Never blocks for longer than `timeout_s`.

        A lost stream is a fault notice, and is reconnected in the background. One that returns
        with another layout raises RtrippleError.
        """

    @abstractmethod
    def sample_at(self, host_time: float) -> int | None:
        """The timeline sample acquired at `host_time`; None until the signal has got that far."""

    @abstractmethod
    def could_be_ours(self, host_time: float, now: float) -> bool:
        """False for a marker's time that is on neither the host's clock nor the signal's."""

    @abstractmethod
    def close(self) -> None: ...


class MarkerSource(ABC):
    """A stream of behavioural markers. It may come and go; its constructor does not wait for it."""

    notices: list[Notice]

    @abstractmethod
    def poll(self) -> list[TimedMarker]:
        """Return a bounded number of waiting markers, without blocking."""

    @abstractmethod
    def close(self) -> None: ...
