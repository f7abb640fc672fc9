"""What the analyses of spike trains have in common. No rate or shuffle uses unobserved time."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from scipy.ndimage import gaussian_filter1d

from rtripple.arrays import Array
from rtripple.extras import require
from rtripple.study.analysis.statistics import ratio
from rtripple.study.signal import spans

SHIFTS, PERIODS = 200, 20
_SHIFT_S = (0.5, 20.0)


class Timeline:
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
        longest = min(_SHIFT_S[1], self.length_s / 2)
        sizes = np.linspace(min(_SHIFT_S[0], longest), longest, SHIFTS // 2)
        return np.concatenate([[0], sizes, -sizes])

    def shifted(self, windows: Array) -> Iterator[Array]:
        """The windows as they are, and then under each shift. One may reach past the end."""
        for shift in self.shifts():
            starts = (windows[:, 0] + shift) % (self.length_s or 1)
            yield np.column_stack([starts, starts + windows[:, 1] - windows[:, 0]])

    def lapped(self, times: Array) -> Array:
        """With the start of a second lap, for windows that reach past the end."""
        return np.concatenate([times, times[times < _SHIFT_S[1]] + self.length_s])


def count_p(found: float, shifted: Array) -> float:
    """Two-sided, against a Poisson or negative binomial law fitted to the shifts' counts.

    Unlike a rank among the shifts, it can be small enough to survive a correction for many units.
    """
    mean, variance = shifted.mean(), shifted.var(ddof=1)
    mean = mean or 0.5 / len(shifted)
    is_poisson = variance <= 1.001 * mean
    law = (
        stats.poisson(mean)
        if is_poisson
        else stats.nbinom(mean**2 / (variance - mean), mean / variance)
    )
    half = law.pmf(found) / 2
    return float(np.clip(2 * (min(law.cdf(found - 1), law.sf(found)) + half), 1e-300, 1))


def counts_around(
    trains: Sequence[Array], events_s: Array, observed: Array, bin_s: float, reach_s: float
) -> tuple[Array, Array, Array]:
    """The lags, each train's spikes at each lag from the events, and the seconds observed there."""
    nap = _pynapple()
    whole = nap.IntervalSet(
        min(observed[0, 0], events_s[0]) - 1, max(observed[-1, 1], events_s[-1]) + 1
    )
    seen = (train[spans.contains(observed, train)] for train in trains)
    group = nap.TsGroup({i: nap.Ts(t, time_support=whole) for i, t in enumerate(seen)}, whole)
    events = nap.Ts(events_s, time_support=whole)
    rates = nap.compute_eventcorrelogram(
        group, events, bin_s, reach_s + bin_s / 4, whole, norm=False
    )
    lags = rates.index.to_numpy().round(9) + 0.0  # never -0
    edges = np.r_[lags - bin_s / 2, lags[-1] + bin_s / 2]
    passed = [spans.elapsed(observed, events_s + edge).sum() for edge in edges]
    return lags, np.round(rates.to_numpy().T * len(events_s) * bin_s), np.diff(passed).round(9)


def smoothed_rate(counts: Array, seconds: Array, sd_bins: float) -> Array:
    """Along the last axis. An unobserved bin is NaN, and adds nothing to its neighbours."""
    above, below = (
        gaussian_filter1d(v.astype(float), sd_bins, mode="constant") for v in (counts, seconds)
    )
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


def frame(columns: dict[str, Array]) -> Any:
    """A DataFrame. pandas is an extra, which the analyses need for nothing else."""
    return require("pandas", "report", "A table of results").DataFrame(columns)


def _pynapple() -> Any:
    return require("pynapple", "units", "The analysis of units")
