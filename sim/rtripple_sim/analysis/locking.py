"""Ripple rate around markers, after Sakon and Kahana (2021)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtripple.arrays import Array
from rtripple_sim.analysis.spans import as_spans, as_times, contains
from rtripple_sim.analysis.statistics import share_as_large

REACH_S = 2.0
PRE_RECALL_S = (-0.6, -0.1)
BASELINE_S = (-1.6, -1.1)
_BIN_S = 0.1
_TRIANGLE = np.array([1, 2, 3, 2, 1]) / 9
_LEAST_SPACING_S = 2.0


class LockedRate(NamedTuple):
    """A PSTH, in ripples a second on one channel, and the raster (`trial`, `lag_s`) behind it."""

    time_s: Array
    rate_hz: Array
    sem_hz: Array
    trial: Array
    lag_s: Array
    trials: int


class Contrast(NamedTuple):
    """Rates on one channel just before recall and a second earlier, with a two-sided p-value."""

    trials: int
    pre_recall_hz: float
    baseline_hz: float
    p: float


def usable_markers(markers_s: ArrayLike, observed: ArrayLike) -> Array:
    """Say which of the markers, given in order, make a trial.

    One does if it comes 2 s or more after the last, and 2 s on either side of it lie in one of
    the `observed` stretches (start and end, in seconds).
    """
    times = np.asarray(markers_s, dtype=float)
    spaced = np.diff(times, prepend=-np.inf) >= _LEAST_SPACING_S - 1e-9
    usable: Array = spaced & contains(as_spans(observed), times, REACH_S, REACH_S)
    return usable


def lags_within(times: Array, anchors: Array, reach_s: float) -> tuple[Array, Array]:
    """For each of the sorted `times` near an anchor: that anchor's index, and the time since it."""
    first = np.searchsorted(times, anchors - reach_s)
    counts = np.searchsorted(times, anchors + reach_s) - first
    anchor = np.repeat(np.arange(len(anchors)), counts)
    nth = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return anchor, times[first[anchor] + nth] - anchors[anchor]


def marker_locked_rate(ripples_s: Sequence[ArrayLike], markers_s: ArrayLike) -> LockedRate:
    """Raster and PSTH within 2 s of markers: 100 ms bins, smoothed by a 5-bin triangle.

    Parameters
    ----------
    ripples_s
        Ripple times, one array for each channel.
    markers_s
        One time for each trial; see `usable_markers`.
    """
    markers = as_times(markers_s)
    trial, lag = lags_within(_pooled(ripples_s), markers, REACH_S)
    bins = round(2 * REACH_S / _BIN_S)
    counts = np.zeros((len(markers), bins))
    np.add.at(counts, (trial, np.clip(((lag + REACH_S) / _BIN_S).astype(int), 0, bins - 1)), 1)
    smoothing = np.array([np.convolve(row, _TRIANGLE, "same") for row in np.eye(bins)])
    rates = counts @ (smoothing / smoothing.sum(axis=0)) / (_BIN_S * max(len(ripples_s), 1))
    unknown = np.full(bins, np.nan)
    return LockedRate(
        time_s=(np.arange(bins) + 0.5) * _BIN_S - REACH_S,
        rate_hz=rates.mean(axis=0) if len(markers) else unknown,
        sem_hz=rates.std(axis=0, ddof=1) / np.sqrt(len(markers)) if len(markers) > 1 else unknown,
        trial=trial,
        lag_s=lag,
        trials=len(markers),
    )


def pre_recall_contrast(
    ripples_s: Sequence[ArrayLike], recalls_s: ArrayLike, permutations: int = 9999, seed: int = 0
) -> Contrast:
    """Compare the rate 600 to 100 ms before recalls with that 1600 to 1100 ms before.

    The test swaps the two windows at random within trials. Channels are pooled first, so that
    a ripple seen on several of them is not taken for independent evidence.
    """
    times, recalls = _pooled(ripples_s), as_times(recalls_s)
    if not len(recalls):
        return Contrast(0, np.nan, np.nan, np.nan)
    late, early = (
        np.searchsorted(times, recalls + end) - np.searchsorted(times, recalls + start)
        for start, end in (PRE_RECALL_S, BASELINE_S)
    )
    # Trials with the same difference are swapped together, by drawing how many keep their sign.
    sizes, repeats = np.unique(np.abs(late - early), return_counts=True)
    kept = np.random.default_rng(seed).binomial(repeats, 0.5, (permutations, len(sizes)))
    p = share_as_large(abs(np.sum(late - early)), np.abs((2 * kept - repeats) @ sizes))
    exposure_s = (PRE_RECALL_S[1] - PRE_RECALL_S[0]) * max(len(ripples_s), 1)
    return Contrast(len(recalls), late.mean() / exposure_s, early.mean() / exposure_s, p)


def _pooled(ripples_s: Sequence[ArrayLike]) -> Array:
    return np.sort(np.concatenate([np.empty(0), *map(as_times, ripples_s)]))
