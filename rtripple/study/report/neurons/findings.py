"""The tables that all sections on units share, and that a group report pools by patient."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rtripple.arrays import Array
from rtripple.study.analysis.clusters import Cluster, cluster_test, extent, strongest
from rtripple.study.analysis.statistics import OverChance, known_mean
from rtripple.study.report import charts, clusters
from rtripple.study.report.page import PageTable, Part, Text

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


class UnitCurves(NamedTuple):
    """A measure as (units, x) and as (periods, x). Without periods, only a group can test it."""

    by_unit: Array
    by_period: Array = np.empty((0, 1))


def findings(
    found: Mapping[str, OverChance], name: str, by_channel: ByChannel | None = None
) -> PageTable:
    """`found` is about the ripples of all channels together, or about none."""
    every = {"": found, **(by_channel or {})}
    rows = [
        (measure, channel, *result)
        for channel, own in every.items()
        for measure, result in own.items()
    ]
    return PageTable(FINDINGS, rows, name)


def curve_table(curves: Mapping[str, Array], x: Array, axis: str, name: str) -> PageTable:
    """Each curve is (observations, x); their mean is saved."""
    rows = [
        (title, axis, *point)
        for title, own in curves.items()
        for point in zip(x, known_mean(own), strict=True)
    ]
    return PageTable(CURVES, rows, name, shown=0)


def tested_curves(
    curves: Mapping[str, UnitCurves],
    x: Array,
    axes_titles: tuple[str, str],
    name: str,
    test: Callable[[Array], list[Cluster]],
) -> Iterator[Part]:
    """Draw each, and `test` whether its periods lie above 0."""
    figure, axes = clusters.grid(len(curves), sharey=not axes_titles[0].endswith("(Hz)"))
    rows, over_units = [], []
    for index, (title, pair) in enumerate(curves.items()):
        units, periods = (own[np.isfinite(own).any(axis=1)] for own in pair)
        found = test(periods)
        rows.append((title, *extent(found, x), *strongest(found, len(periods))))
        over_units.append(strongest(cluster_test(units, tail=1), len(units)))
        if index < len(axes):
            clusters.curve_with_clusters(axes[index], x, units, found, axes_titles[0])
            axes[index].set_title(charts.label(title, 40))
    axes[0].set_ylabel(axes_titles[1])
    yield charts.picture(
        figure,
        "Mean and standard error over units. Shaded: clusters with p < 0.05, over successive "
        "periods of the run.",
    )
    where = {"curve": "Curve", "from": "From", "to": "to"}
    table = clusters.cluster_table(where, rows, f"{name}-clusters", "periods")
    yield from beside_the_papers(table, over_units, "units")
    by_unit = {title: own.by_unit for title, own in curves.items()}
    yield curve_table(by_unit, x, axes_titles[0], name)


def beside_the_papers(
    table: PageTable, tests: Sequence[tuple[int, float, float]], of: str
) -> Iterator[Part]:
    """Add the papers' form of each row's cluster test, whose observations are units or pairs."""
    rows = [(*row, count, p) for row, (count, _, p) in zip(table.rows, tests, strict=True)]
    yield PageTable(
        table.columns | {of: of.capitalize(), f"p_{of}": f"p over {of}"}, rows, table.name
    )
    yield Text(
        f"The last p takes {of} as independent, as the papers do. It is too small if units fire "
        "together.",
        "note",
    )
