"""Small statistics that several analyses use."""

import numpy as np
from numpy.typing import ArrayLike

from rtripple.arrays import Array


def holm(p_values: ArrayLike) -> Array:
    """Correct p-values for their number, by Holm's method. NaN is passed over."""
    p = np.asarray(p_values, dtype=float)
    order = np.argsort(p)[: np.isfinite(p).sum()]
    corrected = np.full(len(p), np.nan)
    corrected[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)), 1)
    return corrected


def share_as_large(observed: float, shuffled: Array) -> float:
    """A permutation p-value. The observation counts as one of the draws, so it is never 0."""
    return float((1 + np.sum(shuffled >= observed - 1e-12)) / (1 + len(shuffled)))
