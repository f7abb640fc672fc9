"""Stretches of a timeline, as (count, 2) arrays of start and stop, in order of start."""

import numpy as np

from rtripple.arrays import Array


def no_spans() -> Array:
    return np.empty((0, 2), dtype=np.int64)


def true_runs(mask: Array) -> Array:
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def merge(spans: Array, closer_than: float = 1) -> Array:
    """Join spans that are less than `closer_than` apart. They may come in any order."""
    if not len(spans):
        return spans
    spans = spans[np.argsort(spans[:, 0], kind="stable")]
    reach = np.maximum.accumulate(spans[:, 1])
    apart = spans[1:, 0] - reach[:-1] >= closer_than
    return np.column_stack([spans[np.r_[True, apart], 0], reach[np.r_[apart, True]]])


def widen(spans: Array, by: int) -> Array:
    return merge(spans + np.array([-by, by]))


def overlapping(spans: Array, others: Array) -> Array:
    """Whether each span shares time with one of `others`, which must not overlap each other."""
    following = np.searchsorted(others[:, 1], spans[:, 0], side="right")
    return np.asarray(np.r_[others[:, 0], np.inf][following] < spans[:, 1])


def outside(spans: Array, length: int) -> Array:
    """What is left of the samples up to `length`. The spans must not overlap each other."""
    left = np.clip(np.r_[0, spans.ravel(), length], 0, length).reshape(-1, 2)
    return np.asarray(left[left[:, 0] < left[:, 1]])
