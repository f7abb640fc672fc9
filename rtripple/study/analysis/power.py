"""Power on other channels around ripples, after Kunz et al. (2022)."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import distance_transform_edt, gaussian_filter1d

from rtripple.arrays import Array
from rtripple.study.analysis.statistics import ratio
from rtripple.study.analysis.units.trains import frame
from rtripple.study.signal.spans import as_spans, as_times, contains
from rtripple.study.signal.wavelet import bridged, morlet, spread_s

if TYPE_CHECKING:
    from pandas import DataFrame

FREQUENCIES_HZ = np.geomspace(1, 200, 50)  # as in the paper
TIMES_S = np.linspace(-0.5, 0.5, 51)
_BIN_HZ = 100  # power is taken this often, which is twice for each of `TIMES_S`
_SMOOTHING_SD_S = 0.2 / 5  # of a Gaussian window 0.2 s long
_REACH_S = 0.7  # enough for the smoothing
_CYCLES = 7  # as in the paper
_CLEAR_SD = 2  # of a wavelet's spread in time, which must lie clear of any hole


class LockedPower(NamedTuple):
    """`z` is (frequencies, times): the mean over `ripples`, in SD of each frequency's power."""

    time_s: Array
    frequency_hz: Array
    z: Array
    ripples: int

    def to_frame(self) -> "DataFrame":
        """A row for each `frequency_hz` and `time_s`, with its `z`."""
        hz, time_s = np.meshgrid(self.frequency_hz, self.time_s, indexing="ij")
        return frame(frequency_hz=hz.ravel(), time_s=time_s.ravel(), z=self.z.ravel())


def ripple_locked_power(
    trace: Array, rate: float, peaks_s: Sequence[ArrayLike], usable: ArrayLike | None = None
) -> list[LockedPower]:
    """Seven-cycle Morlet power of one channel within 0.5 s of other channels' ripples.

    Parameters
    ----------
    trace
        Unbroken signal that begins at time 0.
    peaks_s
        Ripple times, one array for each ripple channel; each gets a result.
    usable
        The stretches without spikes or stimulation. By default all of it.

    Returns
    -------
    list of LockedPower
        One for each of `peaks_s`: `time_s` (51,), `frequency_hz` (50,), `z` (50, 51), and the
        number of `ripples`. Frequencies that the sampling rate cannot hold are NaN.
    """
    step, length_s = max(round(rate / _BIN_HZ), 1), len(trace) / rate
    usable = as_spans([0, length_s] if usable is None else usable)
    clean = bridged(np.where(contains(usable, np.arange(len(trace)) / rate), trace, np.nan))
    kept = contains(usable, np.arange(0, len(trace), step) / rate)
    room_s = distance_transform_edt(np.pad(kept, 1))[1:-1] * step / rate
    lags = np.arange(-round(_REACH_S * rate / step), round(_REACH_S * rate / step) + 1)
    inside = [t[(t > 1) & (t < length_s - 1)] for t in map(as_times, peaks_s)]
    places = [np.round(t * rate / step).astype(int)[:, None] + lags for t in inside]
    maps = np.full((len(places), len(FREQUENCIES_HZ), len(TIMES_S)), np.nan)
    possible = FREQUENCIES_HZ[0.45 * rate > FREQUENCIES_HZ]
    for row, amplitude in enumerate(morlet(clean, rate, possible, _CYCLES, step)):
        # A wavelet that reaches into a hole finds too little power.
        valid = room_s > _CLEAR_SD * spread_s(possible[row], _CYCLES)
        if not valid.any():
            continue
        power = np.abs(amplitude).astype(float) ** 2
        z = np.where(valid, ratio(power - power[valid].mean(), power[valid].std()), 0)
        for index, place in enumerate(places):
            mean = ratio(z[place].sum(axis=0), valid[place].sum(axis=0))
            smooth = gaussian_filter1d(mean, _SMOOTHING_SD_S * rate / step, truncate=2.5)
            maps[index, row] = np.interp(TIMES_S, lags * step / rate, smooth)
    counts = (int(kept[place[:, len(lags) // 2]].sum()) for place in places)
    return [
        LockedPower(TIMES_S, FREQUENCIES_HZ, *found) for found in zip(maps, counts, strict=True)
    ]
