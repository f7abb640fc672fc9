"""Seven-cycle Morlet spectra."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import fft

from rtripple.arrays import Array
from rtripple.study.signal.spans import overlapping, true_runs
from rtripple.study.signal.trace import Trace

_CYCLES = 7
_REACH_SD = 4.0
_AMPLITUDE_RATE_HZ = 250
_MEDIAN_SAMPLES = 2**16  # for each frequency


class Wavelets:
    """Wavelet amplitudes of a trace. They change slowly, so they are taken about every 4 ms."""

    def __init__(self, trace: Trace, frequencies_hz: Array) -> None:
        self._trace, self._frequencies = trace, frequencies_hz
        widest_hz = 2 * _REACH_SD * float(frequencies_hz.max()) / _CYCLES
        self._step = max(int(trace.rate / max(_AMPLITUDE_RATE_HZ, widest_hz)), 1)
        self._reach_s = _REACH_SD * _CYCLES / (2 * math.pi * float(frequencies_hz.min()))

    def mean(self, *measures: Callable[[Array], Array]) -> Array:
        """Average each measure of amplitude over the whole trace: (measures, frequencies)."""
        totals, count = np.zeros((len(measures), len(self._frequencies))), 0
        for _, values, core in self._trace.stretches(self._reach_s):
            for i, amplitude in enumerate(self._amplitudes(values, core)):
                totals[:, i] += [measure(amplitude).sum() for measure in measures]
            count += len(amplitude)
        return totals / count

    def during(self, start: int, stop: int, power: int) -> Array:
        """Average amplitude to the `power` over one span: (frequencies,)."""
        reach = math.ceil(self._reach_s * self._trace.rate)
        values = self._trace.read(start - reach, stop + reach)
        first, last = next(run for run in true_runs(np.isfinite(values)) if run[1] > reach)
        core = slice(reach - first, reach - first + stop - start)
        return np.array([np.mean(a**power) for a in self._amplitudes(values[first:last], core)])

    def power_over_median(self, spans: Array) -> Array:
        """Each span's mean power, over the trace's median power: (spans, frequencies)."""
        totals = np.zeros((len(spans), len(self._frequencies)))
        stride = math.ceil(len(self._trace) / self._step / _MEDIAN_SAMPLES)
        kept: list[list[Array]] = [[] for _ in self._frequencies]
        for start, values, core in self._trace.stretches(self._reach_s):
            here = overlapping(spans, np.array([[start, start + core.stop - core.start]]))
            edges = (spans[here] - start) / self._step + 0.5
            for i, amplitude in enumerate(self._amplitudes(values, core)):
                energy = np.r_[0, np.cumsum(amplitude**2)]
                totals[here, i] += np.diff(np.interp(edges, np.arange(len(energy)), energy))[:, 0]
                kept[i].append(amplitude[::stride].astype(np.float32))
        medians = np.array([np.median(np.concatenate(pieces)) for pieces in kept]) ** 2
        return np.asarray(totals * self._step / np.diff(spans) / medians)

    def summed(self, measure: Callable[[int, Array], Array]) -> Trace:
        """Sum a measure of (frequency's index, amplitude) over the frequencies."""

        def total(x: Array) -> Array:
            amplitudes = self._amplitudes(x, slice(0, len(x)))
            summed = sum(measure(i, amplitude) for i, amplitude in enumerate(amplitudes))
            return np.interp(np.arange(len(x)), np.arange(0, len(x), self._step), summed)

        return self._trace.map(total, self._reach_s)

    def _amplitudes(self, x: Array, core: slice) -> Iterator[Array]:
        """Yield each frequency's amplitude at every `step`-th sample of `x[core]`."""
        rate, step = self._trace.rate, self._step
        reach = math.ceil(self._reach_s * rate)
        before, after = max(reach - core.start, 0), max(reach - len(x) + core.stop, 0)
        before += -(before + core.start) % step
        padded = np.pad(x - x.mean(), (before, after), "reflect")
        size = fft.next_fast_len(math.ceil(len(padded) / step))
        spectrum = fft.rfft(padded, size * step)
        bin_hz = rate / (size * step)
        first, count = (before + core.start) // step, math.ceil((core.stop - core.start) / step)
        for hz in self._frequencies:
            # Only the bins under the wavelet are transformed back; moving them changes only phase.
            sd = hz / _CYCLES
            low = round((hz - _REACH_SD * sd) / bin_hz)
            bins = np.arange(low, min(round((hz + _REACH_SD * sd) / bin_hz) + 1, len(spectrum)))
            weighted = spectrum[bins] * np.exp(-0.5 * ((bins * bin_hz - hz) / sd) ** 2)
            yield 2 / step * np.abs(fft.ifft(weighted, size)[first : first + count])
