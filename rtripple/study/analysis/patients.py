"""Effects over many runs, with the patient as the unit."""

import warnings
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from rtripple.extras import require
from rtripple.study.analysis.statistics import LEVEL, fisher_z, partial_r

if TYPE_CHECKING:
    from pandas import DataFrame


class Effect(NamedTuple):
    """A mean or a difference, with its 95% interval and two-sided p-value; NaN if unknown."""

    difference: float = np.nan
    low: float = np.nan
    high: float = np.nan
    p: float = np.nan
    patients: int = 0


def mean_over_patients(rows: "DataFrame") -> Effect:
    """Test whether `value` is 0 on average. Each row also has a `patient` and a `run`.

    A mixed model, with random intercepts by patient and by run within patient, weighs the rows.
    The error is that of the weighted patients' means, with one degree of freedom fewer than there
    are patients (Hartung and Knapp). The model's own error is too small when patients are few.

    Returns
    -------
    Effect
        The mean (`difference`) and its 95% interval (`low`, `high`) in the unit of `value`, a two-
        sided `p`, and the number of `patients`.
    """
    return _effect(rows.assign(is_first=0.0))


def difference_over_patients(rows: "DataFrame", column: str, first: str, second: str) -> Effect:
    """Compare `value` between two levels of a column: `first` less `second`.

    Where two or more patients have both, differences are taken within the finest of channel, run
    and patient that holds both, which gives each its own slope. Otherwise patients are compared.

    Returns
    -------
    Effect
        The `difference` and its 95% interval (`low`, `high`) in the unit of `value`, a two-sided
        `p`, and the number of `patients`.
    """
    rows = rows[rows[column].isin([first, second]) & np.isfinite(rows["value"].astype(float))]
    if rows[column].nunique() < 2:
        return Effect()
    both = rows.groupby("patient")[column].nunique() == 2
    if both.sum() < 2:
        rows = rows[~rows["patient"].map(both).astype(bool)]
        if rows[column].nunique() < 2:
            return Effect(patients=int(both.sum()))
        return _effect(rows.assign(is_first=(rows[column] == first).astype(float)))
    for within in (["run", "channel"], ["run"], ["channel"], []):
        keys = ["patient", *(key for key in within if key in rows)]
        wide = rows.pivot_table("value", keys, column)
        pairs = (wide[first] - wide[second]).dropna().rename("value").reset_index()
        if pairs["patient"].nunique() == both.sum():
            break
    return mean_over_patients(pairs if "run" in pairs else pairs.assign(run=0))


def trend_over_patients(rows: "DataFrame", column: str) -> Effect:
    """Spearman's correlation of `value` with a column of numbers, such as the day (Chen 2021).

    It is taken within each patient if two or more have three levels, and else between their means.

    Returns
    -------
    Effect
        Its `difference` is rho.
    """
    means = rows.astype({column: float}).groupby(["patient", column])["value"].mean().dropna()
    levels = means.reset_index().groupby("patient")
    within = levels[[column, "value"]].apply(lambda own: _rho(own[column], own["value"]))
    if len(levels) and within.count() > 1:
        return mean_over_patients(within.rename("value").reset_index().assign(run=0))
    between = levels.mean()
    rho, count = _rho(between[column], between["value"]), len(between)
    if count < 4:
        return Effect(rho, patients=count)
    z, error = fisher_z(rho), 1.06 / np.sqrt(count - 3)  # Fieller's error for ranks
    low, high = np.tanh(z + np.array([-1, 1]) * error * stats.norm.isf(LEVEL / 2))
    return Effect(rho, low, high, 2 * stats.norm.sf(abs(z) / error), count)


def _rho(x: ArrayLike, y: ArrayLike) -> float:
    return partial_r(stats.rankdata(x), stats.rankdata(y))


def anova_over_patients(rows: "DataFrame", column: str) -> tuple[float, float, int]:
    """F and p for any difference between the levels, and the patients who have every level.

    It is a repeated-measures ANOVA of the patients' means, corrected for sphericity.
    """
    wide = rows.pivot_table("value", "patient", column).dropna()
    if min(wide.shape) < 2 or not np.ptp(np.diff(wide), axis=0).any():
        return np.nan, np.nan, len(wide)
    anova = require("mne.stats", "report", "The group report").f_mway_rm
    f, p = anova(wide.to_numpy(float), [wide.shape[1]], "A", correction=True)
    return float(np.squeeze(f)), float(np.squeeze(p)), len(wide)


def _effect(rows: "DataFrame") -> Effect:
    """The mean or, if `is_first` varies between patients, its coefficient."""
    rows = rows.astype({"value": float})
    rows = rows[np.isfinite(rows["value"])]
    if rows.empty:
        return Effect()
    of_patients, of_runs, of_rows = _variances(rows)
    runs = rows.groupby(["patient", "run"]).agg(
        value=("value", "mean"), count=("value", "size"), is_first=("is_first", "first")
    )
    weights = 1 / (of_runs + of_rows / runs["count"])
    totals = weights.groupby("patient").sum()
    means = ((runs["value"] * weights).groupby("patient").sum() / totals).to_numpy()
    root = np.sqrt(1 / (of_patients + 1 / totals.to_numpy()))
    is_first = runs["is_first"].groupby("patient").first().to_numpy()
    design = np.column_stack([root, root * is_first] if np.ptp(is_first) else [root])
    fitted = np.linalg.lstsq(design, root * means)[0]
    estimate, freedom = float(fitted[-1]), len(means) - design.shape[1]
    squares = np.sum((root * means - design @ fitted) ** 2)
    if freedom < 1 or not np.ptp(means):
        return Effect(estimate, patients=len(means))
    error = float(np.sqrt(squares / freedom * np.linalg.inv(design.T @ design)[-1, -1]))
    half = error * stats.t.isf(LEVEL / 2, freedom)
    p = 2 * stats.t.sf(abs(estimate) / error, freedom) if error else np.nan
    return Effect(estimate, estimate - half, estimate + half, float(p), len(means))


def _variances(rows: "DataFrame") -> tuple[float, float, float]:
    """Between patients, runs and rows, by REML. Where that fails, patients weigh alike."""
    alike = (1.0, 1e-6, 1e-9)
    sizes = rows.groupby(["patient", "run"]).size()
    runs = sizes.groupby("patient").size()
    is_balanced = sizes.nunique() == runs.nunique() == 1  # the weights are then equal in any case
    if is_balanced or len(runs) < 3 or not rows["value"].std():
        return alike
    models = require("statsmodels.formula.api", "report", "The group report")
    has_runs = runs.max() > 1 and sizes.max() > 1
    model = models.mixedlm(
        "value ~ is_first" if rows["is_first"].nunique() > 1 else "value ~ 1",
        rows.assign(value=rows["value"] / rows["value"].std()),
        groups="patient",
        re_formula="1",
        vc_formula={"run": "0 + C(run)"} if has_runs else None,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a variance of 0 is common, and harmless here
        try:
            fit = model.fit(reml=True, method="nm", maxiter=2000)
        except (np.linalg.LinAlgError, ValueError):
            return alike
    found = float(fit.cov_re.iloc[0, 0]), float(sum(fit.vcomp)), float(fit.scale)
    return found if np.isfinite(found).all() and found[2] > 0 else alike
