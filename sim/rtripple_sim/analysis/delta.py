"""Locking of ripples to the phase of the delta band, after Kunz (2022)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import butter, hilbert, sosfiltfilt

from rtripple.arrays import Array
from rtripple_sim.analysis.spans import as_times
from rtripple_sim.analysis.statistics import share_as_large

_BAND_HZ = (0.5, 2.0)
_WORKING_HZ = 100
_EDGE_S = 2.0  # the filter has not settled this close to either end
LEAST_RIPPLES = 8


class PhaseLocking(NamedTuple):
    """Delta phases at ripples, where 0 degrees is the crest and 180 the trough.

    `strength` is the length of their mean vector, from 0 to 1. `p` ranks Rayleigh's z among those
    for shuffled intervals. With fewer than 8 ripples all but `phases_deg` are NaN.
    """

    phases_deg: Array
    mean_deg: float
    strength: float
    rayleigh_z: float
    p: float


def delta_phase_locking(
    trace: ArrayLike, rate: float, peaks_s: ArrayLike, shuffles: int = 1001, seed: int = 0
) -> PhaseLocking:
    """Test whether ripples prefer a phase of the 0.5-2 Hz band.

    Parameters
    ----------
    trace
        One channel, without gaps.
    peaks_s
        Times of its ripples' peaks, from the start of `trace`.
    """
    samples, peaks = np.asarray(trace), as_times(peaks_s)
    peaks = peaks[(peaks >= _EDGE_S) & (peaks <= len(samples) / rate - _EDGE_S)]
    if len(peaks) < LEAST_RIPPLES:
        return PhaseLocking(np.empty(0), np.nan, np.nan, np.nan, np.nan)
    step = max(int(rate // _WORKING_HZ), 1)
    slow = samples[: len(samples) // step * step].reshape(-1, step).mean(axis=1, dtype=float)
    band = sosfiltfilt(butter(3, _BAND_HZ, "bandpass", fs=rate / step, output="sos"), slow)
    vectors = np.exp(1j * np.angle(hilbert(band)))

    def at(times: Array) -> Array:
        found: Array = vectors[(times * rate / step).astype(int)]
        return found

    rng, intervals = np.random.default_rng(seed), np.diff(peaks)
    shuffled = [
        abs(at(np.cumsum(np.r_[peaks[0], rng.permutation(intervals)])).mean())
        for _ in range(shuffles)
    ]
    mean = at(peaks).mean()
    return PhaseLocking(
        phases_deg=np.angle(at(peaks), deg=True),
        mean_deg=float(np.angle(mean, deg=True)),
        strength=float(abs(mean)),
        rayleigh_z=float(len(peaks) * abs(mean) ** 2),
        p=share_as_large(abs(mean), np.array(shuffled)),
    )
