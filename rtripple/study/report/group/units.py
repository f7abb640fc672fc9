"""The group's sections on units, pooled by patient."""

from collections.abc import Iterator

from rtripple.errors import listing
from rtripple.study.analysis.group.cohort import Cohort
from rtripple.study.analysis.statistics import known_mean
from rtripple.study.analysis.units import over_patients
from rtripple.study.report import charts, clusters
from rtripple.study.report.group.cohort import tests_table, tidy
from rtripple.study.report.neurons.findings import family, tests_shown
from rtripple.study.report.page import Part, Picture, Text

_LACKING = "No run has units. Name each run's in a column units of the table of runs."
_CURVES_A_FIGURE = 9  # as many as a grid holds
_MAPS_A_FIGURE = 4  # fit across the page


def section(cohort: Cohort) -> Iterator[Part]:
    units, findings = cohort.table("units", _LACKING), cohort.table("unit tests", _LACKING)
    yield Text(f"{len(units):,} units of {units['patient'].nunique()} patients.")
    if cohort.has("unit notes"):
        for note, runs in cohort.table("unit notes").groupby("note", sort=False)["run"]:
            yield Text(f"{listing(runs)}: {note}", "warning")
    effects = over_patients.effects(units, findings)
    yield from tests_table(effects, "unit-tests", {"value": "Mean"})
    yield family(effects)
    yield Text(
        "The difference is each measure less its own run's chance level. Where the interval has "
        "no upper end, only a rise counts.",
        "note",
    )
    yield tidy(units, "units")
    yield tidy(findings, "unit-tests-by-run")


def phases(cohort: Cohort) -> Iterator[Part]:
    rows = cohort.table("unit-phases", "No run has both units and a stored signal.")
    yield from tests_shown(over_patients.preferred_phases(rows), "unit-phase-tests")
    yield Text("Rayleigh's test of the patients' preferred phases; ±180° is the trough.", "note")


def courses(cohort: Cohort) -> Iterator[Part]:
    curves, maps = over_patients.mean_curves(cohort.table("unit curves", _LACKING)), []
    for first in range(0, len(curves), _CURVES_A_FIGURE):
        yield _curves(curves[first : first + _CURVES_A_FIGURE])
    if cohort.has("unit maps"):
        maps = over_patients.mean_maps(cohort.table("unit maps"))
        for first in range(0, len(maps), _MAPS_A_FIGURE):
            yield _maps(maps[first : first + _MAPS_A_FIGURE])
    yield from tests_shown(over_patients.cluster_tests(curves, maps), "unit-clusters")


def _curves(curves: list[over_patients.PatientMeans]) -> Picture:
    figure, axes = clusters.grid(len(curves), sharey=False)
    for panel, (title, axis, x, means, found) in zip(axes, curves, strict=True):
        clusters.curve_with_clusters(panel, x, means, found, axis)
        panel.set_title(charts.label(title, 40))
    return charts.picture(
        figure,
        "Less chance: mean and standard error over patients. Shaded: clusters with p < 0.05.",
    )


def _maps(maps: list[over_patients.PatientMeans]) -> Picture:
    figure, axes = charts.panels(_MAPS_A_FIGURE, 2.5, sharey=True)
    for panel, (title, axis, lags, means, found) in zip(axes, maps, strict=False):
        z = known_mean(means)
        charts.heat_map(panel, lags, lags, z, charts.colour_limit([z]))
        clusters.outline(panel, lags, lags, found)
        panel.set(title=charts.label(title, 32), xlabel=axis)
    charts.hide(axes[len(maps) :])
    axes[0].set_ylabel("Object cell (s from peak)")
    return charts.picture(
        figure,
        "Associative less other pairs, as the mean over patients. Each map has its own scale.",
    )
