"""The sections on object and place cells, and on their firing together in ripples."""

from collections.abc import Iterator

import numpy as np
from pandas import DataFrame

from rtripple.study.analysis.units.cells import PlaceTuning
from rtripple.study.analysis.units.run import pairs, tuning
from rtripple.study.analysis.units.run.neurons import Neurons
from rtripple.study.report import charts, clusters
from rtripple.study.report.neurons.findings import findings, saved, tests_shown
from rtripple.study.report.page import Part, Picture, Text

_DRAWN_FIELDS = 6  # fit across the page


def cells(neurons: Neurons) -> Iterator[Part]:
    yield from findings(tuning.cell_tests(neurons), "unit-cell-tests")
    yield Text("Each p comes from shuffling all units alike, and is at least 0.011.", "note")
    places = zip(neurons.units, tuning.to_places(neurons), strict=False)
    if tuned := [(unit.id, place) for unit, place in places if place.is_tuned]:
        yield _fields(sorted(tuned, key=lambda cell: -cell[1].t))
    yield saved(tuning.cell_table(neurons), "unit-cells")


def _fields(place_cells: list[tuple[str, PlaceTuning]]) -> Picture:
    figure, axes = charts.panels(_DRAWN_FIELDS, 1.9)
    for panel, (unit, place) in zip(axes, place_cells, strict=False):
        panel.imshow(place.rate_hz.T, "magma", origin="lower")
        panel.contour(place.field.T, [0.5], colors="white", linewidths=0.8)
        title = f"{charts.label(unit, 10)}: to {np.nanmax(place.rate_hz):.1f} /s"
        panel.set(title=title, xticks=[], yticks=[])
    charts.hide(axes[len(place_cells) :])
    return charts.picture(figure, "The rate maps of the strongest place cells. White: the field.")


def coactive_pairs(neurons: Neurons) -> Iterator[Part]:
    table = pairs.coactivity_maps(neurons)
    yield _maps(neurons, table[table["map"].str.count(",") == 1])  # those of all ripples
    tests, in_file = pairs.coactivity_tests(neurons), pairs.with_papers_tests(neurons)
    yield from tests_shown(tests, "unit-coactivity-clusters", in_file)
    yield Text(
        "Any two units are coactive if they follow one state or task, so only the difference from "
        "the other pairs is tested. Each p is over periods of the run, since pairs share units.",
        "note",
    )
    yield saved(table, "unit-coactivity")


def _maps(neurons: Neurons, table: DataFrame) -> Picture:
    lags, limit = np.unique(table["first_s"]), charts.colour_limit([table["z"].to_numpy()])
    maps = table.groupby("map", sort=False)["z"]
    figure, axes = charts.panels(4, 2.5, sharey=True)
    for panel, (title, z) in zip(axes, maps, strict=False):
        image = charts.heat_map(panel, lags, lags, z.to_numpy().reshape(len(lags), -1), limit)
        phase, kind = title.split(", ")
        if kind == "associative":
            clusters.outline(panel, lags, lags, pairs.above_others(neurons, phase, "all"))
        panel.set(title=title, xlabel="Place cell (s from peak)")
    charts.hide(axes[len(maps) :])
    axes[0].set_ylabel("Object cell (s from peak)")
    figure.colorbar(image, ax=axes, pad=0.01, label="z")
    return charts.picture(figure, "Mean over pairs. Outlined: above the other pairs, at p < 0.05.")
