"""The group's sections on units, pooled by patient."""

from collections.abc import Iterator

import numpy as np

from rtripple.study.analysis.clusters import cluster_test, extent, strongest
from rtripple.study.analysis.group.cohort import Cohort
from rtripple.study.analysis.patients import mean_over_patients
from rtripple.study.analysis.statistics import known_mean
from rtripple.study.analysis.units.phase import phase_locking
from rtripple.study.report import charts, clusters
from rtripple.study.report.group.cohort import tested, tidy
from rtripple.study.report.page import PageTable, Part, Text

_LACKING = "No run has units. Name each run's in a column units of the table of runs."


def section(cohort: Cohort) -> Iterator[Part]:
    units, rows = cohort.table("units", _LACKING), cohort.table("unit tests", _LACKING)
    yield Text(f"{len(units):,} units of {units['patient'].nunique()} patients.")
    regions = {"all units": units} | {
        f"units in {r}": own for r, own in units.groupby("region") if r
    }
    table: list[tuple[object, ...]] = [
        (
            f"ripple gain of {name}",
            "",
            own["ripple_gain"].mean(),
            1.0,
            *mean_over_patients(own.assign(value=own["ripple_gain"] - 1)),
        )
        for name, own in regions.items()
    ]
    for key, own in rows.groupby(["measure", "ripples_in"], sort=False):
        means = own.groupby("patient")[["value", "chance"]].mean().mean()
        table.append(
            (*key, *means, *mean_over_patients(own.assign(value=own["value"] - own["chance"])))
        )
    columns = {"measure": "Measure", "ripples_in": "Ripples in", "value": "Mean"}
    yield from tested(columns | {"chance": "By chance"}, table, "unit-tests")
    yield Text("The difference is each measure less its own run's chance level.", "note")
    yield tidy(units, "units")
    yield tidy(rows, "unit-tests-by-run")


def phases(cohort: Cohort) -> Iterator[Part]:
    rows = cohort.table("unit-phases", "No run has both units and a stored signal.")
    rows = rows.assign(vector=np.exp(1j * np.radians(rows["phase_deg"].astype(float))))
    table = [
        (*key, *phase_locking(np.angle(own.groupby("patient")["vector"].sum())))
        for key, own in rows.groupby(["signal", "ripples_in", "band"], sort=False)
    ]
    columns = {"signal": "Signal", "region": "Region", "band": "Band", "patients": "Patients"}
    columns |= {"phase_deg": "Mean phase (°)", "ppc": "PPC", "p": "p"}
    yield PageTable(columns, table, "unit-phase-tests")
    yield Text("Rayleigh's test of the patients' preferred phases; ±180° is the trough.", "note")


def courses(cohort: Cohort) -> Iterator[Part]:
    curves = list(cohort.table("unit curves", _LACKING).groupby(["curve", "axis"], sort=False))
    tests = []
    for first in range(0, len(curves), 9):
        figure, axes = clusters.grid(len(curves) - first, sharey=False)
        for panel, ((title, along), own) in zip(axes, curves[first:], strict=False):
            wide = own.pivot_table("y", "patient", "x", dropna=False)
            x, means = wide.columns.to_numpy(float), wide.to_numpy(float)
            found = cluster_test(means)
            tests.append((title, *extent(found, x), *strongest(found, len(means))))
            clusters.curve_with_clusters(panel, x, means, found, along)
            panel.set_title(charts.label(title, 40))
        yield charts.picture(
            figure, "Mean and standard error over patients. Shaded: clusters with p < 0.05."
        )
    if cohort.has("unit maps"):
        maps = list(cohort.table("unit maps", "").groupby("map", sort=False))
        figure, axes = charts.panels(4, 2.5, sharey=True)
        for panel, (title, own) in zip(axes, maps, strict=False):
            lags = np.unique(own["first_s"])
            wide = own.groupby(["patient", "first_s", "second_s"])["z"].mean()
            means = wide.to_numpy().reshape(-1, len(lags), len(lags))
            found = cluster_test(means, tail=1)
            tests.append(
                (
                    f"coactivity: {title}",
                    *extent(found, lags, lags)[:2],
                    *strongest(found, len(means)),
                )
            )
            charts.heat_map(
                panel, lags, lags, known_mean(means), charts.colour_limit([known_mean(means)])
            )
            clusters.outline(panel, lags, lags, found)
            panel.set(title=title, xlabel="Place cell (s from peak)")
        charts.hide(axes[len(maps) :])
        axes[0].set_ylabel("Object cell (s from peak)")
        yield charts.picture(
            figure, "Coactivity, as the mean over patients. Each map has its own scale."
        )
    yield clusters.cluster_table(
        {"curve": "Curve", "from": "From", "to": "to"}, tests, "unit-clusters"
    )
