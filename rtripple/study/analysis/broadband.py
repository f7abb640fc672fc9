"""How much of high-frequency power is ripples, after Tong et al. (2021)."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import dct

from rtripple.arrays import Array
from rtripple.study.analysis.statistics import partial_r, ratio, share_as_large
from rtripple.study.analysis.units.phase import FREQUENCIES_HZ
from rtripple.study.analysis.units.trains import frame
from rtripple.study.signal import spans
from rtripple.study.signal.wavelet import bridged, morlet

if TYPE_CHECKING:
    from pandas import DataFrame

_FREQUENCIES_HZ = FREQUENCIES_HZ[(FREQUENCIES_HZ >= 70) & (FREQUENCIES_HZ <= 200)]
_CYCLES = 6  # as in the paper
_BIN_HZ = 200  # power is taken this often, which is several times in the shortest ripple
_FLIPS = 9999  # enough for a p that survives its correction
_FASTEST_DRIFT = 6  # trials a cycle; a slower change is not tested
_NEIGHBOURS = 3  # trials on each side; more would give power, and let brief states through
_REACH_S = 0.04  # of the longest wavelet, 3 SD
LEAST_TRIALS = 8  # a correlation over fewer says little


class TrialPower(NamedTuple):
    """By trial: ripples a second, and mean power in z with and without the ripples' samples."""

    rate_hz: Array
    power: Array
    power_without: Array

    def to_frame(self) -> "DataFrame":
        """A row for each trial, with these three columns."""
        return frame(**self._asdict())


class PowerAndRate(NamedTuple):
    """Correlations over trials, each with a one-sided p for their changes from trial to trial."""

    trials: int
    r: float
    p: float
    r_without: float
    p_without: float


def high_frequency_power(
    trace: Array, rate: float, ripples: ArrayLike, trials: ArrayLike, usable: ArrayLike
) -> TrialPower:
    """Six-cycle log power at 70-200 Hz, z-scored by frequency. Times count from the trace's start.

    A trial with under half of its time usable is NaN. A ripple's samples include the 40 ms on
    either side, into which the wavelets spread it.

    Returns
    -------
    TrialPower
        `rate_hz`, and `power` and `power_without` in z, each of shape (trials,).
    """
    step = max(round(rate / _BIN_HZ), 1)
    usable, events = spans.as_spans(usable), spans.as_spans(ripples)
    times = np.arange(0, len(trace), step) / rate
    kept = spans.contains(usable, times, _REACH_S, _REACH_S)
    is_calm = ~spans.contains(spans.union(events + np.array([-_REACH_S, _REACH_S])), times)
    clean = bridged(np.where(spans.contains(usable, np.arange(len(trace)) / rate), trace, np.nan))
    possible = _FREQUENCIES_HZ[0.45 * rate > _FREQUENCIES_HZ]
    z = np.zeros(len(times))
    for amplitude in morlet(clean, rate, possible, _CYCLES, step) if kept.any() else ():
        power = np.log(np.abs(amplitude).astype(float) ** 2 + 1e-20)
        z += ratio(power - power[kept].mean(), power[kept].std()) / len(possible)
    starts, ends = spans.as_spans(trials).T
    first, last = np.searchsorted(times, [starts, ends])

    def mean(counted: Array) -> Array:
        sums, counts = (np.r_[0, np.cumsum(values)] for values in (z * counted, counted))
        return ratio(sums[last] - sums[first], counts[last] - counts[first])

    peaks, seconds = spans.as_times(events.mean(axis=1)), spans.covered(usable, starts, ends)
    found = spans.count_between(peaks[spans.contains(usable, peaks)], starts, ends)
    rate_hz = ratio(found, np.where(seconds > (ends - starts) / 2, seconds, 0))
    return TrialPower(rate_hz, mean(kept), mean(kept & is_calm))


def power_against_rate(trials: TrialPower, chosen: ArrayLike = True, seed: int = 0) -> PowerAndRate:
    """Correlate high-frequency power with the ripple rate, over the `chosen` trials.

    Both follow the patient's state, so only their changes from trial to trial are tested.

    Returns
    -------
    PowerAndRate
        The number of `trials`; Pearson's `r` and a one-sided `p`; and `r_without` and `p_without`,
        for power without the ripples' samples. They are NaN with fewer than 8 trials.
    """
    table = np.array(trials)
    rate, *powers = table[:, np.isfinite(table).all(axis=0) & np.asarray(chosen)]
    if len(rate) < LEAST_TRIALS or not np.ptp(rate):
        return PowerAndRate(len(rate), *[np.nan] * 4)
    signs = np.random.default_rng(seed).integers(2, size=(_FLIPS, len(rate))) * 2.0 - 1
    results = [(partial_r(rate, power), _p_of_changes(rate, power, signs)) for power in powers]
    return PowerAndRate(len(rate), *results[0], *results[1])


def _p_of_changes(rate: Array, power: Array, signs: Array) -> float:
    """The larger p of two sums over the cosine terms of both, whose signs are flipped for chance.

    One has only the quick terms, and so no smooth drift. The other amounts to each trial's rate
    less that of the trials before, times its power less that of those after. No jump is in both.
    """
    products = dct(rate, norm="ortho") * dct(power, norm="ortho")
    radians = np.pi * np.arange(len(rate)) / len(rate)  # of each term, from one trial to the next
    neighbours = np.exp(1j * np.outer(radians, 1 + np.arange(_NEIGHBOURS))).mean(axis=1)
    weights = radians >= 2 * np.pi / _FASTEST_DRIFT, np.real((1 - neighbours) ** 2)
    return max(share_as_large(own @ products, signs @ (own * products)) for own in weights)
