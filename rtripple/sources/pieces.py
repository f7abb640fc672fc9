"""Samples whose place in the stream is settled, and the notices between them."""

from collections import deque

from rtripple.arrays import Array
from rtripple.sources.base import Notice

MAX_REPEAT_S = 2.0  # a stream that steps further back has started again
MAX_GAP_S = 86_400.0  # and so has one that steps further on

# The samples, how many were lost before them, the newest one's time on the source's clock, and
# when they were received. A plain tuple, because one is made for every block.
Piece = tuple[Array, int, float, float]
Pieces = deque[Piece | Notice]

# Tells the source to learn the stream's clock afresh. It is not logged.
NEW_CLOCK = Notice("new-clock", "")


class Seams:
    """Names samples that come again or too late, once for each run of them."""

    def __init__(self, out: Pieces) -> None:
        self._out = out
        self._gaps: deque[range] = deque(maxlen=64)
        self.next_dropped: int | None = None

    def gap(self, first: int, count: int) -> None:
        self._gaps.append(range(first, first + count))

    def dropped(self, first: int, count: int, position: int) -> None:
        """Note that `count` samples from `first` came when the stream was at `position`."""
        if first != self.next_dropped:
            late = any(first in gap for gap in self._gaps)
            reason, how = ("out-of-order", "after later ones") if late else ("repeated", "again")
            message = f"Samples from {position - first} back came {how}, and were dropped."
            self._out.append(Notice(reason, message, seam=True))
        self.next_dropped = first + count if first + count < position else None
