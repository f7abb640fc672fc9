"""Compares ripples between phases, conditions and regions, and with performance and recall.

Each function takes one of `run_tables`, pooled over the runs. See `effects` for what it returns.
"""

from collections.abc import Iterator
from itertools import combinations, product

import numpy as np
from pandas import DataFrame

from rtripple.study.analysis.beyond_floor import p_beyond_floor
from rtripple.study.analysis.group.effects import effect_table, mean_of, mean_r, table_beyond_floor
from rtripple.study.analysis.group.roster import COVARIATES
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.patients import (
    Effect,
    anova_over_patients,
    difference_over_patients,
    trend_over_patients,
)
from rtripple.study.analysis.recalls import FIRST, INTRUSION, LATER
from rtripple.study.analysis.statistics import (
    ratio,
)

MOST_LEVELS = 8  # that are compared in pairs; these make 28
_ATTRIBUTES = ("per_min", "duration_ms", "amplitude_uv", "frequency_hz")
_RUN_CHANNEL = ["patient", "run", "channel", "region"]


def measures_of(rows: DataFrame) -> list[str]:
    """The columns that are compared between levels."""
    if "artifact_percent" in rows and rows["artifact_percent"].any():
        return [*_ATTRIBUTES, "artifact_percent"]
    return list(_ATTRIBUTES)


def level_tests(rows: DataFrame, column: str) -> DataFrame:
    """Compare the table `channels` or `phases` between the levels of one of its columns.

    Returns
    -------
    DataFrame
        Effects beyond the floor, for each `region` and `measure`: `first` less `second`.
    """
    pairs = list(combinations(rows[column].unique()[:MOST_LEVELS], 2))
    regions = [("all", rows)] if column == "region" else list(rows.groupby("region", sort=False))
    tests = []
    for (region, own), measure, pair in product(regions, measures_of(rows), pairs):
        effect, rest = _difference(own, measure, column, *pair), Effect()
        if measure == "per_min":
            rest = _difference(own, "per_min_less_floor", column, *pair)
        tests.append(((region, measure, *pair), effect, rest))
    return table_beyond_floor(["region", "measure", "first", "second"], tests)


def phase_anovas(phases: DataFrame) -> DataFrame:
    """Test for any difference between the phases; see `anova_over_patients`.

    Returns
    -------
    DataFrame
        A row for each `region` and `measure`: `f`, `p`, `patients` and `p_beyond_floor`.
    """
    rows = [
        (region, measure, *_anova(own, measure))
        for region, own in phases.groupby("region", sort=False)
        for measure in measures_of(phases)
    ]
    return DataFrame(rows, columns=["region", "measure", "f", "p", "patients", "p_beyond_floor"])


def _anova(rows: DataFrame, measure: str) -> tuple[float, float, int, float]:
    f, p, patients = anova_over_patients(rows.assign(value=rows[measure]), "phase")
    if measure != "per_min":
        return f, p, patients, np.nan
    rest = rows.assign(value=rows["per_min_less_floor"]).dropna(subset="value")
    if rest.empty:
        return f, p, patients, np.nan
    f_rest, p_rest, _ = anova_over_patients(rest, "phase")
    # F has no sign, so the phases' departures from their mean must point the same way.
    means = rest.groupby("phase")[[measure, "value"]].mean()
    agreement = (means - means.mean()).prod(axis=1).sum()
    return f, p, patients, p_beyond_floor(f, p, agreement * f_rest, p_rest)


def covariate_tests(channels: DataFrame) -> DataFrame:
    """Relate the table `channels` to sex, age, day and hour; see `Cohort.with_covariates`.

    Returns
    -------
    DataFrame
        Effects for each `covariate`, `region` and `measure`: between the sexes, or Spearman's rho.
    """
    varied = [name for name in COVARIATES if channels[name].nunique() > 1]
    if not varied:
        raise LackingError("It needs a table of runs with a column sex, age, day or hour.")
    regions, tests = channels.groupby("region", sort=False), []
    for name, (region, own), measure in product(varied, regions, _ATTRIBUTES):
        known = own.assign(value=own[measure]).dropna(subset=name)
        if name == "sex":
            for first, second in combinations(channels[name].dropna().unique()[:MOST_LEVELS], 2):
                effect = difference_over_patients(known, name, first, second)
                tests.append(((f"sex: {first} less {second}", region, measure), effect))
        else:
            tests.append(((f"{name}: rho", region, measure), trend_over_patients(known, name)))
    return effect_table(["covariate", "region", "measure"], tests)


def performance_tests(performance: DataFrame) -> DataFrame:
    """Test the correlations of the ripple rate with each outcome.

    Returns
    -------
    DataFrame
        Effects beyond the floor, for each `outcome`, `region` and `phase`: the mean r.
    """
    keys = ["outcome", "region", "phase"]
    groups = performance.groupby(keys, sort=False)
    tests = [(key, mean_r(own, "r"), mean_r(own, "r_less_floor")) for key, own in groups]
    return table_beyond_floor(keys, tests)


def rate_model_tests(terms: DataFrame) -> DataFrame:
    """Test each term of the table `rate model`.

    Returns
    -------
    DataFrame
        Effects beyond the floor, for each `outcome`, `region` and `term`, in ripples a minute.
    """
    keys = ["outcome", "region", "term"]
    groups = terms.groupby(keys, sort=False)
    tests = [(key, mean_of(own, "value"), mean_of(own, "value_less_floor")) for key, own in groups]
    return table_beyond_floor(keys, tests)


def recall_tests(recalls: DataFrame) -> DataFrame:
    """Sakon and Kahana's contrasts, within each region and between regions.

    Returns
    -------
    DataFrame
        Effects beyond the floor, for each `region` and `contrast`, in ripples a second.
    """
    rates = {name: recalls[f"less_floor_{name}"] for name in ("base_hz", "pre_hz", "post_hz")}
    rest = dict(_recall_effects(recalls.assign(**rates)))
    tests = [(key, effect, rest[key]) for key, effect in _recall_effects(recalls)]
    return table_beyond_floor(["region", "contrast"], tests)


def mean_rises(recalls: DataFrame) -> DataFrame:
    """Average the single recalls.

    Returns
    -------
    DataFrame
        A row for each run's `channel` and `kind` of recall: the mean of each rate, `rise_hz`
        (`pre_hz` less `base_hz`) and `floor_rise_hz`.
    """
    single = recalls.assign(
        rise_hz=recalls["pre_hz"] - recalls["base_hz"],
        floor_rise_hz=recalls["floor_pre_hz"] - recalls["floor_base_hz"],
    )
    return single.groupby([*_RUN_CHANNEL, "kind"], sort=False).mean(numeric_only=True).reset_index()


def _recall_effects(recalls: DataFrame) -> Iterator[tuple[tuple[str, str], Effect]]:
    for region, own in recalls.groupby("region", sort=False):
        means = mean_rises(own)
        later, first = means[means["kind"] == LATER], means[means["kind"] == FIRST]
        effects = {
            "rise before later recalls": mean_of(later, "rise_hz"),
            "rise before first recalls": mean_of(first, "rise_hz"),
            "rise, later less first": _difference(means, "rise_hz", "kind", LATER, FIRST),
            "rate before, correct less intrusion": _difference(
                means, "pre_hz", "kind", LATER, INTRUSION
            ),
            "rise for each more recall in the list": mean_of(_slopes(own), "slope"),
        }
        yield from (((region, contrast), effect) for contrast, effect in effects.items())
    later = mean_rises(recalls[recalls["kind"] == LATER])
    for one, other in combinations(recalls["region"].unique()[:MOST_LEVELS], 2):
        for rate, when in ("pre_hz", "before"), ("post_hz", "after"):
            effect = _difference(later, rate, "region", one, other)
            yield (f"{one} less {other}", f"rate {when} later recalls"), effect


def _slopes(recalls: DataFrame) -> DataFrame:
    """On each run's channel, the least-squares slope of the rise on the recalls in its list."""
    later = recalls[recalls["kind"] == LATER]
    later = later.assign(rise_hz=later["pre_hz"] - later["base_hz"]).dropna(subset="rise_hz")
    usual = later.groupby(_RUN_CHANNEL)["recalled_in_list"].transform("mean")
    more = later["recalled_in_list"] - usual
    terms = later.assign(products=more * later["rise_hz"], squares=more**2)
    sums = terms.groupby(_RUN_CHANNEL, as_index=False)[["products", "squares"]].sum()
    return sums.assign(slope=ratio(sums["products"], sums["squares"]))


def _difference(rows: DataFrame, measure: str, column: str, first: str, second: str) -> Effect:
    return difference_over_patients(rows.assign(value=rows[measure]), column, first, second)
