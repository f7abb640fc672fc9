"""Stretches of time, as (n, 2) arrays of start and end in seconds: in order, none overlapping."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from rtripple.arrays import Array


def as_spans(spans: ArrayLike) -> Array:
    return np.asarray(spans, dtype=float).reshape(-1, 2)


def as_times(times: ArrayLike) -> Array:
    return np.sort(np.asarray(times, dtype=float).ravel())


def between(edges: Iterable[tuple[float, bool]], end_s: float) -> Array:
    """Pair up edges, each a time and whether it opens. What is left open ends at `end_s`."""
    spans, opened = [], None
    for time_s, opens in [*edges, (end_s, False)]:
        if opens and opened is None:
            opened = time_s
        elif not opens and opened is not None:
            spans.append((opened, time_s))
            opened = None
    return as_spans([(start, end) for start, end in spans if start < end])


def total(spans: Array) -> float:
    return float(np.sum(spans[:, 1] - spans[:, 0]))


def without(spans: ArrayLike, holes: ArrayLike) -> Array:
    """What is left of `spans` outside the holes, which may overlap and come in any order."""
    kept, ahead = [], sorted(as_spans(holes).tolist(), reverse=True)
    covered = -np.inf
    for start, end in as_spans(spans):
        start = max(start, covered)
        while ahead and ahead[-1][0] < end:
            first, last = ahead.pop()
            kept.append((start, first))
            covered = max(covered, last)
            start = max(start, covered)
        kept.append((start, end))
    return as_spans([(start, end) for start, end in kept if start < end])


def overlap(spans: ArrayLike, others: ArrayLike) -> Array:
    return without(spans, without([-np.inf, np.inf], others))


def contains(spans: Array, times: Array, before_s: float = 0.0, after_s: float = 0.0) -> Array:
    """For each time, whether one span holds it together with its margins."""
    if not len(spans):
        return np.zeros(np.shape(times), bool)
    index = np.searchsorted(spans[:, 0], times - before_s, side="right") - 1
    inside: Array = (index >= 0) & (times + after_s < spans[index, 1])
    return inside


def elapsed(spans: Array, times: Array) -> Array:
    """How much of the spans has passed at each time."""
    if not len(spans):
        return np.zeros(np.shape(times))
    ends = np.cumsum(spans[:, 1] - spans[:, 0])
    passed = np.column_stack([np.r_[0, ends[:-1]], ends])
    return np.asarray(np.interp(times, spans.ravel(), passed.ravel()))


def union(spans: ArrayLike) -> Array:
    """Join stretches that may overlap, and come in any order."""
    return overlap([-np.inf, np.inf], spans)


def covered(spans: Array, starts: ArrayLike, ends: ArrayLike) -> Array:
    """How much of the spans lies between each start and its end."""
    return np.asarray(
        np.maximum(elapsed(spans, np.asarray(ends)) - elapsed(spans, np.asarray(starts)), 0)
    )


def count_between(times: Array, starts: ArrayLike, ends: ArrayLike) -> Array:
    """How many of the sorted times lie from each start up to its end."""
    return np.asarray(np.maximum(np.searchsorted(times, ends) - np.searchsorted(times, starts), 0))
