"""How units fire in and around ripples, after Kunz et al. (2022) and Tong et al. (2021)."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d

from rtripple.arrays import Array
from rtripple.study.analysis.statistics import (
    OverChance,
    against_shuffles,
    known_mean,
    ratio,
)
from rtripple.study.analysis.units.trains import (
    ObservedTime,
    count_p,
    counts_around,
    frame,
    pieces_of,
    r_against_shuffles,
    smoothed_rate,
)
from rtripple.study.signal import spans

if TYPE_CHECKING:
    from pandas import DataFrame

_BIN_S = 0.01  # Kunz's, for rates around ripples
_REACH_S = 3.0  # Kunz's, on either side of the peak
_SMOOTHING_SD_S = 0.2 / 5  # of Kunz's Gaussian window, which is 0.2 s long
_REFRACTORY_S = 0.003  # one neuron cannot fire again so soon
_BURST_S = 0.025  # Tong's reach of the autocorrelogram
_WINDOW_S = 0.1  # Tong's, for rate against envelope


class Gain(NamedTuple):
    rate_hz: float
    gain: float
    p: float


class LockedFiring(NamedTuple):
    time_s: Array
    rate_hz: Array
    z: Array

    def to_frame(self) -> "DataFrame":
        """A row for each `unit`, numbered from 0, and `time_s`, with its `rate_hz` and `z`."""
        unit, lag = np.indices(self.z.shape).reshape(2, -1)
        return frame(
            unit=unit, time_s=self.time_s[lag], rate_hz=self.rate_hz.ravel(), z=self.z.ravel()
        )


def refractory_share(spikes_s: ArrayLike) -> float:
    """The share of a unit's intervals under 3 ms, which one neuron cannot make."""
    intervals = np.diff(spans.as_times(spikes_s))
    return float(ratio(np.sum(intervals < _REFRACTORY_S), len(intervals)))


def fano_factor(spikes_s: ArrayLike, observed: ArrayLike) -> float:
    """The variance of a unit's counts in pieces of 4 s, over their mean; 1 if it is Poisson."""
    counts = spans.count_between(spans.as_times(spikes_s), *pieces_of(observed).T)
    return float(ratio(counts.var(), counts.mean())) if len(counts) else np.nan


def ripple_gain(spikes_s: ArrayLike, ripples: ArrayLike, observed: ArrayLike) -> Gain:
    """Compare a unit's rate inside ripples, each a start and an end, with that outside.

    The two-sided test sets its spikes in ripples against those in windows as long, shifted
    along the time between the ripples.

    Returns
    -------
    Gain
        `rate_hz` overall, `gain` as the rate inside over that outside, and `p`.
    """
    line = ObservedTime(observed)
    spikes, windows = line.times(spikes_s), line.windows(spans.union(ripples))
    inside, inside_s = spans.count_between(spikes, *windows.T).sum(), spans.total(windows)
    between = ObservedTime(spans.without([0, line.length_s], windows))
    gain = ratio(ratio(inside, inside_s), ratio(len(spikes) - inside, between.length_s))
    p = np.nan
    if inside_s and between.length_s and len(spikes):
        others = between.lapped(between.times(spikes))
        starts = between.windows(windows)[:, :1]  # where each ripple was cut out
        _, *shifted = between.shifted(starts + windows - windows[:, :1])
        p = count_p(inside, np.array([spans.count_between(others, *w.T).sum() for w in shifted]))
    return Gain(float(ratio(len(spikes), line.length_s)), float(gain), p)


def rate_scale(spikes_s: ArrayLike, observed: ArrayLike) -> tuple[float, float]:
    """The mean and SD of a unit's smoothed rate over the run, by which it is z-scored."""
    line = ObservedTime(observed)
    bins = (line.times(spikes_s) / _BIN_S).astype(int)
    counts = np.bincount(bins, minlength=int(line.length_s / _BIN_S) + 1)
    rate = gaussian_filter1d(counts / np.float32(_BIN_S), _SMOOTHING_SD_S / _BIN_S, truncate=2.5)
    return float(rate.mean()), float(rate.std())


def locked_firing(
    trains_s: Sequence[ArrayLike],
    events_s: ArrayLike,
    observed: ArrayLike,
    reach_s: float = _REACH_S,
    scales: Sequence[tuple[float, float]] | None = None,
    smoothing_sd_s: float = _SMOOTHING_SD_S,
) -> LockedFiring:
    """Each unit's mean rate around one or more events, smoothed and z-scored over the run.

    `scales` spares working out each unit's `rate_scale` again.

    Returns
    -------
    LockedFiring
        `time_s` is (lags,), 10 ms apart. `rate_hz` and `z` are (units, lags), and NaN at a lag that
        was never observed. `to_frame()` gives them as a table.
    """
    trains, stretches = list(map(spans.as_times, trains_s)), spans.as_spans(observed)
    events = spans.as_times(events_s)
    lags, counts, seconds = counts_around(trains, events, stretches, _BIN_S, reach_s)
    rate = smoothed_rate(counts, seconds, smoothing_sd_s / _BIN_S)
    mean, sd = np.array(scales or [rate_scale(train, stretches) for train in trains]).T
    return LockedFiring(lags, rate, ratio(rate - mean[:, None], sd[:, None]))


def population_rise(
    trains_s: Sequence[ArrayLike],
    events_s: ArrayLike,
    observed: ArrayLike,
    periods: ArrayLike,
    scales: Sequence[tuple[float, float]] | None = None,
) -> Array:
    """The mean `locked_firing` of the units in each period, less its own mean.

    `locked_clusters` of these holds whether or not the units fire together.

    Returns
    -------
    ndarray
        (periods, 601), as z, at lags of -3 to 3 s.
    """
    trains, stretches = list(map(spans.as_times, trains_s)), spans.as_spans(observed)
    sd = np.array(scales or [rate_scale(train, stretches) for train in trains])[:, 1]
    weights, events = np.nan_to_num(ratio(1 / len(trains), sd)), spans.as_times(events_s)
    half = round(_REACH_S / _BIN_S)
    edges = (np.arange(-half, half + 2) - 0.5) * _BIN_S
    spikes = np.concatenate(trains)
    weights = np.repeat(weights, list(map(len, trains))) * spans.contains(stretches, spikes)
    order = np.argsort(spikes, kind="stable")
    spikes, running = spikes[order], np.r_[0, np.cumsum(weights[order])]
    rises = []
    for first, last in np.searchsorted(events, spans.as_spans(periods)):
        times = events[first:last, None] + edges
        counts = np.diff(running[np.searchsorted(spikes, times)].sum(axis=0))
        seconds = np.diff(spans.elapsed(stretches, times).sum(axis=0)).round(9)
        z = smoothed_rate(counts, seconds, _SMOOTHING_SD_S / _BIN_S)
        rises.append(z - known_mean(z))
    return np.array(rises)


def size_against_firing(
    sizes: ArrayLike,
    ripples: ArrayLike,
    trains_s: Sequence[ArrayLike],
    observed: ArrayLike,
    share: bool = True,
) -> OverChance:
    """Correlate ripples' amplitudes with the `share` of trains that fire in each, or their rate.

    Large ripples last longer, and so catch more spikes by chance. Shifted ripples keep that.

    Returns
    -------
    OverChance
        Pearson's r as `value`, its mean over shifts as `chance`, `p`, and the ripples as `cases`.
    """
    line, amplitudes = ObservedTime(observed), np.asarray(sizes, dtype=float)
    windows = line.windows(ripples)
    kept = np.isfinite(amplitudes) & (windows[:, 1] > windows[:, 0])
    placings = np.array(list(line.shifted(windows[kept])))
    firing = np.zeros(placings.shape[:2])
    for train in trains_s:
        spikes = line.lapped(line.times(train))
        counts = spans.count_between(spikes, placings[..., 0], placings[..., 1])
        firing += counts > 0 if share else counts / np.diff(windows[kept])[:, 0]
    return r_against_shuffles(amplitudes[kept], firing)


def rate_against_envelope(
    spikes_s: ArrayLike, envelope: Array, rate: float, observed: ArrayLike
) -> OverChance:
    """Correlate spike counts with an envelope that begins at time 0, in 100 ms windows.

    Returns
    -------
    OverChance
        Pearson's r as `value`, its mean over shifts as `chance`, `p`, and the windows as `cases`.
    """
    size = round(_WINDOW_S * rate)
    means = envelope[: len(envelope) // size * size].reshape(-1, size).mean(axis=1)
    starts = np.arange(len(means)) * size / rate
    kept = spans.contains(spans.as_spans(observed), starts, 0, size / rate) & np.isfinite(means)
    counts = spans.count_between(spans.as_times(spikes_s), starts, starts + size / rate)[kept]
    steps = (ObservedTime([0, _WINDOW_S * kept.sum()]).shifts() / _WINDOW_S).round().astype(int)
    return r_against_shuffles(means[kept], np.array([np.roll(counts, step) for step in steps]))


def burstiness(
    trains_s: Sequence[ArrayLike], ripples: ArrayLike, observed: ArrayLike
) -> OverChance:
    """How many other spikes, of any unit, lie within 25 ms of a spike in a ripple.

    That is the area of the population's autocorrelogram. Chance is the same in windows as long,
    shifted to between the ripples.

    Returns
    -------
    OverChance
        The mean count of spikes as `value`, `chance`, `p`, and the ripples as `cases`.
    """
    line = ObservedTime(observed)
    spikes = line.lapped(line.times(np.concatenate([[], *map(np.ravel, trains_s)])))
    windows = line.windows(spans.union(ripples))
    partners = spans.count_between(spikes, spikes - _BURST_S, spikes + _BURST_S) - 1
    running = np.r_[0, np.cumsum(partners)]

    def area(placed: Array) -> float:
        first, last = np.searchsorted(spikes, placed).T
        return float(ratio(np.sum(running[last] - running[first]), np.sum(last - first)))

    _, *shifted = line.shifted(windows)
    between = [area(placed[spans.covered(windows, *placed.T) == 0]) for placed in shifted]
    return against_shuffles(area(windows), np.array(between), len(windows))
