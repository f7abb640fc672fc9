"""A recording that is already in memory."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from rtripple.arrays import Block
from rtripple.channels.names import unique_names
from rtripple.errors import RtrippleError
from rtripple.recordings.base import Marker, Recording, Segment


class ArrayRecording(Recording):
    """An array, behind the interface of a file.

    Parameters
    ----------
    samples
        (samples, channels) in microvolts; a 1-D array is one channel. It is not copied.
    rate
        The sampling rate in Hz.
    channels
        Names; by default `ch1`, `ch2` and so on.
    markers
        (seconds, text) pairs.
    segments
        (start on the timeline, length) of each unbroken stretch; by default there is one.
    """

    def __init__(
        self,
        samples: ArrayLike,
        rate: float,
        channels: Sequence[str] | None = None,
        markers: Iterable[tuple[float, str]] = (),
        segments: Iterable[tuple[int, int]] | None = None,
    ) -> None:
        array = np.asarray(samples)
        if array.ndim not in (1, 2) or array.dtype.kind not in "iuf":
            raise RtrippleError(
                f"The array is {array.dtype} with shape {array.shape}; expected real numbers with "
                "shape (samples, channels)."
            )
        self._samples = array[:, None] if array.ndim == 1 else array
        length, width = self._samples.shape
        if channels is not None and len(channels) != width:
            raise RtrippleError(
                f"The array has shape {array.shape}, but {len(channels)} channels are named; "
                "expected (samples, channels). Transpose it, or mend the names."
            )
        names = unique_names([None] * width if channels is None else channels)
        super().__init__(
            path=None,
            format="array",
            rate=checked_rate(rate),
            channels=names,
            segments=_checked_segments([(0, length)] if segments is None else segments, length),
            markers=sorted((Marker(float(t), text) for t, text in markers), key=lambda m: m.time_s),
        )
        self.describe(self.described)

    def read(self, start: int, stop: int, picks: Sequence[int] | None = None) -> Block:
        rows = self._samples[start:stop]
        return np.array(rows if picks is None else rows[:, list(picks)], np.float32, order="C")


def checked_rate(rate: float) -> float:
    if not (math.isfinite(rate) and rate > 0):
        raise RtrippleError(f"The sampling rate is {rate:g} Hz; expected a positive number.")
    return float(rate)


def _checked_segments(pairs: Iterable[tuple[int, int]], length: int) -> list[Segment]:
    segments = [Segment(int(start), int(count)) for start, count in pairs]
    ends = [0, *(segment.end for segment in segments)]
    in_order = all(s.start >= end and s.length >= 0 for s, end in zip(segments, ends, strict=False))
    holds_all = sum(segment.length for segment in segments) == length
    starts_at_zero = not segments or segments[0].start == 0
    if not (in_order and holds_all and starts_at_zero):
        raise RtrippleError(
            "The segments must be (start, length) pairs in order, begin at 0, not overlap, and "
            f"hold the array's {length} samples between them."
        )
    return segments
