"""Coupling of ripples between two channels, after Vaz (2020) and Tong (2021)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtrc

from rtripple.arrays import Array
from rtripple_sim.analysis.locking import lags_within
from rtripple_sim.analysis.spans import as_spans, as_times, contains, elapsed, total

SYNCHRONY_S = 0.05
_BIN_S = 0.01
_BINS = 100  # one second of lags, so that windows shifted by whole seconds do not overlap
_MOST_SHIFT_S = 10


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


def coupling(first_s: ArrayLike, second_s: ArrayLike, observed: ArrayLike) -> Coupling:
    """Cross-correlate two channels' ripple times within the `observed` stretches.

    The predictor is the mean over circular shifts of 1 to 10 s either way. These keep slow
    changes of rate that the channels share, which would otherwise pass for coupling.
    """
    spans = as_spans(observed)
    period = total(spans)
    first, second = (
        elapsed(spans, t[contains(spans, t)]) for t in map(as_times, (first_s, second_s))
    )
    shifts = int(np.clip(period / 2 - 0.5, 0, _MOST_SHIFT_S))
    reach = shifts + 0.5
    _, lags = lags_within(np.r_[second - period, second, second + period], first, reach)
    windows = np.histogram(lags, (2 * shifts + 1) * _BINS, (-reach, reach))[0].reshape(-1, _BINS)
    counts = windows[shifts]
    shifted = windows.sum(axis=0) - counts
    centres = (np.arange(_BINS) + 0.5) * _BIN_S - 0.5
    near = np.abs(centres) < SYNCHRONY_S
    found, by_chance = int(counts[near].sum()), int(shifted[near].sum())
    return Coupling(
        lags_s=centres,
        counts=counts,
        predictor=shifted / (2 * shifts or np.nan),
        synchrony=found * 2 * shifts / by_chance if by_chance else np.nan,
        lag_s=_peak_lag(lags, centres, counts),
        # Without coupling, a pair is as likely to fall in any one of the windows.
        p=float(bdtrc(found - 1, found + by_chance, 1 / len(windows))) if found else 1.0,
    )


def _peak_lag(lags: Array, centres: Array, counts: Array) -> float:
    if not counts.any():
        return np.nan
    peak = centres[np.argmax(np.convolve(counts, [1, 2, 3, 2, 1], "same"))]
    return float(np.median(lags[np.abs(lags - peak) <= 3 * _BIN_S]))
