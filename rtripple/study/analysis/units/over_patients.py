"""Tests of many runs' `tables_for_group`, whose rows also have a `patient` and a `run`.

Each is of a measure less its own run's chance level, and a run weighs as much as it was observed.
"""

from typing import NamedTuple

import numpy as np
from pandas import DataFrame, Series

from rtripple.arrays import Array
from rtripple.study.analysis.clusters import Cluster, cluster_test, extent, strongest
from rtripple.study.analysis.patients import Effect, mean_over_patients, patient_means
from rtripple.study.analysis.statistics import fdr, ratio
from rtripple.study.analysis.units.phase import phase_locking
from rtripple.study.analysis.units.run.findings import corrected, where_tested

_WEIGHT = "observed_s"


class PatientMeans(NamedTuple):
    """`means` is (patients, x) for a curve, and (patients, x, x) for a map; beyond chance."""

    title: str
    axis: str
    x: Array
    means: Array
    clusters: list[Cluster]


def effects(units: DataFrame, findings: DataFrame) -> DataFrame:
    """A row for each `measure`, and region that its `ripples_in` came from.

    It has the mean `value` and `chance`, the `Effect` of their difference, and `p_fdr`. A measure
    that no run could test is not tested here either. Where only a rise counts, there is no `high`.
    """
    regions = {f"units in {region}": own for region, own in units.groupby("region") if region}
    rows = [
        (f"ripple gain of {name}", "", *_beyond_chance(_gains(own)))
        for name, own in {"all units": units, **regions}.items()
    ]
    for (measure, region), own in findings.groupby(["measure", "ripples_in"], sort=False):
        rows.append(
            (measure, region, *_beyond_chance(own, own["sides"].max() * own["p"].notna().any()))
        )
    table = DataFrame(rows, columns=["measure", "ripples_in", "value", "chance", *Effect._fields])
    return table.assign(p_fdr=fdr(table["p"]))


def _gains(units: DataFrame) -> DataFrame:
    """Each run's, as a ratio of sums. The mean of the units' would follow the sparsest."""
    runs = units.groupby(["patient", "run", _WEIGHT])
    sums = runs[["excess_spikes", "expected_spikes"]].sum().reset_index()
    return sums.assign(value=1 + ratio(sums["excess_spikes"], sums["expected_spikes"]), chance=1)


def _beyond_chance(rows: DataFrame, sides: int = 2) -> tuple[float, ...]:
    """With 0 `sides` there is no test."""
    effect = mean_over_patients(rows.assign(value=rows["value"] - rows["chance"]), _WEIGHT)
    means, weights = patient_means(
        rows[rows["chance"].notna()] if effect.patients else rows, _WEIGHT
    )
    value = float(ratio(means @ weights, weights.sum()))
    if sides == 0:
        effect = Effect(effect.difference, patients=len(means))
    elif sides == 1 and np.isfinite(effect.p):
        effect = effect._replace(high=np.nan, p=effect.p if effect.difference > 0 else 1.0)
    return value, value - effect.difference, *effect


def preferred_phases(phases: DataFrame) -> DataFrame:
    """For each `signal`, `region` and `band`: the `phase_deg`, `ppc` and `p` of its `patients`.

    The rows are the family of `p_fdr`.
    """
    vectors = phases[_WEIGHT] * np.exp(1j * np.radians(phases["phase_deg"]))
    groups = phases.assign(vector=vectors).groupby(["signal", "ripples_in", "band"], sort=False)
    rows = [
        (*where, *phase_locking(np.angle(own.groupby("patient")["vector"].sum())))
        for where, own in groups
    ]
    columns = ["signal", "region", "band", "patients", "phase_deg", "ppc", "p"]
    return corrected(DataFrame(rows, columns=columns))


def mean_curves(points: DataFrame) -> list[PatientMeans]:
    """Each curve, with the clusters in which it lies above chance; or, for a difference, below."""
    found = []
    for (title, axis, sides), own in points.groupby(["curve", "axis", "sides"], sort=False):
        means, weights = _by_patient(own, own["y"] - own["chance"], ["x"])
        x = np.unique(own["x"])
        tested = where_tested(means * weights[:, None], axis, x, sides)
        found.append(
            PatientMeans(title, axis, x, means, cluster_test(tested, tail=int(sides == 1)))
        )
    return found


def mean_maps(points: DataFrame) -> list[PatientMeans]:
    """Each map of associative pairs, with the clusters in which it lies above the other pairs."""
    found, axis = [], "Place cell (s from peak)"
    for title, own in points.groupby("map", sort=False):
        if own["chance"].isna().all():
            continue
        lags = np.unique(own["first_s"])
        means, weights = _by_patient(own, own["z"] - own["chance"], ["first_s", "second_s"])
        means = means.reshape(-1, len(lags), len(lags))
        clusters = cluster_test(means * weights[:, None, None], tail=1)
        found.append(PatientMeans(title, axis, lags, means, clusters))
    return found


def _by_patient(points: DataFrame, values: Series, along: list[str]) -> tuple[Array, Array]:
    """The means as (patients, points), and each patient's weight."""
    weights = points[_WEIGHT].where(values.notna(), 0)
    rows = points.assign(total=values * weights, weight=weights)
    sums = rows.groupby(["patient", *along])[["total", "weight"]].sum().unstack(along)
    means = ratio(*(sums[name].sort_index(axis=1).to_numpy(float) for name in ("total", "weight")))
    runs = points.drop_duplicates(["patient", "run"]).assign(value=0)
    is_known = np.isfinite(means).any(axis=1)
    return means[is_known], patient_means(runs, _WEIGHT)[1][is_known]


def cluster_tests(curves: list[PatientMeans], maps: list[PatientMeans]) -> DataFrame:
    """A row for each `curve` or map, whose strongest cluster lies `from` and `to` an x.

    `t_sum`, `p` and `p_fdr` are over its `patients`. A map's x is the object cell's lag.
    """
    rows = []
    for prefix, kind in ("", curves), ("coactivity: ", maps):
        for title, _, x, means, clusters in kind:
            first, last, *_ = extent(clusters, *[x] * (means.ndim - 1))
            rows.append((prefix + title, first, last, *strongest(clusters, len(means))))
    return corrected(DataFrame(rows, columns=["curve", "from", "to", "patients", "t_sum", "p"]))
