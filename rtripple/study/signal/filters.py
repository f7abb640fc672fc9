"""Zero-phase filters and envelopes. Each result has the length and the unit of its input."""

import numpy as np
from scipy import fft, ndimage, signal

from rtripple.arrays import Array
from rtripple.study.signal import blocks
from rtripple.study.signal.long_trace import LongTrace

Band = tuple[float, float]  # in Hz
_HAMMING_WIDTH = 3.3  # a Hamming FIR's transition, in units of one over its duration
_HILBERT_REACH_S = 2.0  # ample for the slow waves that a band-pass lets through
_STOP_BAND_DB = 60  # leaves a thousandth of the amplitude


def butterworth(
    trace: LongTrace, order: int, hz: float | Band, kind: str = "bandpass"
) -> LongTrace:
    """Return the trace after a Butterworth filter that runs forward and backward."""
    sos = signal.butter(order, hz, kind, fs=trace.rate, output="sos")
    settling_s = max(1.0, 5 / float(np.min(hz)))
    pad = round(settling_s * trace.rate)
    # An odd mirror keeps the slope, which spares fast bands; an even one keeps the level.
    mirror = "even" if kind == "lowpass" or np.min(hz) < 1 else "odd"
    return trace.map(
        lambda x: signal.sosfiltfilt(sos, x, padtype=mirror, padlen=min(pad, len(x) - 1)),
        settling_s,
    )


def hamming_band_pass(trace: LongTrace, band: Band, transition_hz: float) -> LongTrace:
    """Return the trace after an FIR that passes all of `band`; the transitions lie outside it."""
    count = round(_HAMMING_WIDTH * trace.rate / transition_hz) | 1
    edges = (band[0] - transition_hz / 2, band[1] + transition_hz / 2)
    return _fir(trace, signal.firwin(count, edges, pass_zero=False, fs=trace.rate), block_dc=True)


def kaiser_low_pass(trace: LongTrace, hz: float, transition_hz: float) -> LongTrace:
    """Return the trace after an FIR that passes all up to `hz`."""
    count, beta = signal.kaiserord(_STOP_BAND_DB, 2 * transition_hz / trace.rate)
    edge = hz + transition_hz / 2
    return _fir(trace, signal.firwin(count | 1, edge, window=("kaiser", beta), fs=trace.rate))


def _fir(trace: LongTrace, taps: Array, block_dc: bool = False) -> LongTrace:
    if block_dc:
        taps = taps - taps.mean()

    def filtered(x: Array) -> Array:
        padded = np.pad(x, len(taps) // 2, "reflect", reflect_type="odd" if block_dc else "even")
        return np.asarray(signal.oaconvolve(padded, taps, "valid"))

    return trace.map(filtered, len(taps) / trace.rate)


def hilbert_envelope(trace: LongTrace) -> LongTrace:
    """Return the magnitude of a band-passed trace's analytic signal."""
    margin = round(_HILBERT_REACH_S * trace.rate)

    def envelope(x: Array) -> Array:
        x, size = x.astype(np.float32), blocks.block_size(len(x), margin)
        # Only the imaginary part is unknown, and real transforms give it for half the work.
        spectra = fft.rfft(blocks.cut(np.pad(x, margin), size, margin))
        spectra *= -1j
        imaginary = blocks.joined(fft.irfft(spectra, size), margin, len(x))
        return np.asarray(np.sqrt(x**2 + imaginary**2))

    return trace.map(envelope, _HILBERT_REACH_S)


def moving_mean(trace: LongTrace, ms: float) -> LongTrace:
    """Return the mean in a centred window of `ms`."""
    return trace.map(lambda x: ndimage.uniform_filter1d(x, trace.samples(ms) | 1), ms / 1000)


def moving_rms(trace: LongTrace, ms: float) -> LongTrace:
    """Return the root mean square in a centred window of `ms`."""
    return moving_mean(trace.map(np.square), ms).map(lambda x: np.sqrt(np.abs(x)))


def detrend(trace: LongTrace, ms: float) -> LongTrace:
    """Return the trace less a running straight line, whose centre is the window's mean."""
    return trace.map(lambda x: x - ndimage.uniform_filter1d(x, trace.samples(ms) | 1), ms / 1000)


def clipped(envelope: LongTrace, at_sd: float, without: Array | None = None) -> LongTrace:
    """Return the envelope, cut off `at_sd` above its mean outside the spans `without`."""
    mean, sd = envelope.mean_sd(without)
    return envelope.map(lambda x: np.minimum(x, mean + at_sd * sd))


def gradient(trace: LongTrace) -> LongTrace:
    """Return the step from each sample to the next."""
    return trace.map(lambda x: np.diff(x, append=x[-1]))


def band_passed(traces: Array, rate: float, band_hz: tuple[float, float]) -> Array:
    """Return `traces` band-passed along the last axis. The band is kept below Nyquist."""
    edges = min(band_hz[0], 0.4 * rate), min(band_hz[1], 0.48 * rate)
    filtered: Array = signal.sosfiltfilt(
        signal.butter(3, edges, "bandpass", fs=rate, output="sos"), traces
    )
    return filtered
