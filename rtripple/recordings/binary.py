"""Reads binary files piece by piece. A memory map would keep what it has read resident."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from rtripple.arrays import Array
from rtripple.errors import RtrippleError

_SCAN_BYTES = 2**20


class BinaryFile:
    """A file that is opened for each read, so that none is ever left open."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.size = path.stat().st_size

    def read(self, offset: int, size: int) -> bytes:
        """Return `size` bytes, or those that there are."""
        with self.path.open("rb") as file:
            file.seek(offset)
            return file.read(max(0, min(size, self.size - offset)))

    def array(self, offset: int, dtype: DTypeLike, count: int) -> Array:
        size = count * np.dtype(dtype).itemsize
        raw = self.read(offset, size)
        if len(raw) < size:
            raise RtrippleError(
                f"{self.path} ends sooner than expected: it is cut short or damaged. "
                "Copy or export it again."
            )
        return np.frombuffer(raw, dtype)

    def scan(self, offset: int, dtype: DTypeLike) -> Iterator[Array]:
        """Yield every whole record from `offset` to the end, some thousands at a time."""
        size = np.dtype(dtype).itemsize
        total, step = (self.size - offset) // size, max(1, _SCAN_BYTES // size)
        for first in range(0, total, step):
            yield self.array(offset + first * size, dtype, min(step, total - first))


class Extent(NamedTuple):
    """`length` samples that lie together in a file, from byte `offset`."""

    offset: int
    length: int


class Frames:
    """Samples stored one after another, each as a `frame` whose field `counts` has the channels."""

    def __init__(self, file: BinaryFile, frame: DTypeLike, extents: Sequence[Extent]) -> None:
        self._file = file
        self._frame = np.dtype(frame)
        self._extents = extents
        self._starts = [0, *accumulate(extent.length for extent in extents)]

    def counts(self, start: int, stop: int) -> Array:
        parts = []
        for index, first, count in overlaps(self._starts, start, stop):
            offset = self._extents[index].offset + first * self._frame.itemsize
            parts.append(self._file.array(offset, self._frame, count)["counts"])
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def close(self) -> None:
        pass


class Planes:
    """Channels stored one after another, each `extent.length` samples long."""

    def __init__(self, file: BinaryFile, dtype: DTypeLike, extent: Extent, width: int) -> None:
        self._file = file
        self._dtype = np.dtype(dtype)
        step = extent.length * self._dtype.itemsize
        self._offsets = [extent.offset + channel * step for channel in range(width)]

    def counts(self, start: int, stop: int) -> Array:
        skip = start * self._dtype.itemsize
        rows = [self._file.array(at + skip, self._dtype, stop - start) for at in self._offsets]
        return np.stack(rows).T

    def close(self) -> None:
        pass


def frame_of(dtype: DTypeLike, width: int) -> DTypeLike:
    """A frame that holds nothing but its channels."""
    return np.dtype([("counts", dtype, (width,))])


def overlaps(starts: Sequence[int], start: int, stop: int) -> Iterator[tuple[int, int, int]]:
    """Yield (part, first sample in it, count) for a range, where part `i` begins at `starts[i]`."""
    while start < stop:
        index = bisect_right(starts, start) - 1
        count = min(stop, starts[index + 1]) - start
        yield index, start - starts[index], count
        start += count


def field_text(raw: bytes) -> str:
    """Decode a fixed-width field, which may be UTF-8 or Windows-1252, and ends at a NUL."""
    raw = raw.partition(b"\0")[0]
    try:
        return raw.decode().strip()
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace").strip()


def cut_short(path: Path, seconds: float) -> str:
    return (
        f"{path.name} is cut short or still being written. "
        f"It is read as far as it goes: {seconds:g} s."
    )
