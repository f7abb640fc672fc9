"""The lazy interface that every reader offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Self

from rtripple.arrays import Block
from rtripple.channels.description import Layout


class Segment(NamedTuple):
    """An unbroken stretch. `start` is on the timeline: in samples, gaps included."""

    start: int
    length: int

    @property
    def end(self) -> int:
        """The sample after its last."""
        return self.start + self.length


class Marker(NamedTuple):
    """A behavioural event, in seconds from the first sample, gaps included."""

    time_s: float
    text: str


@dataclass(kw_only=True, eq=False)
class Recording(Layout, ABC):
    """A signal on disk, read a piece at a time. It also has the attributes of a `Layout`.

    Attributes
    ----------
    segments
        In order, the first starting at 0. The stretches between them are gaps.
    clock_start_s
        The first sample's time on the amplifier's own clock, for Blackrock, Neuralynx and NWB.
    """

    path: Path | None
    format: str
    segments: list[Segment]
    markers: list[Marker] = field(default_factory=list)
    clock_start_s: float = 0.0

    @abstractmethod
    def read(self, start: int, stop: int, picks: Sequence[int] | None = None) -> Block:
        """Return stored samples `start` to `stop` (gaps not counted) of all or some channels.

        The result is C-contiguous float32, (samples, channels), in microvolts.
        """

    def close(self) -> None:
        """Release open files."""

    @property
    def stored_samples(self) -> int:
        return sum(segment.length for segment in self.segments)

    @property
    def duration_s(self) -> float:
        """From the first sample to the end of the last, gaps included."""
        return self.segments[-1].end / self.rate if self.segments else 0.0

    def blocks(self, size: int, picks: Sequence[int] | None = None) -> Iterator[tuple[int, Block]]:
        """Yield (first sample on the timeline, block). No block spans a gap."""
        stored = 0
        for start, length in self.segments:
            for offset in range(0, length, size):
                stop = min(offset + size, length)
                yield start + offset, self.read(stored + offset, stored + stop, picks)
            stored += length

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
