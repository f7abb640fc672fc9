"""Tests of whole curves and maps, by clusters over patients."""

from itertools import product

import numpy as np
from pandas import DataFrame, Series, concat

from rtripple.arrays import Array
from rtripple.study.analysis.beyond_floor import p_beyond_floor
from rtripple.study.analysis.clusters import Cluster, cluster_test, extent, strongest
from rtripple.study.analysis.power import FREQUENCIES_HZ, TIMES_S
from rtripple.study.analysis.statistics import (
    fdr,
    known_mean,
)

_STRONGEST = ["patients", "t_sum", "p"]


def patient_psths(psths: DataFrame) -> DataFrame:
    """Average the pooled table `psths` over each patient's runs.

    Returns
    -------
    DataFrame
        A row for each `marker`, `region`, `patient` and `time_s`, with the rates of
        `regional_psths`.
    """
    keys = ["marker", "region", "patient", "time_s"]
    rates = ["above_mean_hz", "floor_above_mean_hz", "less_floor_hz"]
    groups = psths.groupby(["marker", "region"], sort=False)
    means = [own.groupby(keys, as_index=False)[rates].mean() for _, own in groups]
    return concat(means, ignore_index=True)


def curves_of(psths: DataFrame, rate: str) -> Array:
    """(patients, times), from the `patient_psths` of one marker and region."""
    return np.asarray(psths.pivot(index="patient", columns="time_s", values=rate), float)


def psth_clusters(psths: DataFrame) -> DataFrame:
    """Test where `patient_psths` depart from each run's mean rate; see `cluster_test`.

    Returns
    -------
    DataFrame
        A row for each `marker` and `region`, with the number of `patients`. Its strongest cluster
        lies `from_s` `to_s`, with `t_sum`, `p` and `p_beyond_floor`; those with `_fdr` are
        corrected over the table. `clusters` lists all, as far as they hold beyond any floor.
    """
    rows, beyond, lasting = [], [], []
    for key, own in psths.groupby(["marker", "region"], sort=False):
        curves = curves_of(own, "above_mean_hz")
        clusters = cluster_test(curves)
        bounds = extent(clusters, own["time_s"].unique())
        rows.append((*key, *bounds, *strongest(clusters, len(curves))))
        rest = curves_of(own, "less_floor_hz")
        rest = rest[np.isfinite(rest).any(axis=1)]
        p = np.nan
        if len(rest) > 1:
            clusters = _beyond_floor(clusters, rest)
            p = min((cluster.p for cluster in clusters), default=1.0)
        beyond.append(p)
        lasting.append(clusters)
    tests = DataFrame(rows, columns=["marker", "region", "from_s", "to_s", *_STRONGEST])
    return tests.assign(
        p_fdr=fdr(tests["p"]),
        p_beyond_floor=beyond,
        p_beyond_floor_fdr=fdr(beyond),
        clusters=Series(lasting),
    )


def _beyond_floor(clusters: list[Cluster], curves_less_floor: Array) -> list[Cluster]:
    """The parts of the clusters that are clusters less the floor too."""
    others = cluster_test(curves_less_floor) if clusters else []
    return [
        Cluster(
            own.bins & other.bins, own.t_sum, p_beyond_floor(own.t_sum, own.p, other.t_sum, other.p)
        )
        for other, own in product(others, clusters)
        if (own.bins & other.bins).any()
    ]


def power_clusters(power: DataFrame) -> DataFrame:
    """Test where the maps of the pooled table `power` depart from 0; see `cluster_test`.

    Returns
    -------
    DataFrame
        A row for each `ripples_in` and `power_in`, with the number of `patients`. Its strongest
        cluster lies `from_hz` `to_hz` and `from_s` `to_s`, with `t_sum`, `p` and `p_fdr`.
        `clusters` lists all, and `z` is the mean map, as in `power_elsewhere`.
    """
    rows, keys = [], ["ripples_in", "power_in"]
    for key, own in power.groupby(keys, sort=False):
        maps = np.array([known_mean(np.stack(one["z"])) for _, one in own.groupby("patient")])
        clusters = cluster_test(maps)
        bounds = extent(clusters, FREQUENCIES_HZ, TIMES_S)
        rows.append((*key, *bounds, *strongest(clusters, len(maps)), clusters, known_mean(maps)))
    columns = [*keys, "from_hz", "to_hz", "from_s", "to_s", *_STRONGEST, "clusters", "z"]
    tests = DataFrame(rows, columns=columns)
    return tests.assign(p_fdr=fdr(tests["p"]))
