"""Effects over many runs, with the patient as the unit.

Weights come from how much data there is, and never from the values. Weights that are fitted to a
few patients' values make chance look like an effect.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from rtripple.arrays import Array
from rtripple.study.analysis.statistics import LEVEL, fisher_z, partial_r

if TYPE_CHECKING:
    from pandas import DataFrame

_FIELLER_ERROR = 1.06  # of Fisher's z for ranks, as a multiple of that for normal values


class Effect(NamedTuple):
    """A mean or a difference, with its 95% interval and two-sided p-value; NaN if unknown."""

    difference: float = np.nan
    low: float = np.nan
    high: float = np.nan
    p: float = np.nan
    patients: int = 0

    @property
    def untested(self) -> "Effect":
        """As a description, without its interval and p-value."""
        return Effect(self.difference, patients=self.patients)


class _Mean(NamedTuple):
    value: float
    variance: float
    freedom: float


def mean_over_patients(rows: "DataFrame", weight: str | None = None) -> Effect:
    """Test whether `value` is 0 on average. Each row also has a `patient` and a `run`.

    It is a t-test of the patients' means, which needs two patients.

    Parameters
    ----------
    weight
        A column that says how much data each row rests on, such as seconds or trials. It weighs
        the rows of a patient, and a patient with less data than the median one weighs that much
        less. Without it, rows weigh alike within a patient, and patients weigh alike.

    Returns
    -------
    Effect
        The mean (`difference`) and its 95% interval (`low`, `high`) in the unit of `value`, a two-
        sided `p`, and the number of `patients`.
    """
    means, weights = patient_means(rows, weight)
    return _t_test(_mean(means, weights), len(means)) if len(means) else Effect()


def difference_over_patients(
    rows: "DataFrame", column: str, first: str, second: str, weight: str | None = None
) -> Effect:
    """Compare `value` between two levels of a column: `first` less `second`.

    Where two or more patients have both, differences are taken within the finest of channel, run
    and patient that holds both. Otherwise patients are compared by Welch's test, which needs two
    at each level. `weight` is as in `mean_over_patients`.

    Returns
    -------
    Effect
        The `difference` and its 95% interval (`low`, `high`) in the unit of `value`, a two-sided
        `p`, and the number of `patients`.
    """
    rows = _usable(rows[rows[column].isin([first, second])], weight)
    if rows[column].nunique() < 2:
        return Effect()
    both = rows.groupby("patient")[column].nunique() == 2
    if both.sum() < 2:
        rows = rows[~rows["patient"].map(both).astype(bool)]
        if rows[column].nunique() < 2:
            return Effect(patients=int(both.sum()))
        sides = [rows[rows[column] == level] for level in (first, second)]
        a, b = (_mean(*patient_means(side, weight and "_weight")) for side in sides)
        return _t_test(_welch(a, b), rows["patient"].nunique())
    for within in (["run", "channel"], ["run"], ["channel"], []):
        keys = ["patient", *(key for key in within if key in rows)]
        one, other = (_pooled(rows[rows[column] == level], keys) for level in (first, second))
        pairs = (one - other)[["value"]].dropna()
        if pairs.index.get_level_values("patient").nunique() == both.sum():
            break
    # A difference is only as sure as its thinner side.
    pairs["_weight"] = 1 / (1 / one["_weight"] + 1 / other["_weight"])
    return mean_over_patients(pairs.reset_index(), weight and "_weight")


def trend_over_patients(rows: "DataFrame", column: str, weight: str | None = None) -> Effect:
    """Spearman's correlation of `value` with a column of numbers, such as the day (Chen 2021).

    It is taken within each patient if two or more have three levels, and else between their means.

    Returns
    -------
    Effect
        Its `difference` is rho.
    """
    means = _pooled(_usable(rows.astype({column: float}), weight), ["patient", column])
    levels = means.reset_index().groupby("patient")[[column, "value"]]
    within = np.array([(_rho(own[column], own["value"]), len(own)) for _, own in levels])
    within = within.reshape(-1, 2)
    if len(within := within[np.isfinite(within[:, 0])]) > 1:
        return _mean_rho(*within.T)
    between = levels.mean()
    rho, count = _rho(between[column], between["value"]), len(between)
    if count < 4:
        return Effect(rho, patients=count)
    # By Student's t, since a few patients fall into a perfect order more often than z allows.
    z = _t_test(_Mean(float(fisher_z(rho)), _FIELLER_ERROR**2 / (count - 3), count - 2), count)
    return z._replace(difference=rho, low=np.tanh(z.low), high=np.tanh(z.high))


def _mean_rho(rhos: Array, levels: Array) -> Effect:
    """A t-test, or the test by the spread that chance gives to ranks, if that is less sure.

    A rho of three or four levels has so few values that patients often agree by chance.
    """
    count, mean = len(rhos), _mean(rhos, np.ones(len(rhos)))
    by_chance = _Mean(mean.value, float(np.mean(1 / (levels - 1))) / count, np.inf)
    _, low, high, p, _ = np.transpose([_t_test(mean, count), _t_test(by_chance, count)])
    return Effect(mean.value, max(np.nanmin(low), -1), min(np.nanmax(high), 1), np.nanmax(p), count)


def _rho(x: ArrayLike, y: ArrayLike) -> float:
    return partial_r(stats.rankdata(x), stats.rankdata(y))


def anova_over_patients(
    rows: "DataFrame", column: str, weight: str | None = None
) -> tuple[float, float, int]:
    """F and p for any difference between the levels, and the patients who have every level.

    It is a repeated-measures ANOVA of the patients' means, with Greenhouse and Geisser's
    correction for sphericity.
    """
    wide = _pooled(_usable(rows, weight), ["patient", column])["value"].unstack().dropna()
    count, levels = wide.shape
    if min(count, levels) < 2 or not np.ptp(np.diff(wide), axis=0).any():
        return np.nan, np.nan, count
    departures = wide.sub(wide.mean(axis=1), axis=0).to_numpy(float)
    covariance = np.cov(departures, rowvar=False)
    f = count * np.sum(departures.mean(axis=0) ** 2) / np.trace(covariance)
    freedom = np.trace(covariance) ** 2 / np.sum(covariance**2)
    return float(f), float(stats.f.sf(f, freedom, freedom * (count - 1))), count


def patient_weights(amounts: ArrayLike) -> Array:
    """From each patient's amount of data: 1, or less for those below the median."""
    known = np.asarray(amounts, float)
    return np.asarray(np.minimum(known / np.median(known), 1))


def patient_means(rows: "DataFrame", weight: str | None) -> tuple[Array, Array]:
    """Each patient's mean of `value`, and their weight."""
    rows = _usable(rows, weight)
    means = _pooled(rows, ["patient"])["value"].to_numpy(float)
    if weight is None or rows.empty:
        return means, np.ones(len(means))
    # A run's channels saw the same minutes, so they do not add up as its runs do.
    runs = rows.groupby(["patient", "run"] if "run" in rows else ["patient"])["_weight"].max()
    return means, patient_weights(runs.groupby("patient").sum())


def _usable(rows: "DataFrame", weight: str | None) -> "DataFrame":
    """The rows with a value and some data, and with their weight as `_weight`."""
    weights = rows[weight].astype(float) if weight else 1.0
    rows = rows.assign(value=rows["value"].astype(float), _weight=weights)
    return rows[np.isfinite(rows["value"]) & (rows["_weight"] > 0)]


def _pooled(rows: "DataFrame", keys: list[str]) -> "DataFrame":
    """For each group of `_usable` rows, their weighted mean `value` and their summed `_weight`."""
    totals = rows.assign(value=rows["value"] * rows["_weight"])
    sums = totals.groupby(keys)[["value", "_weight"]].sum()
    return sums.assign(value=sums["value"] / sums["_weight"])


def _mean(values: Array, weights: Array) -> _Mean:
    """A weighted mean, with Bell and McCaffrey's variance and degrees of freedom.

    The variance holds even if the weights are wrong. With equal weights all is as in a t-test.
    """
    share = weights / weights.sum()
    value = float(share @ values)
    if len(values) < 2 or np.ptp(values) <= 1e-12 * np.abs(values).max():
        return _Mean(value, 0.0 if len(values) > 1 else np.nan, len(values) - 1)
    scale = share / np.sqrt(1 - share)
    # The covariance of the scaled residuals, if each value's variance is 1 / share.
    expected = np.outer(scale, scale) * (np.diag(1 / share) - 1)
    freedom = np.trace(expected) ** 2 / np.sum(expected**2)
    return _Mean(value, float(np.sum((scale * (values - value)) ** 2)), float(freedom))


def _welch(a: _Mean, b: _Mean) -> _Mean:
    variance = a.variance + b.variance
    if not variance > 0:
        return _Mean(a.value - b.value, np.nan, 0)
    freedom = variance**2 / (a.variance**2 / a.freedom + b.variance**2 / b.freedom)
    # A side of two or three that agrees by chance would otherwise borrow the other's freedom.
    return _Mean(a.value - b.value, variance, min(freedom, 2 * min(a.freedom, b.freedom)))


def _t_test(mean: _Mean, patients: int) -> Effect:
    if not mean.variance > 0:
        return Effect(mean.value, patients=patients)
    error = float(np.sqrt(mean.variance))
    half = error * float(stats.t.isf(LEVEL / 2, mean.freedom))
    p = 2 * float(stats.t.sf(abs(mean.value) / error, mean.freedom))
    return Effect(mean.value, mean.value - half, mean.value + half, p, patients)
