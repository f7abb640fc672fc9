"""The group's sections about the closed loop."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pandas import DataFrame

from rtripple.study.analysis.group import loop
from rtripple.study.analysis.group.cohort import Cohort
from rtripple.study.analysis.run.stimulation import BEHAVIOUR
from rtripple.study.report import charts
from rtripple.study.report.group.cohort import (
    summary_of,
    tidy,
)
from rtripple.study.report.page import (
    Part,
    Picture,
    Text,
    Tile,
    Tiles,
    clock,
    number,
    table_of,
)
from rtripple.study.report.stimulation import DIFFERENCE

_DRAWN = 3
_FEWEST_FOR_CLUSTERS = 6  # with five, no flip of signs is as rare as 5% in both tails


def runs(cohort: Cohort) -> Iterator[Part]:
    rows = cohort.table("runs")
    patients = rows["patient"].nunique()
    fired = f"{rows['shams'].sum():,} sham"
    yield Tiles(
        [
            Tile("Patients", number(patients), f"{len(rows):,} runs"),
            Tile("Length", clock(60 * rows["minutes"].sum())),
            Tile("Ripples", number(int(rows["ripples"].sum()))),
            Tile("Triggers", number(int(rows["triggers"].sum())), fired),
        ]
    )
    if not cohort.roster.names_patients:
        yield Text(
            "Each run is taken for a patient of its own. If two are of one patient, the p-values "
            "are too small: give a table with the columns run and patient.",
            "warning",
        )
    if patients < _FEWEST_FOR_CLUSTERS:
        yield Text(f"No cluster test can reach p < 0.05 with {patients} patients.", "note")
    if rows["detector"].nunique() > 1:
        yield Text("The runs used different detectors, whose rates do not compare.", "warning")
    if rows[(rows["triggers"] > 0) & (rows["shams"] > 0)]["seed"].duplicated().any():
        yield Text("Some runs share a seed, and so their order of shams.", "warning")
    yield tidy(rows, "runs", shown=300)


def audit(cohort: Cohort) -> Iterator[Part]:
    rows = cohort.table("audit", "No run has both decisions and a stored signal.")
    headings = {"median": "Median patient", "chance": "By chance, median"}
    yield table_of(loop.audit_summary(rows), "audit", headings)
    yield Text(
        "Where stimulation hid an event, it is inferred as in each run's own report.", "note"
    )
    yield tidy(rows, "audit-by-run")


def stimulation(cohort: Cohort) -> Iterator[Part]:
    rows = cohort.table("stimulation", "No run has both stimulation and shams.")
    tests = loop.stimulation_effects(rows)
    yield summary_of(tests)
    overall = tests[tests["condition"] == "all"]
    outcomes = overall[overall["kind"] == BEHAVIOUR].head(_DRAWN - 1)
    rates = overall[overall["measure"].isin(["ripple rate after", "ripple rate before"])]
    drawn = [*outcomes.itertuples(), *rates.itertuples()][:_DRAWN]
    if drawn:
        yield _forests(rows, drawn)
    yield table_of(tests, "stimulation", {"difference": DIFFERENCE})
    yield Text(
        "Each run's difference is averaged with the patient as the unit. A check is of what came "
        "before the draw, and should not differ.",
        "note",
    )
    yield tidy(rows, "stimulation-by-run")


def _forests(rows: DataFrame, effects: list[Any]) -> Picture:
    names = list(dict.fromkeys(rows["run"]))
    figure, axes = charts.panels(_DRAWN, 1.2 + 0.16 * min(len(names), 24), sharey=True)
    for panel, effect in zip(axes, effects, strict=False):
        own = rows[rows["measure"] == effect.measure]
        places = own["run"].map(names.index)
        panel.hlines(places, own["low"], own["high"], color=charts.GREY, linewidth=1)
        panel.plot(own["difference"], places, "o", color=charts.INK, markersize=3)
        panel.axvline(effect.difference, color=charts.ORANGE)
        if np.isfinite(effect.low):
            panel.axvspan(effect.low, effect.high, color=charts.ORANGE, alpha=0.18, linewidth=0)
        panel.axvline(0, color=charts.INK, linewidth=0.8)
        panel.set(title=charts.label(effect.measure, 30), xlabel=f"{DIFFERENCE}, {effect.unit}")
    charts.hide(axes[len(effects) :])
    charts.name_rows(axes[0], names)
    return charts.picture(figure, "Each run with its 95% interval, and in orange the group's.")
