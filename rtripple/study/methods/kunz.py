"""Kunz et al. 2022. The numbers are the paper's; see docs/reference/methods.md."""

import numpy as np
from scipy import signal

from rtripple.arrays import Array
from rtripple.study.methods.candidates import Candidates, Rule, excursions
from rtripple.study.methods.method import Method
from rtripple.study.signal import filters, mains
from rtripple.study.signal.loading import LoadedChannel
from rtripple.study.signal.long_trace import EnvelopeLevel, LongTrace
from rtripple.study.signal.spans import no_spans, widen
from rtripple.study.signal.wavelet import Wavelets

SPIKE = Rule("spike", "spike")
COMMON_MODE = Rule("common-mode", "artifact")
FEW_CYCLES = Rule("cycles", "too-short")
OFF_BAND = Rule("spectral", "off-band")
_BAND_HZ = (80, 140)
_SPECTRUM_HZ = np.arange(30, 191, 2)


class Kunz(Method):
    rate = 2000
    uses_grand_average = True

    def search(self, channel: LoadedChannel, mains_hz: int | None) -> Candidates:
        lines_hz = mains.harmonics(mains_hz, [1, 2, 3, 4])
        trace = mains.notch(channel.trace, lines_hz, width_hz=4)
        spikes = widen(_discharges(trace), trace.samples(1000))
        shared = no_spans()
        if channel.others is not None:
            in_average = _ripple_like(mains.notch(channel.others, lines_hz, width_hz=4), no_spans())
            shared = in_average.spans[in_average.kept]
        candidates = _ripple_like(trace, widen(np.vstack([spikes, shared]), 0), channel.baseline)
        candidates.reject_near(spikes, 0, SPIKE)
        candidates.reject_near(shared, 0, COMMON_MODE)
        _require_peak_in_band(candidates, trace)
        return candidates


def _ripple_like(
    trace: LongTrace, artifacts: Array, given: EnvelopeLevel | None = None
) -> Candidates:
    band = filters.butterworth(trace, 4, _BAND_HZ)
    envelope = filters.moving_mean(filters.hilbert_envelope(band), ms=20)
    baseline = given or envelope.mean_sd(without=artifacts)
    if np.isnan(baseline[0]):  # all is artifact; still list what that rejects
        baseline = envelope.mean_sd()
    candidates = Candidates(band, excursions(envelope, baseline, edge=2, peak=3), baseline)
    candidates.require_duration(20, 500)

    def three_cycles(start: int, stop: int) -> Rule | None:
        x = band.read(start - 1, stop + 1)
        peaks, troughs = (len(signal.find_peaks(sign * x)[0]) for sign in (1, -1))
        return None if min(peaks, troughs) >= 3 else FEW_CYCLES

    candidates.reject_each(three_cycles)
    return candidates


def _discharges(raw: LongTrace) -> Array:
    """Where amplitude, gradient or broadband power is 4 IQR from its median."""
    trace = filters.butterworth(filters.butterworth(raw, 5, 0.5, "highpass"), 6, 150, "lowpass")
    found = []
    for sign in (trace, filters.gradient(trace)):
        median, iqr = sign.median_iqr()
        found.append(sign.outside(median, 4 * iqr))
    power = _summed_power(trace)
    median, iqr = power.median_iqr()
    return np.vstack([*found, power.above(median + 4 * iqr)])


def _summed_power(trace: LongTrace) -> LongTrace:
    """The sum over 1-60 Hz of z-scored log power."""

    def log_power(amplitude: Array) -> Array:
        return np.asarray(np.log(amplitude**2 + np.finfo(float).tiny))

    wavelets = Wavelets(trace, np.geomspace(1, 60, 30))
    mean, mean_square = wavelets.mean(log_power, lambda amplitude: log_power(amplitude) ** 2)
    sd = np.sqrt(np.maximum(mean_square - mean**2, np.finfo(float).eps))
    return wavelets.summed(lambda i, amplitude: (log_power(amplitude) - mean[i]) / sd[i])


def _require_peak_in_band(candidates: Candidates, trace: LongTrace) -> None:
    wavelets = Wavelets(trace, _SPECTRUM_HZ)
    (background,) = wavelets.mean(np.square)

    def peak_in_band(start: int, stop: int) -> Rule | None:
        peak_hz = _SPECTRUM_HZ[np.argmax(wavelets.during(start, stop, power=2) / background)]
        return None if _BAND_HZ[0] <= peak_hz <= _BAND_HZ[1] else OFF_BAND

    candidates.reject_each(peak_in_band)
