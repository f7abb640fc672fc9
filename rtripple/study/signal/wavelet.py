"""Morlet wavelets: of signal that fits in memory, and of a trace of any length."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy import fft, sparse

from rtripple.arrays import Array
from rtripple.study.signal import blocks
from rtripple.study.signal.long_trace import LongTrace, median_in_place
from rtripple.study.signal.spans import overlapping, true_runs

_CYCLES = 7  # as in the papers
_REACH_SD = 4  # a Gaussian has fallen to 0.03% there
_AMPLITUDE_RATE_HZ = 250  # amplitudes change slowly; this takes one about every 4 ms
_MEDIAN_SAMPLES = 2**16  # for each frequency; bounds the memory of a long trace's median
_FAST_OVER_SLOWEST = 10  # in frequency
_VALUES_AT_ONCE = 2**15  # a short signal takes many frequencies at once, to spare Python's time


def spread_s(frequency_hz: float, cycles: float) -> float:
    """Return the SD of a wavelet's envelope, in seconds."""
    return cycles / (2 * math.pi * frequency_hz)


def morlet(
    traces: Array,
    rate: float,
    frequencies_hz: Iterable[float],
    cycles: float = _CYCLES,
    step: int = 1,
) -> Iterator[Array]:
    """Yield each frequency's complex amplitude at every `step`-th sample of the last axis.

    Each is (..., ceil(samples / step)), in the unit of `traces`. The angle is 0 at a crest. The two
    ends of a trace meet, so values near them are not valid.
    """
    count = math.ceil(traces.shape[-1] / step)
    size = fft.next_fast_len(count)
    centred = (traces - traces.mean(axis=-1, keepdims=True)).astype(np.float32)
    spectrum, bin_hz = fft.rfft(centred, size * step), rate / (size * step)
    for hz in frequencies_hz:
        bins, gains = _passband(hz, cycles, bin_hz, spectrum.shape[-1])
        gains = (2 / step * gains).astype(np.float32)
        # Folding the spectrum is the same as keeping every `step`-th sample, and far cheaper.
        folded = np.zeros((*traces.shape[:-1], size), np.complex64)
        for first in range(0, len(bins), size):
            part = slice(first, first + size)
            folded[..., bins[part] % size] += spectrum[..., bins[part]] * gains[part]
        yield fft.ifft(folded, overwrite_x=True)[..., :count]


def _passband(
    hz: float | Array, cycles: float, bin_hz: float, bin_count: int
) -> tuple[Array, Array]:
    """The bins of a spectrum that lie under a wavelet, and its gain at each.

    A column of frequencies gives a row for each, filled up with gains of 0.
    """
    sd_hz = hz / cycles
    lowest = np.maximum(np.round((hz - _REACH_SD * sd_hz) / bin_hz), 1).astype(int)
    highest = np.minimum(np.round((hz + _REACH_SD * sd_hz) / bin_hz), bin_count - 1).astype(int)
    bins = lowest + np.arange(np.max(highest - lowest) + 1)
    gains = np.exp(-0.5 * ((bins * bin_hz - hz) / sd_hz) ** 2) * (bins <= highest)
    return np.minimum(bins, highest), gains


def bridged(trace: Array) -> Array:
    """Return the (samples,) trace with straight lines across what is NaN, so that filters run."""
    known = np.isfinite(trace)
    if known.all() or not known.any():
        return np.nan_to_num(trace)
    places = np.arange(len(trace))
    return np.asarray(np.interp(places, places[known], trace[known]))


class Wavelets:
    """A trace's amplitudes at rising frequencies. They are slow, and taken about every 4 ms."""

    def __init__(self, trace: LongTrace, frequencies_hz: Array) -> None:
        self._trace, self._frequencies = trace, frequencies_hz
        widest_hz = 2 * _REACH_SD * float(frequencies_hz.max()) / _CYCLES
        self._step = max(int(trace.rate / max(_AMPLITUDE_RATE_HZ, widest_hz)), 1)
        self._reach_s = _reach_s(frequencies_hz[0])
        self._median_power: Array | None = None

    def mean(self, *measures: Callable[[Array], Array]) -> Array:
        """Return each measure of amplitude, averaged over the trace: (measures, frequencies)."""
        totals, count = np.zeros((len(measures), len(self._frequencies))), 0
        for _, values, core in self._trace.stretches(self._reach_s):
            for i, amplitude in enumerate(self._amplitudes(values, core)):
                totals[:, i] += [measure(amplitude.astype(float)).sum() for measure in measures]
            count += len(amplitude)
        return totals / count

    def during(self, start: int, stop: int, power: int) -> Array:
        """Return the mean of amplitude to the `power` in a span of samples: (frequencies,)."""
        reach = math.ceil(self._reach_s * self._trace.rate)
        values = self._trace.read(start - reach, stop + reach)
        first, last = next(run for run in true_runs(np.isfinite(values)) if run[1] > reach)
        core = slice(reach - first, reach - first + stop - start)
        amplitudes = np.array(list(self._amplitudes(values[first:last], core)), float)
        return np.asarray(np.mean(amplitudes**power, axis=1))

    def power_over_median(self, spans: Array) -> Array:
        """Return each span's mean power, over the trace's median power: (spans, frequencies).

        Only the first call works through the whole trace.
        """
        totals = np.zeros((len(spans), len(self._frequencies)))
        stride = math.ceil(len(self._trace) / self._step / _MEDIAN_SAMPLES)
        kept: list[list[Array]] = [[] for _ in self._frequencies]
        for start, values, core in self._trace.stretches(self._reach_s):
            length = core.stop - core.start
            here = overlapping(spans, np.array([[start, start + length]]))
            if self._median_power is not None and not here.any():
                continue
            count = math.ceil(length / self._step)
            shares = _shares(np.clip((spans[here] - start) / self._step + 0.5, 0, count), count)
            for i, amplitude in enumerate(self._amplitudes(values, core)):
                totals[here, i] += shares @ np.square(amplitude, dtype=float)
                kept[i].append(amplitude[::stride].copy())
        if self._median_power is None:
            self._median_power = np.square([median_in_place(np.concatenate(own)) for own in kept])
        totals *= self._step / np.diff(spans)  # in place, since a long trace has many spans
        totals /= self._median_power
        return totals

    def summed(self, measure: Callable[[int, Array], Array]) -> LongTrace:
        """Return a trace of `measure(frequency's index, amplitude)`, summed over frequencies."""

        def total(x: Array) -> Array:
            amplitudes = enumerate(self._amplitudes(x, slice(0, len(x))))
            summed = sum(measure(i, amplitude.astype(float)) for i, amplitude in amplitudes)
            return np.interp(np.arange(len(x)), np.arange(0, len(x), self._step), summed)

        return self._trace.map(total, self._reach_s)

    def _amplitudes(self, x: Array, core: slice) -> Iterator[Array]:
        """Yield each frequency's amplitude at every `step`-th sample of `x[core]`, as float32."""
        # Fast wavelets are short, and need not work through all the context of the slow ones.
        fast = np.searchsorted(self._frequencies, _FAST_OVER_SLOWEST * self._frequencies[0])
        for frequencies in filter(len, np.split(self._frequencies, [fast])):
            yield from self._amplitudes_at(frequencies, x, core)

    def _amplitudes_at(self, frequencies: Array, x: Array, core: slice) -> Iterator[Array]:
        rate, step = self._trace.rate, self._step
        count = math.ceil((core.stop - core.start) / step)
        margin = math.ceil(_reach_s(frequencies[0]) * rate / step)
        if not blocks.fit_in_one(count, margin):
            margin *= 2  # since its outer half fades
        size = blocks.block_size(count, margin)
        first, last = core.start - margin * step, core.start + (count + margin) * step
        near = x[max(first, 0) : last]
        padded = np.pad(near - near.mean(), (max(-first, 0), max(last - len(x), 0)), "reflect")
        # Each bin is rounded by itself, so large slow waves do not blur the small fast ones.
        spectra = fft.rfft(blocks.cut(padded, size * step, margin * step)).astype(np.complex64)
        at_once = max(_VALUES_AT_ONCE // (len(spectra) * size), 1)
        for group in range(0, len(frequencies), at_once):
            hz = frequencies[group : group + at_once, None]
            # Only the bins under the wavelet are transformed back; moving them changes only phase.
            bins, gains = _passband(hz, _CYCLES, rate / (size * step), spectra.shape[1])
            passed = spectra.take(bins, axis=1) * (2 / step * gains).astype(np.float32)
            amplitudes = np.abs(fft.ifft(passed, size, overwrite_x=True))
            yield from blocks.joined(amplitudes.swapaxes(0, 1), margin, count)


def _reach_s(frequency_hz: float) -> float:
    return _REACH_SD * spread_s(frequency_hz, _CYCLES)


def _shares(edges: Array, count: int) -> sparse.csr_array:
    """(spans, count): how much of each of `count` unit steps lies between each span's edges."""
    firsts = np.floor(edges[:, 0]).astype(int)
    lengths = np.ceil(edges[:, 1]).astype(int) - firsts
    rows = np.r_[0, np.cumsum(lengths)]
    steps = np.arange(rows[-1]) + np.repeat(firsts - rows[:-1], lengths)
    starts, stops = np.repeat(edges, lengths, axis=0).T
    shares = np.minimum(stops, steps + 1) - np.maximum(starts, steps)
    return sparse.csr_array((shares, steps, rows), (len(edges), count))
