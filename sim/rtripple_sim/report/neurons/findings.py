"""The tables that all sections on units share, and that a group report pools by patient."""

from collections.abc import Iterator, Mapping

import numpy as np

from rtripple.arrays import Array
from rtripple_sim.analysis.clusters import cluster_test
from rtripple_sim.analysis.statistics import OverChance, known_mean
from rtripple_sim.report import charts, clusters
from rtripple_sim.report.page import Part, Table

FINDINGS = {
    "measure": "Measure",
    "channel": "Ripples of",
    "value": "Value",
    "chance": "By chance",
    "p": "p",
    "cases": "Cases",
}
ByChannel = Mapping[str, Mapping[str, OverChance]]
CURVES = dict.fromkeys(("curve", "axis", "x", "y"), "")


def findings(
    found: Mapping[str, OverChance], name: str, by_channel: ByChannel | None = None
) -> Table:
    """`found` is about the ripples of all channels together, or about none."""
    every = {"": found, **(by_channel or {})}
    rows = [
        (measure, channel, *result)
        for channel, own in every.items()
        for measure, result in own.items()
    ]
    return Table(FINDINGS, rows, name)


def curve_table(curves: Mapping[str, Array], x: Array, axis: str, name: str) -> Table:
    """Each curve is (observations, x); their mean is saved."""
    rows = [
        (title, axis, *point)
        for title, own in curves.items()
        for point in zip(x, known_mean(own), strict=True)
    ]
    return Table(CURVES, rows, name, shown=0)


def tested_curves(
    curves: Mapping[str, Array], x: Array, axes_titles: tuple[str, str], name: str, tail: int
) -> Iterator[Part]:
    """Draw and test each (units, x) against 0."""
    figure, axes = clusters.grid(len(curves), sharey=not axes_titles[0].endswith("(Hz)"))
    rows = []
    for index, (title, own) in enumerate(curves.items()):
        own = own[np.isfinite(own).any(axis=1)]
        found = cluster_test(own, tail=tail)
        rows.append((title, *clusters.extent(found, x), *clusters.strongest(found, len(own))))
        if index < len(axes):
            clusters.curve_with_clusters(axes[index], x, own, found, axes_titles[0])
            axes[index].set_title(charts.label(title, 40))
    axes[0].set_ylabel(axes_titles[1])
    yield charts.picture(
        figure,
        "Mean and standard error over units. Shaded: clusters with p < 0.05. As in the papers, "
        "this test takes units as independent, so its p is too small if they fire together.",
    )
    yield clusters.cluster_table(
        {"curve": "Curve", "from": "From", "to": "to"}, rows, f"{name}-clusters", "units"
    )
    yield curve_table(curves, x, axes_titles[0], name)
