"""Causal estimates of what the offline methods' zero-phase filters will show.

A probe is the complex FIR filter whose output is, in the least-squares sense, nearest to the
analytic output of a zero-phase filter some milliseconds ago. The longer ago, the more exact it is.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rtripple.arrays import Array
from rtripple.detect import definition

WINDOW_S = 0.15
MAX_WINDOW = 452  # samples, at the highest working rate
LEVEL_LAG_MS = 70
_BAND_LAGS_MS = (0, 3, 6, 10, 14, 19, 25, 33, 45, LEVEL_LAG_MS)
_SPIKE_LAGS_MS = (0, 6, 14, 24, 36, 52, LEVEL_LAG_MS)
_FAST_LAGS_MS = (1, 5, 11, 20)
_WAVELET_LAGS_MS = (0, 18)
_SLOPE_LAGS_MS = (0, 8, 16, 26, 38, 54, 76, 104)
# Where the wavelets sit.
_BELOW = (0.15, 0.3, 0.45, 0.6, 0.74, 0.87)  # times the band's lower edge
_ACROSS = (0.08, 0.3, 0.55, 0.85)  # of the way across the band
_ABOVE = (1.1, 1.35, 1.7)  # times its upper edge
_WAVELET_CYCLES = 7  # a wavelet's frequency over its width
_NARROWEST_HZ = 6.0  # keeps the slow wavelets short enough for the window
_SLOW_HZ = 20.0

# Where each group of probes ends. Slopes are real, and come after all the complex ones.
BAND_STOP = len(_BAND_LAGS_MS)
SPIKE_STOP = BAND_STOP + len(_SPIKE_LAGS_MS)
COMPLEX = SPIKE_STOP + len(_FAST_LAGS_MS) + len(_BELOW + _ACROSS + _ABOVE) * len(_WAVELET_LAGS_MS)
SLOPES = len(_SLOPE_LAGS_MS)
OUTPUTS = 2 * COMPLEX + SLOPES
BAND_PROMPT_PROBE = _BAND_LAGS_MS.index(10)
# The last probe of each band lags most, and so is exact enough to measure a level with.
BAND_LEVEL_PROBE = BAND_STOP - 1
SPIKE_LEVEL_PROBE = SPIKE_STOP - 1
# One probe at each of five frequencies beside the band: one below it, and all those above.
_FIRST_WAVELET = SPIKE_STOP + len(_FAST_LAGS_MS)
FLANK_PROBES = (
    _FIRST_WAVELET + _BELOW.index(0.6) * len(_WAVELET_LAGS_MS),
    *range(COMPLEX - len(_ABOVE) * len(_WAVELET_LAGS_MS), COMPLEX, len(_WAVELET_LAGS_MS)),
    SPIKE_STOP,
)


class Probes(NamedTuple):
    """Filters for the steps between samples.

    Attributes
    ----------
    taps
        (window, OUTPUTS), newest sample first: real parts, then imaginary parts, then slopes.
    hz
        (COMPLEX,): the centre of each complex probe.
    """

    taps: Array
    hz: Array

    def power_gains(self, segment: int) -> Array:
        """(COMPLEX, segment // 2 + 1): each probe's gain on the power of a real signal."""
        gains = np.abs(np.fft.rfft(self.taps[:, : 2 * COMPLEX].T, segment)) ** 2
        return np.asarray(gains[:COMPLEX] + gains[COMPLEX:])


@lru_cache(maxsize=16)
def design_probes(band_hz: tuple[float, float], rate: float) -> Probes:
    low, high = band_hz
    window = 4 * math.ceil(WINDOW_S * rate / 4)
    hz = np.fft.fftfreq(2 ** math.ceil(math.log2(rate)), 1 / rate)
    hz[0] = 1e-3
    spike_band = definition.spike_band(band_hz)
    fast = min(1.9 * high, 0.42 * rate)
    groups = [
        (math.sqrt(low * high), _butterworth(hz, band_hz), _BAND_LAGS_MS),
        (math.sqrt(math.prod(spike_band)), _butterworth(hz, spike_band), _SPIKE_LAGS_MS),
        (fast, _gaussian(hz, fast, fast / 4), _FAST_LAGS_MS),
    ]
    centres = [low * ratio for ratio in _BELOW] + [low * (high / low) ** x for x in _ACROSS]
    for centre in [*centres, *(min(high * ratio, 0.46 * rate) for ratio in _ABOVE)]:
        width = max(centre / _WAVELET_CYCLES, _NARROWEST_HZ)
        groups.append((centre, _gaussian(hz, centre, width), _WAVELET_LAGS_MS))

    difference = 1 - np.exp(-2j * np.pi * hz / rate)
    wanted = [(2 * gain * (hz > 1) / difference, lag) for _, gain, lags in groups for lag in lags]
    slope = _gaussian(hz, 0, _SLOW_HZ) * rate / (2 * np.pi * _SLOW_HZ)
    wanted += [(slope, lag) for lag in _SLOPE_LAGS_MS]
    responses = np.array([gain * np.exp(-2j * np.pi * hz * lag / 1000) for gain, lag in wanted])

    # Wiener's equations, for a spectrum that is typical of the signal around a ripple.
    typical = (np.hypot(hz, 5) ** -3 + 300.0**-3) * (1 + 3 * _butterworth(np.abs(hz), band_hz))
    typical *= np.abs(difference) ** 2
    autocorrelation = np.fft.ifft(typical).real[:window]
    autocorrelation[0] *= 1 + 1e-6
    cross = np.fft.ifft(typical * responses)[:, :window].T
    parts = [cross.real[:, :COMPLEX], cross.imag[:, :COMPLEX], cross.real[:, COMPLEX:]]
    lags = np.abs(np.subtract.outer(*[np.arange(window)] * 2))
    taps = np.linalg.solve(autocorrelation[lags], np.hstack(parts))
    return Probes(taps, np.array([centre for centre, _, lags in groups for _ in lags]))


def _butterworth(hz: Array, band_hz: tuple[float, float]) -> Array:
    low, high = band_hz
    detuning = (hz**2 - low * high) / (hz * (high - low))
    return np.asarray(1 / (1 + detuning ** (2 * definition.FILTER_ORDER)))


def _gaussian(hz: Array, centre: float, sd: float) -> Array:
    return np.asarray(np.exp(-0.5 * ((hz - centre) / sd) ** 2))
