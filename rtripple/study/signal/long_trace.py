"""One channel of any length, worked on a piece at a time."""

import math
import weakref
from collections.abc import Callable, Iterator
from tempfile import SpooledTemporaryFile

import numpy as np

from rtripple.arrays import Array
from rtripple.study.signal.spans import merge, no_spans, overlapping, true_runs

PIECE_SAMPLES = 2**18  # worked on at once; 2 MB, and long beside any filter's context
SHORTEST_S = 0.5  # a shorter stretch between two faults is too short to filter
_IN_MEMORY_BYTES = 2**20  # a longer trace goes to disk
_QUANTILE_SAMPLES = 2**21  # bounds the memory of a long trace's quartiles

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
        self._file.write(values.astype(np.float32).tobytes())
        self._length += len(values)

    def read(self, start: int, stop: int) -> Array:
        """Return (stop - start,) float64 samples; those beyond either end are NaN."""
        values = np.full(stop - start, np.nan)
        first, last = max(start, 0), min(stop, self._length)
        if first < last:
            self._file.seek(4 * first)
            stored = np.frombuffer(self._file.read(4 * (last - first)), np.float32)
            values[first - start : last - start] = stored
        return values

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
            values = self.read(start - context, start + PIECE_SAMPLES + context)
            for first, last in true_runs(np.isfinite(values)):
                low, high = max(first, context), min(last, context + PIECE_SAMPLES)
                if low < high and last - first >= SHORTEST_S * self.rate:
                    core = slice(low - first, high - first)
                    yield start + low - context, values[first:last], core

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
                places = start + np.arange(len(values))
                keep &= ~overlapping(np.column_stack([places, places + 1]), without)
            if added := int(keep.sum()):
                step = values[keep].mean() - mean
                squares += added * (values[keep].var() + step**2 * count / (count + added))
                count += added
                mean += step * added / count
        return (mean, math.sqrt(squares / count)) if count else (math.nan, math.nan)

    def median_iqr(self) -> tuple[float, float]:
        """Return the median and the IQR, from at most two million evenly spread samples."""
        stride = math.ceil(self._length / _QUANTILE_SAMPLES)
        kept = [values[np.isfinite(values)][::stride].copy() for _, values in self.pieces()]
        if not sum(map(len, kept)):
            return math.nan, math.nan
        low, median, high = np.percentile(np.concatenate(kept), [25, 50, 75])
        return median, high - low
