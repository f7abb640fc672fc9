"""One channel of any length, worked on a piece at a time."""

import math
import weakref
from collections.abc import Callable, Iterator
from tempfile import SpooledTemporaryFile

import numpy as np

from rtripple.arrays import Array
from rtripple.cache import digest
from rtripple.study.signal.spans import merge, no_spans, overlapping, true_runs

PIECE_SAMPLES = 2**18  # worked on at once; 2 MB, and long beside any filter's context
SHORTEST_S = 0.5  # a shorter stretch between two faults is too short to filter
_IN_MEMORY_BYTES = 2**20  # a longer trace goes to disk
_QUANTILE_SAMPLES = 2**21  # bounds the memory of a long trace's quartiles
_MANY_VALUES = 2**15  # from which a median is quicker to find with a sample
_SAMPLED = 2**10  # at least; so few are sorted in no time
_BRACKET = [460, 580]  # places in the sorted sample; the median nearly always lies between them

EnvelopeLevel = tuple[float, float]  # the mean and SD of an envelope


class LongTrace:
    """Samples in a temporary file, NaN where there is no usable signal. Spans are in samples."""

    def __init__(self, rate: float) -> None:
        self.rate = rate
        self._length = 0
        self._file = SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115 (closed with the trace)
        weakref.finalize(self, self._file.close)

    def __len__(self) -> int:
        return self._length

    def samples(self, ms: float) -> int:
        """Return the whole number of samples that is nearest to `ms`."""
        return round(ms * self.rate / 1000)

    def append(self, values: Array) -> None:
        self._file.seek(4 * self._length)
        self._file.write(np.ascontiguousarray(values, np.float32).data)
        self._length += len(values)

    def read(self, start: int, stop: int) -> Array:
        """Return (stop - start,) float64 samples; those beyond either end are NaN."""
        first, last = max(start, 0), min(stop, self._length)
        if (first, last) == (start, stop):
            return self._stored(first, last).astype(np.float64)
        values = np.full(stop - start, np.nan)
        if first < last:
            values[first - start : last - start] = self._stored(first, last)
        return values

    def _stored(self, start: int, stop: int) -> Array:
        self._file.seek(4 * start)
        return np.frombuffer(self._file.read(4 * (stop - start)), np.float32)

    def _stored_pieces(self) -> Iterator[Array]:
        for start in range(0, self._length, PIECE_SAMPLES):
            yield self._stored(start, min(start + PIECE_SAMPLES, self._length))

    def digest(self) -> str:
        """Return a text that changes with the rate and with any sample."""
        return f"{float(self.rate)} {digest(self._stored_pieces())}"

    def excerpts(self, spans: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Yield (indices, samples, edges) for a few of the spans at a time.

        The samples of those spans are joined end to end, and `edges` part them again.
        """
        pieces = spans[:, 0] // PIECE_SAMPLES
        for piece in np.unique(pieces):
            which = np.flatnonzero(pieces == piece)
            starts, stops = spans[which].T
            edges = np.r_[0, np.cumsum(stops - starts)]
            places = np.arange(edges[-1]) + np.repeat(starts - edges[:-1], stops - starts)
            yield which, self.read(starts.min(), stops.max())[places - starts.min()], edges

    def pieces(self) -> Iterator[tuple[int, Array]]:
        """Yield (start, samples) for pieces that tile the whole trace."""
        for start in range(0, self._length, PIECE_SAMPLES):
            yield start, self.read(start, min(start + PIECE_SAMPLES, self._length))

    def stretches(self, context_s: float) -> Iterator[tuple[int, Array, slice]]:
        """Yield (start, samples, core): unbroken stretches whose cores tile the usable signal.

        `samples[core]` begins at `start`, and has up to `context_s` of signal on either side.
        """
        context = math.ceil(max(context_s, SHORTEST_S) * self.rate)
        for start in range(0, self._length, PIECE_SAMPLES):
            before = min(context, start)
            values = self.read(start - before, min(start + PIECE_SAMPLES + context, self._length))
            for first, last in true_runs(np.isfinite(values)).tolist():
                low, high = max(first, before), min(last, before + PIECE_SAMPLES)
                if low < high and last - first >= SHORTEST_S * self.rate:
                    core = slice(low - first, high - first)
                    yield start + low - before, values[first:last], core

    def map(self, function: Callable[[Array], Array], context_s: float = 0.0) -> "LongTrace":
        """Return a trace of `function(samples)`, which may look `context_s` to either side."""
        result = LongTrace(self.rate)
        for start, values, core in self.stretches(context_s):
            result.extend_to(start)
            result.append(function(values)[core])
        result.extend_to(self._length)
        return result

    def extend_to(self, length: int) -> None:
        """Fill up with missing samples."""
        while self._length < length:
            self.append(np.full(min(length - self._length, PIECE_SAMPLES), np.nan))

    def where(self, test: Callable[[Array], Array]) -> Array:
        """Return the (count, 2) spans in which `test` holds for the samples."""
        found = [start + true_runs(test(values)) for start, values in self.pieces()]
        return merge(np.concatenate([no_spans(), *found]))

    def above(self, level: float) -> Array:
        """Return the (count, 2) spans in which the trace is above `level`."""
        return self.where(lambda values: values > level)

    def outside(self, centre: float, distance: float) -> Array:
        """Return the (count, 2) spans in which it is further than `distance` from `centre`."""
        return self.where(lambda values: np.abs(values - centre) > distance)

    def mean_sd(self, without: Array | None = None) -> tuple[float, float]:
        """Return the mean and SD of the usable samples outside the spans `without`, or NaN."""
        count, mean, squares = 0, 0.0, 0.0
        for start, values in self.pieces():
            keep = np.isfinite(values)
            if without is not None:
                here = without[overlapping(without, np.array([[start, start + len(values)]]))]
                for first, last in np.maximum(here - start, 0).tolist():
                    keep[first:last] = False
            kept = values if keep.all() else values[keep]
            if added := len(kept):
                step = kept.mean() - mean
                squares += added * (kept.var() + step**2 * count / (count + added))
                count += added
                mean += step * added / count
        return (mean, math.sqrt(squares / count)) if count else (math.nan, math.nan)

    def median(self) -> float:
        """Return the median of the samples that `median_iqr` takes, at a third of its cost."""
        spread = self._spread()
        return median_in_place(spread) if len(spread) else math.nan

    def median_iqr(self) -> tuple[float, float]:
        """Return the median and the IQR, from at most two million evenly spread samples."""
        if not len(spread := self._spread()):
            return math.nan, math.nan
        low, median, high = np.percentile(spread.astype(np.float64), [25, 50, 75])
        return median, high - low

    def _spread(self) -> Array:
        stride = math.ceil(self._length / _QUANTILE_SAMPLES)
        kept = [_finite(values)[::stride].copy() for values in self._stored_pieces()]
        return np.concatenate([np.empty(0, np.float32), *kept])


def _finite(values: Array) -> Array:
    is_finite = np.isfinite(values)
    return values if is_finite.all() else values[is_finite]


def median_in_place(values: Array) -> float:
    """Return the median of finite values, which it reorders. np.median selects three places."""
    middle, is_odd = divmod(len(values), 2)
    if len(values) > _MANY_VALUES:  # most can be ruled out by a sample of them
        low, high = np.sort(values[:: len(values) // _SAMPLED])[_BRACKET]
        is_lower = values < low
        lower, between = int(np.count_nonzero(is_lower)), values[(values <= high) ^ is_lower]
        if 0 < middle - lower < len(between):
            values, middle = between, middle - lower
    values.partition(middle)
    below = values[middle] if is_odd else values[:middle].max()
    return (float(below) + float(values[middle])) / 2
