"""Small statistics that several analyses use."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import false_discovery_control

from rtripple.arrays import Array
from rtripple.extras import require

if TYPE_CHECKING:
    from pandas import DataFrame

LEVEL = 0.05  # of every test; intervals cover the other 95%


class OverChance(NamedTuple):
    """A measure beside its mean over shuffles, with a one-sided p-value for its being larger."""

    value: float
    chance: float
    p: float
    cases: int


def against_shuffles(value: float, shuffled: Array, cases: int) -> OverChance:
    known = shuffled[np.isfinite(shuffled)]
    p = share_as_large(value, known) if np.isfinite(value) and len(known) else np.nan
    return OverChance(float(value), float(known_mean(known)), p, cases)


def share_as_large(observed: float, shuffled: Array) -> float:
    """A permutation p-value. The observation counts as one of the draws, so it is never 0."""
    return float((1 + np.sum(shuffled >= observed - 1e-12)) / (1 + len(shuffled)))


def holm(p_values: ArrayLike) -> Array:
    """Correct p-values for their number, by Holm's method. NaN is passed over."""
    return _corrected(p_values, _step_down)


def with_holm(tests: "DataFrame", families: ArrayLike = 0) -> "DataFrame":
    """After each column of p-values, the same with `_holm`, corrected within the rows' families."""
    tests, keys = tests.copy(), np.broadcast_to(families, len(tests))
    for p in [name for name in tests if name == "p" or name.startswith("p_")]:
        corrected = tests[p].astype(float).groupby(keys).transform(holm)
        tests.insert(tests.columns.get_loc(p) + 1, f"{p}_holm", corrected)
    return tests


def _step_down(p: Array) -> Array:
    """statsmodels has this too, but collects garbage in each call, which takes 60 ms."""
    order = np.argsort(p)
    rising = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.asarray(np.minimum(rising, 1)[np.argsort(order)])


def fdr(p_values: ArrayLike) -> Array:
    """Correct p-values by Benjamini and Hochberg's method. NaN is passed over."""
    return _corrected(p_values, false_discovery_control)


def _corrected(p_values: ArrayLike, correct: Callable[[Array], Array]) -> Array:
    p = np.array(p_values, dtype=float)
    known = np.isfinite(p)
    if known.any():
        p[known] = correct(p[known])
    return p


def share_interval(share: float, count: float) -> tuple[float, float]:
    """Wilson's 95% interval for a share of `count` cases."""
    if not count:
        return np.nan, np.nan
    shares = require("statsmodels.stats.proportion", "report", "Wilson's interval")
    bounds = shares.proportion_confint(share * count, count, LEVEL, "wilson")
    low, high = np.round(bounds, 12) + 0.0  # or a bound of 0 would be shown as 7e-16, or as -0
    return float(low), float(high)


def known_mean(values: ArrayLike, axis: int = 0) -> Array:
    """The mean of what is not NaN; NaN, and no warning, where nothing is."""
    numbers = np.asarray(values, dtype=float)
    return ratio(np.nansum(numbers, axis), np.isfinite(numbers).sum(axis))


def ratio(above: ArrayLike, below: ArrayLike) -> Array:
    """NaN where `below` is 0."""
    return np.asarray(np.divide(above, np.where(np.equal(below, 0), np.nan, below)))


def partial_r(x: Array, y: Array, given: Array | None = None) -> float:
    """Pearson's r, once the columns of `given` are regressed out. NaN if either is constant."""
    if len(x) < 3 or not (np.ptp(x) and np.ptp(y)):
        return np.nan
    design = np.column_stack([np.ones(len(x))] + ([] if given is None else [given]))
    return residual_r(design, np.column_stack([x, y]))


def residual_r(given: Array, both: Array) -> float:
    """The correlation of what `given` leaves of the two columns of `both`."""
    a, b = residuals(given, both).T
    return float(ratio(a @ b, np.sqrt((a @ a) * (b @ b))))


def residuals(given: Array, values: Array) -> Array:
    """What the columns of `given` leave of `values`, along its first axis."""
    return np.asarray(values - given @ (np.linalg.pinv(given, rcond=1e-10) @ values))


def fisher_z(r: ArrayLike) -> Array:
    return np.asarray(np.arctanh(np.clip(r, -0.999, 0.999)))


def standard_error(values: Array) -> Array:
    """Of the mean along the first axis, without the NaNs."""
    freedom = np.maximum(np.isfinite(values).sum(axis=0) - 1, 0)
    return np.asarray(np.sqrt(ratio(known_mean((values - known_mean(values)) ** 2), freedom)))
