"""What the analyses of spike trains have in common. No rate or shuffle uses unobserved time."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from scipy.ndimage import gaussian_filter1d

from rtripple.arrays import Array
from rtripple.extras import require
from rtripple.study.analysis.statistics import OverChance, against_shuffles, ratio
from rtripple.study.signal import spans

SHIFTS = 200  # enough to fit a mean and a variance, and for a p of 0.005
PERIODS = 20  # enough for a t-test, and each long enough to be nearly independent
_LEAST_SHIFT_S = 0.5  # beyond the firing that goes with a ripple
_MOST_SHIFT_S = 20.0  # within a slow change of rate


class ObservedTime:
    """The observed stretches laid end to end, and closed into a circle."""

    def __init__(self, observed: ArrayLike) -> None:
        self.observed = spans.as_spans(observed)
        self.length_s = spans.total(self.observed)

    def times(self, times_s: ArrayLike) -> Array:
        """Those that were observed, in order."""
        times = spans.as_times(times_s)
        return spans.elapsed(self.observed, times[spans.contains(self.observed, times)])

    def windows(self, windows: ArrayLike) -> Array:
        """Each shrinks to its observed part."""
        return spans.elapsed(self.observed, spans.as_spans(windows))

    def shifts(self) -> Array:
        """0, and then shifts of 0.5 to 20 s either way, which keep slow changes of rate."""
        longest = min(_MOST_SHIFT_S, self.length_s / 2)
        sizes = np.linspace(min(_LEAST_SHIFT_S, longest), longest, SHIFTS // 2)
        return np.concatenate([[0], sizes, -sizes])

    def shifted(self, windows: Array) -> Iterator[Array]:
        """The windows as they are, and then under each shift. One may reach past the end."""
        for shift in self.shifts():
            starts = (windows[:, 0] + shift) % (self.length_s or 1)
            yield np.column_stack([starts, starts + windows[:, 1] - windows[:, 0]])

    def lapped(self, times: Array) -> Array:
        """With the start of a second lap, for windows that reach past the end."""
        return np.concatenate([times, times[times < _MOST_SHIFT_S] + self.length_s])


def count_p(found: float, shifted: Array) -> float:
    """Two-sided, against a Poisson or negative binomial law fitted to the shifts' counts.

    Unlike a rank among the shifts, it can be small enough to survive a correction for many units.
    """
    mean, variance = shifted.mean(), shifted.var(ddof=1)
    mean = mean or 0.5 / len(shifted)
    if variance <= 1.001 * mean:
        law = stats.poisson(mean)
    else:
        law = stats.nbinom(mean**2 / (variance - mean), mean / variance)
    nearer_tail = min(law.cdf(found - 1), law.sf(found)) + law.pmf(found) / 2
    return float(np.clip(2 * nearer_tail, 1e-300, 1))


def r_against_shuffles(values: Array, rows: Array) -> OverChance:
    """Pearson's r of the values with the first row, beside that with the others."""
    r = np.full(len(rows), np.nan)
    if len(values) > 2 and np.ptp(values) and (varies := np.ptp(rows, axis=1) > 0).any():
        r[varies] = stats.pearsonr(values[None], rows[varies], axis=1).statistic
    return against_shuffles(r[0], r[1:], len(values))


def counts_around(
    trains: Sequence[Array], events_s: Array, observed: Array, bin_s: float, reach_s: float
) -> tuple[Array, Array, Array]:
    """The lags, each train's spikes at each lag from the events, and the seconds observed there."""
    nap = require("pynapple", "units", "The analysis of units")
    first_s, last_s = min(observed[0, 0], events_s[0]), max(observed[-1, 1], events_s[-1])
    whole = nap.IntervalSet(first_s - 1, last_s + 1)
    seen = (train[spans.contains(observed, train)] for train in trains)
    group = nap.TsGroup({i: nap.Ts(t, time_support=whole) for i, t in enumerate(seen)}, whole)
    events = nap.Ts(events_s, time_support=whole)
    window_s = reach_s + bin_s / 4  # or rounding could lose the outermost bins
    rates = nap.compute_eventcorrelogram(group, events, bin_s, window_s, whole, norm=False)
    lags = rates.index.to_numpy().round(9) + 0.0  # never -0
    edges = np.r_[lags - bin_s / 2, lags[-1] + bin_s / 2]
    passed = [spans.elapsed(observed, events_s + edge).sum() for edge in edges]
    return lags, np.round(rates.to_numpy().T * len(events_s) * bin_s), np.diff(passed).round(9)


def smoothed_rate(counts: Array, seconds: Array, sd_bins: float) -> Array:
    """Along the last axis. An unobserved bin is NaN, and adds nothing to its neighbours."""
    above = gaussian_filter1d(counts.astype(float), sd_bins, mode="constant")
    below = gaussian_filter1d(seconds.astype(float), sd_bins, mode="constant")
    return np.where(seconds > 0, ratio(above, below), np.nan)


def pieces_of(observed: ArrayLike, length_s: float = 4.0) -> Array:
    """Successive stretches of one length, which stand in for trials where there are none."""
    starts = [np.arange(start, end - length_s, length_s) for start, end in spans.as_spans(observed)]
    return np.asarray(np.concatenate([[], *starts])[:, None] + np.array([0, length_s]))


def periods_of(events_s: ArrayLike) -> Array:
    """Up to 20 successive stretches with as many events each.

    Units that fire together are not independent observations. Stretches of time are.
    """
    times = spans.as_times(events_s)
    firsts = [part[0] for part in np.array_split(times, min(PERIODS, len(times)))]
    return np.column_stack([[-np.inf, *firsts[1:]], [*firsts[1:], np.inf]])


def frame(**columns: Array) -> Any:
    """A DataFrame. pandas is an extra, which the analyses need for nothing else."""
    return require("pandas", "report", "A table of results").DataFrame(columns)
