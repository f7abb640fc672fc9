"""Bursts of the population, and the order in which units fire in them, after Vaz et al. (2020)."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d

from rtripple.arrays import Array
from rtripple.study.analysis.locking import lags_within
from rtripple.study.analysis.statistics import OverChance, ratio, share_as_large
from rtripple.study.analysis.units.trains import frame
from rtripple.study.signal import spans

if TYPE_CHECKING:
    from pandas import DataFrame

REACH_S = 0.075  # the paper's burst, on either side of its peak
_SD_S = 0.025  # of the paper's Gaussian, which smooths the rates
_THRESHOLD_SD = 3  # the paper's, of the trials' average rates
_LEAST_S = 0.025  # the paper's shortest time above it
_BIN_S = 0.002  # far shorter than the smoothing
_FLIPS = 999  # for a p of 0.001


class Bursts(NamedTuple):
    peaks_s: Array
    per_s: OverChance

    def to_frame(self) -> "DataFrame":
        """A row for each burst, with its `peak_s`."""
        return frame(peak_s=self.peaks_s)


def population_bursts(trains_s: Sequence[ArrayLike], trials: ArrayLike, seed: int = 0) -> Bursts:
    """Find where the units' mean rate stays 25 ms above the mean + 3 SD of the trials' averages.

    A burst is its peak ±75 ms, inside a trial; of two within 150 ms the higher is kept. The
    threshold is low, so independent units make bursts too. For chance, each unit is turned round
    within each trial by an amount of its own, and the test swaps the two counts within trials.
    `trials` must have been observed throughout.

    Returns
    -------
    Bursts
        `peaks_s` is (bursts,), and `to_frame()` gives it as a table. `per_s` has their rate as
        `value`, that of the shifted trains as `chance`, `p`, and the trials as `cases`.
    """
    stretches, rng = spans.as_spans(trials), np.random.default_rng(seed)
    lengths = stretches[:, 1] - stretches[:, 0]
    real, apart = [], []
    for train in map(spans.as_times, trains_s):
        real.append(inside := train[spans.contains(stretches, train)])
        trial = np.searchsorted(stretches[:, 0], inside, "right") - 1
        turned = inside - stretches[trial, 0] + (rng.random(len(lengths)) * lengths)[trial]
        apart.append(stretches[trial, 0] + turned % lengths[trial])
    spikes, shifted = (np.sort(np.concatenate([[], *trains])) for trains in (real, apart))
    averages = spans.count_between(spikes, *stretches.T) / lengths
    threshold = averages.mean() + _THRESHOLD_SD * averages.std()
    found = [_peaks(spikes, start, end, threshold) for start, end in stretches]
    by_chance = [len(_peaks(shifted, start, end, threshold)) for start, end in stretches]
    excess = np.array(list(map(len, found))) - by_chance
    # Trials with the same excess flip together: only how many of them keep their sign matters.
    sizes, repeats = np.unique(np.abs(excess), return_counts=True)
    flipped = (2 * rng.binomial(repeats, 0.5, (_FLIPS, len(sizes))) - repeats) @ sizes
    peaks, p = np.concatenate([[], *found]), share_as_large(excess.sum(), flipped)
    per_s, chance = len(peaks) / lengths.sum(), sum(by_chance) / lengths.sum()
    return Bursts(peaks, OverChance(per_s, chance, p, len(stretches)))


def _peaks(spikes: Array, start_s: float, end_s: float, threshold: float) -> Array:
    edges = np.arange(start_s, end_s, _BIN_S)
    rate = gaussian_filter1d(np.diff(np.searchsorted(spikes, edges)) / _BIN_S, _SD_S / _BIN_S)
    runs = spans.true_runs(rate > threshold)
    tops = [a + rate[a:b].argmax() for a, b in runs if (b - a) * _BIN_S >= _LEAST_S]
    is_free, kept = np.ones(len(rate), bool), []
    apart = round(2 * REACH_S / _BIN_S)
    for top in sorted(tops, key=lambda top: -rate[top]):
        if is_free[top]:
            is_free[max(top - apart + 1, 0) : top + apart] = False
            kept.append(edges[top] + _BIN_S / 2)
    peaks = np.sort(kept)
    return np.asarray(peaks[(peaks > start_s + REACH_S) & (peaks < end_s - REACH_S)])


def sequences(trains_s: Sequence[ArrayLike], peaks_s: ArrayLike) -> Array:
    """Find when each unit's smoothed rate peaks in each burst.

    Returns
    -------
    ndarray
        (bursts, units), in seconds from the burst's peak; NaN where the unit did not fire.
    """
    peaks = np.asarray(peaks_s, float)
    grid = np.arange(-REACH_S, REACH_S, 0.001)
    times = np.full((len(peaks), len(trains_s)), np.nan, np.float32)
    for unit, train in enumerate(map(spans.as_times, trains_s)):
        burst, lags = lags_within(train, peaks, REACH_S)
        if len(burst):
            bursts, firsts = np.unique(burst, return_index=True)
            rates = np.add.reduceat(np.exp(-0.5 * ((grid - lags[:, None]) / _SD_S) ** 2), firsts)
            is_alone = np.diff(np.r_[firsts, len(burst)]) == 1
            times[bursts, unit] = np.where(is_alone, lags[firsts], grid[rates.argmax(axis=1)])
    return times


def coupled_share(peaks_s: ArrayLike, ripples_s: ArrayLike, within_s: float = 0.05) -> float:
    """The share of bursts with a ripple this near their peak."""
    peaks = np.asarray(peaks_s, float)
    near = spans.count_between(spans.as_times(ripples_s), peaks - within_s, peaks + within_s)
    return float(ratio(np.sum(near > 0), len(peaks)))
