"""Coupling of ripples between two channels, after Vaz (2020) and Tong (2021)."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtripple.arrays import Array
from rtripple.study.analysis.jitter import Jitter, jitter
from rtripple.study.analysis.locking import lags_within
from rtripple.study.analysis.statistics import ratio
from rtripple.study.analysis.units.trains import frame
from rtripple.study.signal.spans import as_spans, as_times, contains

if TYPE_CHECKING:
    from pandas import DataFrame

SYNCHRONY_S = 0.05  # ripples this close count as together, as in Tong
WINDOW_S = 1.0  # in which ripples are moved; a longer one takes brief shared states for coupling
_TURNS = round(WINDOW_S / (2 * SYNCHRONY_S))  # so that a pair is together at only one of them
_BIN_S = 0.01  # about one cycle of a ripple
_BINS = 100  # one second of lags
_REACH_S = _BINS * _BIN_S / 2


class Coupling(NamedTuple):
    """A cross-correlogram in 10 ms bins, where a positive lag means that the second follows.

    Attributes
    ----------
    counts, predictor
        Pairs of ripples at each of `lags_s`: as found, and with the first's ripples moved in time.
    synchrony
        The ratio of the two within 50 ms; 1 is chance.
    lag_s
        The median lag around the correlogram's peak. It means nothing unless `p` is small.
    p
        One-sided, for more pairs within 50 ms than the moved ripples give.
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

    For chance, the first channel's ripples are turned round within windows of 1 s. That keeps
    bursts, and the changes of state that both channels share.

    Parameters
    ----------
    observed
        When both were searched, without the blanking after triggers.
    trials_s
        The task's markers, one array for each kind. Ripples are then moved to each time from a
        marker as often as they fall there in all trials, which keeps a rise that both channels owe
        to the task.

    Returns
    -------
    Coupling
        `lags_s`, `counts` and `predictor`, each of shape (100,); `synchrony`, `lag_s` and `p`.
    """
    spans = as_spans(observed)
    return coupling_with(moved_ripples(first_s, spans, trials_s), as_times(second_s), spans)


def moved_ripples(times_s: ArrayLike, spans: Array, trials_s: Sequence[ArrayLike]) -> Jitter:
    return jitter(times_s, spans, trials_s, WINDOW_S, _TURNS)


def coupling_with(moved: Jitter, second: Array, spans: Array) -> Coupling:
    """`coupling`, given the first's `moved_ripples` in these spans, which is most of the work."""
    place, lags = lags_within(second[contains(spans, second)], moved.places.ravel(), _REACH_S)
    ripple, turn = np.divmod(place, _TURNS)
    edges = np.linspace(-_REACH_S, _REACH_S, _BINS + 1)
    counts, centres = np.histogram(lags[turn == 0], edges)[0], edges[:-1] + _BIN_S / 2
    together = np.bincount(place[np.abs(lags) < SYNCHRONY_S], minlength=moved.places.size)
    pairs = moved.by_window(together.reshape(-1, _TURNS))
    # The predictor is of the other places alone, and is scaled up for the share that they have.
    elsewhere = 1 - moved.weights[:, 0]
    cases = pairs[:, 0] if pairs[:, 0].any() else np.ones(len(pairs))
    weights = moved.weights[moved.window[ripple], turn] * (turn > 0)
    predictor = np.histogram(lags, edges, weights=weights)[0] * ratio(
        cases.sum(), cases @ elsewhere
    )
    near = np.abs(centres) < SYNCHRONY_S
    return Coupling(
        lags_s=centres,
        counts=counts,
        predictor=predictor,
        synchrony=float(ratio(counts[near].sum(), predictor[near].sum())),
        lag_s=_peak_lag(lags[turn == 0], centres, counts),
        p=_chance_of(pairs, moved.weights),
    )


def _chance_of(pairs: Array, weights: Array) -> float:
    """Exactly, of as many pairs as at turn 0. Both are (windows, turns)."""
    chances, has_any = np.ones(1), pairs.any(axis=1)
    for own, likely in zip(pairs[has_any], weights[has_any], strict=True):
        chances = np.convolve(chances, np.bincount(own, likely))
    return float(np.clip(chances[pairs[:, 0].sum() :].sum(), 0, 1))


def _peak_lag(lags: Array, centres: Array, counts: Array) -> float:
    if not counts.any():
        return np.nan
    peak = centres[np.argmax(np.convolve(counts, [1, 2, 3, 2, 1], "same"))]
    return float(np.median(lags[np.abs(lags - peak) <= 3 * _BIN_S]))
