"""The group's sections that test whole curves and maps, by clusters over patients."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from rtripple.study.analysis.beyond_floor import p_beyond_floor
from rtripple.study.analysis.clusters import Cluster, cluster_test, extent, strongest
from rtripple.study.analysis.power import FREQUENCIES_HZ, TIMES_S
from rtripple.study.analysis.statistics import known_mean
from rtripple.study.report import charts
from rtripple.study.report.clusters import (
    cluster_table,
    curve_with_clusters,
    grid,
    outline,
)
from rtripple.study.report.group.cohort import NO_FLOOR, Cohort, patient_means, with_floor_columns
from rtripple.study.report.page import PageTable, Part, Text


def marker_locked(cohort: Cohort) -> Iterator[Part]:
    rows = cohort.table("psths", "No run has markers with enough trials.")
    groups = list(rows.groupby(["marker", "region"], sort=False))
    figure, axes = grid(len(groups))
    tests, beyond, curves = [], [], []
    for index, (key, own) in enumerate(groups):
        time_s, means = own["x"].iloc[0], patient_means(own)
        clusters = cluster_test(means)
        tests.append((*key, *extent(clusters, time_s), *strongest(clusters, len(means))))
        floors, holding = patient_means(own, "floor"), _beyond_floor(clusters, own)
        beyond.append(np.nan if holding is None else min((c.p for c in holding), default=1.0))
        for patient, *curve in zip(sorted(set(own["patient"])), means, floors, strict=True):
            curves += [(*key, patient, *point) for point in zip(time_s, *curve, strict=True)]
        if index < len(axes):
            shaded = clusters if holding is None else holding
            curve_with_clusters(axes[index], time_s, means, shaded, "Time from marker (s)")
            axes[index].plot(time_s, known_mean(floors), "--", color=charts.INK, linewidth=0.9)
            title = f"{charts.label(key[0], 30)}\n{charts.label(key[1], 30)}"
            axes[index].set_title(title)
    axes[0].set_ylabel("Ripples / s above the mean")
    yield charts.picture(
        figure,
        "Mean and standard error over patients. Dashed: the noise floor. Shaded: clusters with "
        "p < 0.05, beyond the floor where there is one.",
    )
    if np.isnan(beyond).all():
        yield Text(NO_FLOOR, "warning")
    where = {"marker": "Marker", "region": "Region", "from_s": "From (s)", "to_s": "to"}
    yield with_floor_columns(cluster_table(where, tests, "marker-locked-clusters"), beyond)
    columns = ("marker", "region", "patient", "time_s", "above_mean_hz", "floor_above_mean_hz")
    yield PageTable(dict.fromkeys(columns, ""), curves, "marker-locked-rate", shown=0)


def _beyond_floor(clusters: list[Cluster], rows: Any) -> list[Cluster] | None:
    """The parts of the clusters that are clusters less the floor too. None without floors."""
    rest = patient_means(rows, "y_less_floor")
    rest = rest[np.isfinite(rest).any(axis=1)]
    if len(rest) < 2:
        return None
    return [
        Cluster(own.bins & other.bins, own.t_sum, p_beyond_floor(*own[1:], *other[1:]))
        for other, own in product(cluster_test(rest) if clusters else [], clusters)
        if (own.bins & other.bins).any()
    ]


def power_elsewhere(cohort: Cohort) -> Iterator[Part]:
    rows = cohort.table("power", "No run has a stored signal with ripples and another channel.")
    groups = {
        key: patient_means(own) for key, own in rows.groupby(["ripples_in", "power_in"], sort=False)
    }
    figure, axes = grid(len(groups))
    limit = charts.colour_limit([known_mean(means) for means in groups.values()])
    tests, cells = [], []
    for index, (key, means) in enumerate(groups.items()):
        clusters, mean = cluster_test(means), known_mean(means)
        bounds = extent(clusters, FREQUENCIES_HZ, TIMES_S)
        tests.append((*key, *bounds, *strongest(clusters, len(means))))
        cells += [(*key, FREQUENCIES_HZ[f], TIMES_S[t], z) for (f, t), z in np.ndenumerate(mean)]
        if index < len(axes):
            drawn = charts.spectrogram(axes[index], TIMES_S, FREQUENCIES_HZ, mean, limit)
            outline(axes[index], TIMES_S, FREQUENCIES_HZ, clusters)
            title = "{1},\nat ripples in {0}".format(*(charts.label(name) for name in key))
            axes[index].set(title=title, xlabel="Time from ripple (s)")
    axes[0].set_ylabel("Frequency (Hz)")
    figure.colorbar(drawn, ax=figure.axes, pad=0.01, label="z")
    yield charts.picture(figure, "Mean over patients. Outlined: clusters with p < 0.05.")
    where = {
        "ripples_in": "Ripples in",
        "power_in": "Power in",
        "from_hz": "From (Hz)",
        "to_hz": "to",
    }
    yield cluster_table(where | {"from_s": "From (s)", "to_s": "to"}, tests, "power-clusters")
    columns = ("ripples_in", "power_in", "frequency_hz", "time_s", "z")
    yield PageTable(dict.fromkeys(columns, ""), cells, "power-elsewhere", shown=0)
