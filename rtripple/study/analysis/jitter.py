"""Where else each event might as well have fallen: the chance level of what goes with ripples.

Time is cut into short windows, and the events of a window are turned round in it together. That
keeps bursts and changes of state. A turn is as likely as the task makes the places that it reaches.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtripple.arrays import Array
from rtripple.study.signal.spans import as_spans, as_times, contains, count_between, total

WINDOW_S = 2.0  # a cycle of the slowest delta; states last far longer
TURNS = 20  # places in a window
LEAST_TRIALS = 5  # fewer say nothing of how the rate follows a marker
_KERNEL_S = 0.1  # the task's rate is taken over this long, as in a PSTH
_ANTICIPATION_S = 1.0  # a moment belongs to the next marker from this long before it


class Jitter(NamedTuple):
    """`places` is (events, turns), and `weights` is (windows, turns) with rows that sum to 1.

    Turn 0 is where the events are. `window` gives each event's row of `weights`.
    """

    places: Array
    window: Array
    weights: Array

    def by_window(self, values: Array) -> Array:
        """Sum values of shape (events, turns) within each window."""
        sums = np.zeros(self.weights.shape, values.dtype)
        np.add.at(sums, self.window, values)
        return sums

    def draw(self, values: Array, draws: int, rng: np.random.Generator) -> Array:
        """The sum of values of shape (events, turns), for each of some draws of the turns."""
        sums = np.zeros(draws, values.dtype)
        for own, bounds in zip(self.by_window(values), self.weights.cumsum(axis=1), strict=True):
            sums += own[np.searchsorted(bounds, rng.random(draws) * bounds[-1], "right")]
        return sums


def jitter(
    times_s: ArrayLike,
    searched: ArrayLike,
    trials_s: Sequence[ArrayLike] = (),
    window_s: float = WINDOW_S,
    turns: int = TURNS,
) -> Jitter:
    """Other places for the events in `searched`. `trials_s` holds the markers of each kind."""
    spans, times = as_spans(searched), as_times(times_s)
    times = times[contains(spans, times)]
    starts = np.floor(times / window_s) * window_s
    places = starts[:, None] + ((times - starts)[:, None] + turns_s(window_s, turns)) % window_s
    places[:, 0] = times
    rate_hz = _rate_in_task(places, spans, trials_s)
    windows, window = np.unique(starts, return_inverse=True)
    logs = np.zeros((len(windows), turns))
    with np.errstate(divide="ignore"):
        np.add.at(logs, window, np.log(rate_hz * contains(spans, places)))
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    return Jitter(places, window, weights / weights.sum(axis=1, keepdims=True))


def turns_s(window_s: float, turns: int = TURNS) -> Array:
    return np.arange(turns) * window_s / turns


class TaskClock:
    """Gives each time its marker's kind, and the time since that marker."""

    def __init__(self, trials_s: Sequence[ArrayLike], searched: Array) -> None:
        kinds = [as_times(kind) for kind in trials_s if np.size(kind)] or [np.zeros(1)]
        self.kinds = len(kinds)
        self._markers, first = np.unique(np.concatenate(kinds), return_index=True)
        self._kind = np.repeat(np.arange(len(kinds)), [len(kind) for kind in kinds])[first]
        self._borders = self._markers[1:] - np.minimum(np.diff(self._markers) / 2, _ANTICIPATION_S)
        # The searched time is cut where one marker's time gives way to the next one's.
        cuts = np.union1d(searched.ravel(), self._borders)
        middles = (cuts[1:] + cuts[:-1]) / 2
        kept = contains(searched, middles)
        self._piece_kind, lag_s = self.of(middles[kept])
        self._pieces = lag_s[:, None] + np.outer(np.diff(cuts)[kept], [-0.5, 0.5])

    def of(self, times: Array) -> tuple[Array, Array]:
        marker = np.searchsorted(self._borders, times, "right")
        return self._kind[marker], times - self._markers[marker]

    def trials(self, kind: Array, lag_s: Array) -> Array:
        """In how many trials the 0.1 s around each such moment was searched, counting parts."""
        found = np.zeros(lag_s.shape)
        for number in range(self.kinds):
            pieces, lags = self._pieces[self._piece_kind == number], lag_s[kind == number]
            if len(pieces):
                order = np.argsort(pieces.ravel())
                edges, open_now = pieces.ravel()[order], np.cumsum(np.where(order % 2, -1, 1))
                passed = np.r_[0, np.cumsum(open_now[:-1] * np.diff(edges))]
                early, late = (np.interp(lags + s * _KERNEL_S, edges, passed) for s in (-0.5, 0.5))
                found[kind == number] = (late - early) / _KERNEL_S
        return found.round(6)


def _rate_in_task(places: Array, searched: Array, trials_s: Sequence[ArrayLike]) -> Array:
    """The events' rate at each place's moment of the task, or else their mean rate.

    An event counts at its own place too. Without that, a sparse rate would look flatter than it is.
    """
    rate_hz = np.full(places.shape, len(places) / (total(searched) or 1))
    if not len(trials_s):
        return rate_hz
    clock = TaskClock(trials_s, searched)
    kind, lag_s = clock.of(places)
    trials = clock.trials(kind, lag_s)
    for number in range(clock.kinds):
        events = np.sort(lag_s[kind[:, 0] == number, 0])
        here = (kind == number) & (trials >= LEAST_TRIALS)
        counts = count_between(events, lag_s[here] - _KERNEL_S / 2, lag_s[here] + _KERNEL_S / 2)
        rate_hz[here] = counts / (trials[here] * _KERNEL_S)
    return rate_hz
