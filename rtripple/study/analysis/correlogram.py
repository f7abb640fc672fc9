"""Coupling of ripples between two channels, after Vaz (2020) and Tong (2021)."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import binom

from rtripple.arrays import Array
from rtripple.study.analysis.locking import lags_within
from rtripple.study.analysis.statistics import ratio
from rtripple.study.analysis.units.trains import frame
from rtripple.study.signal.spans import as_spans, as_times, contains, elapsed, total

if TYPE_CHECKING:
    from pandas import DataFrame

SYNCHRONY_S = 0.05  # ripples this close count as together, as in Tong
_BIN_S = 0.01  # about one cycle of a ripple
_BINS = 100  # one second of lags, so that windows shifted by whole seconds do not overlap
_REACH_S = _BINS * _BIN_S / 2
# Short shifts keep the slow changes of rate that both channels share.
_MOST_SHIFT_S = 10
_MOST_SHIFT_TRIALS = 10


class Coupling(NamedTuple):
    """A cross-correlogram in 10 ms bins, where a positive lag means that the second follows.

    Attributes
    ----------
    counts, predictor
        Pairs of ripples at each of `lags_s`: as found, and with one channel shifted in time.
    synchrony
        The ratio of the two within 50 ms; 1 is chance.
    lag_s
        The median lag around the correlogram's peak. It means nothing unless `p` is small.
    p
        One-sided, for more pairs within 50 ms than the shifts give.
    """

    lags_s: Array
    counts: Array
    predictor: Array
    synchrony: float
    lag_s: float
    p: float

    def to_frame(self) -> "DataFrame":
        """A row for each `lag_s`, with its `count` and `predictor`."""
        return frame(lag_s=self.lags_s, count=self.counts, predictor=self.predictor)


def coupling(
    first_s: ArrayLike, second_s: ArrayLike, observed: ArrayLike, trials_s: Sequence[ArrayLike] = ()
) -> Coupling:
    """Cross-correlate two channels' ripple times within the `observed` stretches.

    Parameters
    ----------
    trials_s
        The task's markers, one array for each kind. The predictor then sets each ripple at the
        same time from its nearest marker in up to 20 neighbouring trials, which keeps a rise that
        both channels owe to the task. Without trials it is the mean over circular shifts of 1 to
        10 s either way, which keeps only slow changes of rate.

    Returns
    -------
    Coupling
        `lags_s`, `counts` and `predictor`, each of shape (100,); `synchrony`, `lag_s` and `p`.
    """
    spans = as_spans(observed)
    first, second = (t[contains(spans, t)] for t in map(as_times, (first_s, second_s)))
    if len(trials_s):
        first = first[contains(spans, first, SYNCHRONY_S, SYNCHRONY_S)]
        moved = _in_other_trials(first, [as_times(kind) for kind in trials_s])
        moved = np.where(contains(spans, moved, SYNCHRONY_S, SYNCHRONY_S), moved, np.nan)
    else:
        period = total(spans)
        first, second = elapsed(spans, first), elapsed(spans, second)
        second = np.r_[second - period, second, second + period]
        shifts = np.arange(1, int(np.clip(period / 2 - 0.5, 0, _MOST_SHIFT_S)) + 1)
        moved = first[:, None] + np.r_[-shifts, shifts]
    return _against(first, moved, second)


def _in_other_trials(times: Array, kinds: list[Array]) -> Array:
    """(times, 20): NaN where there is no such trial, or another marker is nearer in it."""
    every = np.unique(np.concatenate(kinds))
    borders = (every[1:] + every[:-1]) / 2
    nearest = every[np.searchsorted(borders, times)]
    steps = np.r_[-_MOST_SHIFT_TRIALS:0, 1 : _MOST_SHIFT_TRIALS + 1]
    moved = np.full((len(times), len(steps)), np.nan)
    for markers in kinds:
        mine = np.isin(nearest, markers)
        others = np.searchsorted(markers, nearest[mine])[:, None] + steps
        anchors = markers[np.clip(others, 0, len(markers) - 1)]
        places = anchors + (times - nearest)[mine, None]
        exists = (others >= 0) & (others < len(markers))
        moved[mine] = np.where(
            exists & (every[np.searchsorted(borders, places)] == anchors), places, np.nan
        )
    return moved


def _against(first: Array, moved: Array, second: Array) -> Coupling:
    """`moved` is (ripples, shifts): where each of `first` is set for the predictor, or NaN."""
    shifts = np.isfinite(moved).sum(axis=1)
    if shifts.any():
        first, moved, shifts = first[shifts > 0], moved[shifts > 0], shifts[shifts > 0]
    ripple, lags = lags_within(second, first, _REACH_S)
    place, moved_lags = lags_within(second, moved[np.isfinite(moved)], _REACH_S)
    moved_ripple = np.repeat(np.arange(len(first)), shifts)[place]
    edges = np.linspace(-_REACH_S, _REACH_S, _BINS + 1)
    counts, centres = np.histogram(lags, edges)[0], edges[:-1] + _BIN_S / 2
    predictor = np.histogram(moved_lags, edges, weights=1 / shifts[moved_ripple])[0]
    near = np.abs(centres) < SYNCHRONY_S
    found = ripple[np.abs(lags) < SYNCHRONY_S]
    paired = np.r_[found, moved_ripple[np.abs(moved_lags) < SYNCHRONY_S]]
    return Coupling(
        lags_s=centres,
        counts=counts,
        predictor=predictor if shifts.any() else np.full(_BINS, np.nan),
        synchrony=float(ratio(counts[near].sum(), predictor[near].sum())),
        lag_s=_peak_lag(lags, centres, counts),
        p=_chance_of(len(found), 1 + shifts[paired]),
    )


def _chance_of(found: int, places: Array) -> float:
    """Without coupling, a pair is as likely to come from any one of its ripple's `places`."""
    chances = np.ones(1)
    for choices, pairs in zip(*np.unique(places, return_counts=True), strict=True):
        chances = np.convolve(chances, binom.pmf(np.arange(pairs + 1), pairs, 1 / choices))
    return float(np.clip(chances[found:].sum(), 0, 1)) if found else 1.0


def _peak_lag(lags: Array, centres: Array, counts: Array) -> float:
    if not counts.any():
        return np.nan
    peak = centres[np.argmax(np.convolve(counts, [1, 2, 3, 2, 1], "same"))]
    return float(np.median(lags[np.abs(lags - peak) <= 3 * _BIN_S]))
