"""Morlet wavelets, for signal that fits in memory."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from scipy import fft

from rtripple.arrays import Array

_REACH_SD = 4


def spread_s(frequency_hz: float, cycles: float) -> float:
    """The SD of a wavelet's envelope."""
    return cycles / (2 * math.pi * frequency_hz)


def morlet(
    traces: Array, rate: float, frequencies_hz: Iterable[float], cycles: float = 7, step: int = 1
) -> Iterator[Array]:
    """Yield each frequency's complex amplitude at every `step`-th sample of the last axis.

    The angle is 0 at a crest. The two ends of a trace meet, so values near them are not valid.
    """
    count = math.ceil(traces.shape[-1] / step)
    size = fft.next_fast_len(count)
    centred = (traces - traces.mean(axis=-1, keepdims=True)).astype(np.float32)
    spectrum, bin_hz = fft.rfft(centred, size * step), rate / (size * step)
    for hz in frequencies_hz:
        sd = hz / cycles
        low = max(round((hz - _REACH_SD * sd) / bin_hz), 1)
        bins = np.arange(low, min(round((hz + _REACH_SD * sd) / bin_hz) + 1, spectrum.shape[-1]))
        gains = (2 / step * np.exp(-0.5 * ((bins * bin_hz - hz) / sd) ** 2)).astype(np.float32)
        # Folding the spectrum is the same as keeping every `step`-th sample, and far cheaper.
        folded = np.zeros((*traces.shape[:-1], size), np.complex64)
        for first in range(0, len(bins), size):
            part = slice(first, first + size)
            folded[..., bins[part] % size] += spectrum[..., bins[part]] * gains[part]
        yield fft.ifft(folded, overwrite_x=True)[..., :count]


def bridged(trace: Array) -> Array:
    """Draw straight lines across what is NaN, so that a filter can run over it."""
    known = np.isfinite(trace)
    if known.all() or not known.any():
        return np.nan_to_num(trace)
    places = np.arange(len(trace))
    return np.asarray(np.interp(places, places[known], trace[known]))
