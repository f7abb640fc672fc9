"""Stretches of time, as (count, 2) arrays of start and end.

A span holds its start, but not its end. Spans are in seconds or in samples, and a result has the
unit of its arguments. They are in order and do not overlap, unless a function says otherwise.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from rtripple.arrays import Array

_ALL_TIME = (-np.inf, np.inf)


def as_spans(spans: ArrayLike) -> Array:
    """Return one pair, or any number of pairs, as (count, 2) floats."""
    return np.asarray(spans, dtype=float).reshape(-1, 2)


def as_times(times: ArrayLike) -> Array:
    """Return the times as (count,) floats, in order."""
    return np.sort(np.asarray(times, dtype=float).ravel())


def no_spans() -> Array:
    """Return (0, 2) integers, to which spans in samples can be added."""
    return np.empty((0, 2), dtype=np.int64)


def true_runs(mask: Array) -> Array:
    """Return the spans, in samples, in which the (samples,) `mask` is true."""
    framed = np.zeros(len(mask) + 2, bool)
    framed[1:-1] = mask
    return np.flatnonzero(framed[1:] != framed[:-1]).reshape(-1, 2)


def between(edges: Iterable[tuple[float, bool]], end_s: float) -> Array:
    """Return the spans between edges, each a time and whether it opens one.

    What is left open ends at `end_s`.
    """
    spans, opened = [], None
    for time_s, opens in [*edges, (end_s, False)]:
        if opens and opened is None:
            opened = time_s
        elif not opens and opened is not None:
            spans.append((opened, time_s))
            opened = None
    return _not_empty(as_spans(spans))


def merge(spans: Array, closer_than: float = 1) -> Array:
    """Return the spans, joined where they are less than `closer_than` apart.

    They may overlap and come in any order. The default suits samples; for seconds, see `union`.
    """
    if not len(spans):
        return spans
    spans = spans[np.argsort(spans[:, 0], kind="stable")]
    reach = np.maximum.accumulate(spans[:, 1])
    apart = spans[1:, 0] - reach[:-1] >= closer_than
    return np.column_stack([spans[np.r_[True, apart], 0], reach[np.r_[apart, True]]])


def union(spans: ArrayLike) -> Array:
    """Return the spans, joined where they overlap or touch. They may come in any order."""
    return merge(_not_empty(as_spans(spans)), closer_than=float(np.finfo(float).tiny))


def widen(spans: Array, by: int) -> Array:
    """Return the spans with `by` samples more at each end, joined where they then touch."""
    return merge(spans + np.array([-by, by]))


def with_margins(spans: Array, before_s: float, after_s: float) -> Array:
    """Return the spans with these margins, joined where they overlap.

    They may come in any order, and any columns after the first two are dropped.
    """
    return merge(spans[:, :2] + np.array([-before_s, after_s]), closer_than=0)


def without(spans: ArrayLike, holes: ArrayLike) -> Array:
    """Return what is left of `spans` outside the holes, which may overlap and come in any order."""
    kept = []
    ahead = sorted(as_spans(holes).tolist(), reverse=True)
    hidden_until = -np.inf
    for start, end in as_spans(spans):
        start = max(start, hidden_until)
        while ahead and ahead[-1][0] < end:
            hole_start, hole_end = ahead.pop()
            kept.append((start, hole_start))
            hidden_until = max(hidden_until, hole_end)
            start = max(start, hidden_until)
        kept.append((start, end))
    return _not_empty(as_spans(kept))


def outside(spans: Array, length: int) -> Array:
    """Return the spans, in samples, that `spans` leave of the first `length` samples."""
    return without([0, length], spans).astype(np.int64)


def overlap(spans: ArrayLike, others: ArrayLike) -> Array:
    """Return the parts of `spans` that lie in `others`, which may overlap and come in any order."""
    return without(spans, without(_ALL_TIME, others))


def overlapping(spans: Array, others: Array) -> Array:
    """Return (count,) booleans: whether each span shares time with one of `others`.

    `spans` may overlap each other and come in any order.
    """
    following = np.searchsorted(others[:, 1], spans[:, 0], side="right")
    return np.asarray(np.r_[others[:, 0], np.inf][following] < spans[:, 1])


def contains(spans: Array, times: Array, before_s: float = 0.0, after_s: float = 0.0) -> Array:
    """Return a boolean for each time: whether one span holds it together with its margins."""
    if not len(spans):
        return np.zeros(np.shape(times), bool)
    index = np.searchsorted(spans[:, 0], times - before_s, side="right") - 1
    inside: Array = (index >= 0) & (times + after_s < spans[index, 1])
    return inside


def total(spans: Array) -> float:
    """Return the length of all the spans together."""
    return float(np.sum(spans[:, 1] - spans[:, 0]))


def elapsed(spans: Array, times: Array) -> Array:
    """Return, for each time, the length of the spans that has passed by then."""
    if not len(spans):
        return np.zeros(np.shape(times))
    ends = np.cumsum(spans[:, 1] - spans[:, 0])
    passed = np.column_stack([np.r_[0, ends[:-1]], ends])
    return np.asarray(np.interp(times, spans.ravel(), passed.ravel()))


def covered(spans: Array, starts: ArrayLike, ends: ArrayLike) -> Array:
    """Return, for each start, the length of the spans that lies between it and its end."""
    lengths = elapsed(spans, np.asarray(ends)) - elapsed(spans, np.asarray(starts))
    return np.asarray(np.maximum(lengths, 0))


def count_between(times: Array, starts: ArrayLike, ends: ArrayLike) -> Array:
    """Return, for each start, how many of the sorted `times` lie from it up to its end."""
    counts = np.searchsorted(times, ends) - np.searchsorted(times, starts)
    return np.asarray(np.maximum(counts, 0))


def _not_empty(spans: Array) -> Array:
    return np.asarray(spans[spans[:, 0] < spans[:, 1]])
