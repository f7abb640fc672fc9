"""Tests of many runs' `tables_for_group`, whose rows also have a `patient` and a `run`."""

from typing import NamedTuple

import numpy as np
from pandas import DataFrame

from rtripple.arrays import Array
from rtripple.study.analysis.clusters import Cluster, cluster_test, extent, strongest
from rtripple.study.analysis.patients import Effect, mean_over_patients
from rtripple.study.analysis.statistics import fdr
from rtripple.study.analysis.units.phase import phase_locking
from rtripple.study.analysis.units.run.findings import corrected


class PatientMeans(NamedTuple):
    """`means` is (patients, x) for a curve, and (patients, x, x) for a map."""

    title: str
    axis: str
    x: Array
    means: Array
    clusters: list[Cluster]


def effects(units: DataFrame, findings: DataFrame) -> DataFrame:
    """A row for each `measure`, and region that its `ripples_in` came from.

    It has the mean `value` and `chance`, the `Effect` of their difference, and `p_fdr`.
    """
    regions = {f"units in {region}": own for region, own in units.groupby("region") if region}
    rows = []
    for name, own in {"all units": units, **regions}.items():
        effect = mean_over_patients(own.assign(value=own["ripple_gain"] - 1))
        rows.append((f"ripple gain of {name}", "", own["ripple_gain"].mean(), 1.0, *effect))
    for (measure, region), own in findings.groupby(["measure", "ripples_in"], sort=False):
        value, chance = own.groupby("patient")[["value", "chance"]].mean().mean()
        effect = mean_over_patients(own.assign(value=own["value"] - own["chance"]))
        rows.append((measure, region, value, chance, *effect))
    table = DataFrame(rows, columns=["measure", "ripples_in", "value", "chance", *Effect._fields])
    return table.assign(p_fdr=fdr(table["p"]))


def preferred_phases(phases: DataFrame) -> DataFrame:
    """For each `signal`, `region` and `band`: the `phase_deg`, `ppc` and `p` of its `patients`."""
    phases = phases.assign(vector=np.exp(1j * np.radians(phases["phase_deg"])))
    rows = [
        (*where, *phase_locking(np.angle(own.groupby("patient")["vector"].sum())))
        for where, own in phases.groupby(["signal", "ripples_in", "band"], sort=False)
    ]
    columns = ["signal", "region", "band", "patients", "phase_deg", "ppc", "p"]
    return DataFrame(rows, columns=columns)


def mean_curves(points: DataFrame) -> list[PatientMeans]:
    """Each curve, with the clusters in which it differs from 0."""
    found = []
    for (title, axis), own in points.groupby(["curve", "axis"], sort=False):
        wide = own.pivot_table("y", "patient", "x", dropna=False)
        x, means = wide.columns.to_numpy(float), wide.to_numpy(float)
        found.append(PatientMeans(title, axis, x, means, cluster_test(means)))
    return found


def mean_maps(points: DataFrame) -> list[PatientMeans]:
    """Each map of coactivity, with the clusters in which it lies above 0."""
    found, axis = [], "Place cell (s from peak)"
    for title, own in points.groupby("map", sort=False):
        lags = np.unique(own["first_s"])
        z = own.groupby(["patient", "first_s", "second_s"])["z"].mean()
        means = z.to_numpy().reshape(-1, len(lags), len(lags))
        found.append(PatientMeans(title, axis, lags, means, cluster_test(means, tail=1)))
    return found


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
