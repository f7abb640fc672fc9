"""What the five papers share, as one method for any band."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal

from rtripple.arrays import Array
from rtripple.detect import definition
from rtripple.study.methods.candidates import Candidates, Rule, excursions
from rtripple.study.methods.method import Method
from rtripple.study.signal import filters, mains
from rtripple.study.signal.loading import LoadedChannel
from rtripple.study.signal.long_trace import EnvelopeLevel, LongTrace
from rtripple.study.signal.spans import overlapping, widen
from rtripple.study.signal.wavelet import Wavelets

SPIKE = Rule("spike", "spike")
OFF_BAND = Rule("spectral", "off-band")
LEAST_MS = 25  # of a ripple, as in Vaz et al.
_CLEAR_MS = 38  # a clear ripple is long enough for the strictest paper, Chen et al.
_CLEAR_SD = 4  # and as large as Sakon and Kahana ask
_CLEAR_OVER_MEDIAN = 4  # and beyond what steady noise reaches, whatever its SD
_BAND_TOLERANCE = 0.05  # a spectral peak is placed only to within a step between wavelets
_WAVELETS = 32  # about ten to the octave
_HIGHEST_LINE_HZ = 300  # mains harmonics are sought up to here, or to twice the band's top
_LINE_REACH_HZ = 6  # a line stands out from this much on either side of it
_LINE_OVER_NEIGHBOURS = 3  # in power


@dataclass(frozen=True)
class Consensus(Method):
    band_hz: filters.Band = (80, 140)
    rate: float = 2048

    def search(self, channel: LoadedChannel, mains_hz: int | None) -> Candidates:
        trace = mains.notch(channel.trace, self._lines(channel.trace, mains_hz), width_hz=2)
        spikes = find_spikes(trace, self.band_hz)
        near_spike = widen(spikes, trace.samples(1000 * definition.SPIKE_MARGIN_S))
        band = filters.butterworth(trace, definition.FILTER_ORDER, self.band_hz)
        envelope = filters.moving_mean(
            filters.hilbert_envelope(band), 1000 * definition.SMOOTHING_S
        )
        mean, sd = channel.baseline or _level(envelope, near_spike)
        median = envelope.median()

        candidates = Candidates(band, self._spans(envelope, (mean, sd), median), (mean, sd))
        candidates.spikes = spikes
        candidates.reject_near(near_spike, 0, SPIKE)
        candidates.require_duration(LEAST_MS)
        self._test_spectra(candidates, trace)
        large = max(mean + _CLEAR_SD * sd, _CLEAR_OVER_MEDIAN * median)
        is_long = np.diff(candidates.spans)[:, 0] >= _CLEAR_MS * trace.rate / 1000
        candidates.clear = is_long & overlapping(candidates.spans, envelope.above(large))
        return candidates

    def _spans(self, envelope: LongTrace, baseline: EnvelopeLevel, median: float) -> Array:
        return excursions(envelope, baseline, definition.EDGE_SD, definition.PEAK_SD)

    def _test_spectra(self, candidates: Candidates, trace: LongTrace) -> None:
        frequencies = self._frequencies(trace)
        relative = Wavelets(trace, frequencies).power_over_median(candidates.spans)
        candidates.reject(self._is_off_band(frequencies, relative), OFF_BAND)

    def _frequencies(self, trace: LongTrace) -> Array:
        low, high = self.band_hz
        # 30-250 Hz for the human band of 80-140 Hz, and as much further out as another band lies.
        lowest = 30 * min(low / 80, 1)
        highest = min(250 * max(high / 140, 1), 0.45 * trace.rate)
        return np.geomspace(lowest, highest, _WAVELETS)

    def _is_off_band(self, frequencies: Array, spectra: Array) -> Array:
        (low, high), peak_hz = self.band_hz, frequencies[spectra.argmax(axis=1)]
        outside = (peak_hz < (1 - _BAND_TOLERANCE) * low) | (peak_hz > (1 + _BAND_TOLERANCE) * high)
        return np.asarray(outside)

    def _lines(self, trace: LongTrace, mains_hz: int | None) -> list[float]:
        """The harmonics that this channel shows. A needless notch would cut into the band."""
        top = min(max(_HIGHEST_LINE_HZ, 2 * self.band_hz[1]), trace.rate / 2 - _LINE_REACH_HZ)
        lines = mains.harmonics(mains_hz, range(1, math.ceil(top / (mains_hz or top))))
        size = round(2 * trace.rate)
        stretches = (values for _, values, _ in trace.stretches(0) if len(values) >= size)
        if not lines or (values := next(stretches, None)) is None:
            return lines
        # Welch's method, at half the cost of SciPy's. Only ratios matter.
        windows = sliding_window_view(values, size)[:: size - size // 2]
        tapered = (windows - windows.mean(axis=1, keepdims=True)) * signal.get_window("hann", size)
        spectra, hz = fft.rfft(tapered), fft.rfftfreq(size, 1 / trace.rate)

        def stands_out(line: float) -> bool:
            near = np.abs(hz - line) <= _LINE_REACH_HZ
            power = np.median(np.abs(spectra[:, near]) ** 2, axis=0)
            on_line = power[np.abs(hz[near] - line) <= 0.5].max()
            return bool(on_line > _LINE_OVER_NEIGHBOURS * np.median(power))

        return list(filter(stands_out, lines))


def _level(envelope: LongTrace, near_spike: Array) -> EnvelopeLevel:
    return filters.clipped(envelope, definition.CLIP_SD, near_spike).mean_sd(without=near_spike)


def find_spikes(trace: LongTrace, ripple_band_hz: filters.Band) -> Array:
    """Return (count, 2) spans of samples with a burst below the band.

    They are found much as in Sakon and Kahana. Plain noise has none.
    """
    band_hz = definition.spike_band(ripple_band_hz)
    below = filters.butterworth(trace, definition.FILTER_ORDER, band_hz)
    envelope = filters.hilbert_envelope(below)
    mean, sd = filters.clipped(envelope, definition.CLIP_SD).map(np.square).mean_sd()
    least = definition.SPIKE_OVER_MEDIAN * envelope.median()
    return envelope.above(max(math.sqrt(mean + definition.SPIKE_SD * sd), least))
