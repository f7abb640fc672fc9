"""The group's sections that test whole curves and maps, by clusters over patients."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rtripple.arrays import Array
from rtripple_sim.analysis.clusters import Cluster, cluster_test
from rtripple_sim.analysis.power import FREQUENCIES_HZ, TIMES_S
from rtripple_sim.analysis.statistics import LEVEL, fdr, known_mean, standard_error
from rtripple_sim.report import charts
from rtripple_sim.report.group.cohort import Cohort, patient_means
from rtripple_sim.report.page import Part, Table

_COLUMNS, _MOST_PANELS = 3, 9
_TEST = {"patients": "Patients", "t_sum": "Sum of t", "p": "p", "p_fdr": "p, FDR"}


def marker_locked(cohort: Cohort) -> Iterator[Part]:
    rows = cohort.table("psths", "No run has markers with enough trials.")
    groups = list(rows.groupby(["marker", "region"], sort=False))
    figure, axes = _grid(len(groups))
    tests, curves = [], []
    for index, (key, own) in enumerate(groups):
        time_s, means = own["x"].iloc[0], patient_means(own)
        clusters = cluster_test(means)
        tests.append((*key, *extent(clusters, time_s), *strongest(clusters, len(means))))
        for patient, curve in zip(sorted(set(own["patient"])), means, strict=True):
            curves += [(*key, patient, *point) for point in zip(time_s, curve, strict=True)]
        if index < len(axes):
            curve_with_clusters(axes[index], time_s, means, clusters)
            title = f"{charts.label(key[0], 30)}\n{charts.label(key[1], 30)}"
            axes[index].set(title=title, xlabel="Time from marker (s)")
    axes[0].set_ylabel("Ripples / s above the mean")
    yield charts.picture(
        figure, "Mean and standard error over patients. Shaded: clusters with p < 0.05."
    )
    where = {"marker": "Marker", "region": "Region", "from_s": "From (s)", "to_s": "to"}
    yield cluster_table(where, tests, "marker-locked-clusters")
    columns = ("marker", "region", "patient", "time_s", "above_mean_hz")
    yield Table(dict.fromkeys(columns, ""), curves, "marker-locked-rate", shown=0)


def power_elsewhere(cohort: Cohort) -> Iterator[Part]:
    rows = cohort.table("power", "No run has a stored signal with ripples and another channel.")
    groups = {
        key: patient_means(own) for key, own in rows.groupby(["ripples_in", "power_in"], sort=False)
    }
    figure, axes = _grid(len(groups))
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
    yield Table(dict.fromkeys(columns, ""), cells, "power-elsewhere", shown=0)


def curve_with_clusters(axes: Axes, x: Array, observations: Array, clusters: list[Cluster]) -> None:
    charts.band(axes, x, known_mean(observations), standard_error(observations), charts.BLUE)
    for cluster in (cluster for cluster in clusters if cluster.p < LEVEL):
        axes.axvspan(*x[cluster.bins][[0, -1]], color=charts.ORANGE, alpha=0.18)
    axes.axhline(0, color=charts.GREY, linewidth=0.8)


def outline(axes: Axes, x: Array, y: Array, clusters: list[Cluster]) -> None:
    for cluster in (
        cluster for cluster in clusters if cluster.p < LEVEL and not cluster.bins.all()
    ):
        axes.contour(x, y, cluster.bins, [0.5], colors=charts.INK, linewidths=0.8)


def extent(clusters: list[Cluster], *axes: Array) -> list[float]:
    """The first and last place of the strongest cluster along each axis."""
    if not clusters:
        return [np.nan] * (2 * len(axes))
    places = (axis[along] for axis, along in zip(axes, np.nonzero(clusters[0].bins), strict=True))
    return [float(bound) for along in places for bound in (along.min(), along.max())]


def strongest(clusters: list[Cluster], count: int) -> tuple[int, float, float]:
    """The number of observations, and the strongest cluster's sum of t and its p."""
    return (count, *clusters[0][1:]) if clusters else (count, np.nan, 1.0 if count > 1 else np.nan)


def cluster_table(where: dict[str, str], rows: Sequence[Sequence[Any]], name: str) -> Table:
    corrected = fdr([row[-1] for row in rows])
    return Table(where | _TEST, [(*row, q) for row, q in zip(rows, corrected, strict=True)], name)


def _grid(count: int) -> tuple[Any, list[Axes]]:
    count = min(count, _MOST_PANELS)
    rows = -(-count // _COLUMNS)
    figure, axes = charts.panels(_COLUMNS, 2.5 * rows, rows, sharey=True)
    charts.hide(axes[count:])
    return figure, axes[:count]
