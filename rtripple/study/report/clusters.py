"""Cluster tests as a report shows them."""

import math
from typing import Any

from matplotlib.axes import Axes

from rtripple.arrays import Array
from rtripple.study.analysis.clusters import Cluster
from rtripple.study.analysis.statistics import LEVEL, known_mean, standard_error
from rtripple.study.report import charts

_COLUMNS = 3
_MOST_PANELS = 9  # fill a screen; the table has the rest


def curve_with_clusters(
    axes: Axes, x: Array, observations: Array, clusters: list[Cluster], along: str
) -> None:
    axes.set(xlabel=along, xscale="log" if along.endswith("(Hz)") else "linear")
    charts.band(axes, x, known_mean(observations), standard_error(observations), charts.BLUE)
    for cluster in clusters:
        if cluster.p < LEVEL:
            axes.axvspan(*x[cluster.bins][[0, -1]], color=charts.ORANGE, alpha=0.18)
    axes.axhline(0, color=charts.GREY, linewidth=0.8)


def outline(axes: Axes, x: Array, y: Array, clusters: list[Cluster]) -> None:
    for cluster in clusters:
        if cluster.p < LEVEL and not cluster.bins.all():
            axes.contour(x, y, cluster.bins, [0.5], colors=charts.INK, linewidths=0.8)


def grid(count: int, sharey: bool = True) -> tuple[Any, list[Axes]]:
    count = min(count, _MOST_PANELS)
    rows = math.ceil(count / _COLUMNS)
    figure, axes = charts.panels(_COLUMNS, 2.5 * rows, rows, sharey=sharey)
    charts.hide(axes[count:])
    return figure, axes[:count]
