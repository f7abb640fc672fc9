"""The group's sections about the closed loop."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rtripple.study.analysis.patients import Effect, mean_over_patients
from rtripple.study.analysis.run.contrasts import BEHAVIOUR
from rtripple.study.report import charts
from rtripple.study.report.group.cohort import Cohort, tested, tidy
from rtripple.study.report.page import PageTable, Part, Picture, Text, Tile, Tiles, clock, number

_DRAWN = 3
_FEWEST_FOR_CLUSTERS = 6


def runs(cohort: Cohort) -> Iterator[Part]:
    rows = cohort.table("runs", "")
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
    table = []
    for (decisions, measure, unit), own in rows.groupby(
        ["decisions", "measure", "unit"], sort=False
    ):
        means = own.groupby("patient")["value"].mean().dropna()
        chance = own.groupby("patient")["chance"].mean().dropna().median()
        spread = means.median(), means.min(), means.max()
        table.append((decisions, measure, unit, *spread, len(means), chance))
    columns = {"decisions": "Decisions", "measure": "Measure", "unit": "Unit"}
    columns |= {
        "median": "Median patient",
        "least": "Least",
        "most": "Most",
        "patients": "Patients",
        "chance": "By chance, median",
    }
    yield PageTable(columns, table, "audit")
    yield Text(
        "Where stimulation hid an event, it is inferred as in each run's own report.", "note"
    )
    yield tidy(rows, "audit-by-run")


def stimulation(cohort: Cohort) -> Iterator[Part]:
    rows = cohort.table("stimulation", "No run has both stimulation and shams.")
    rows = rows.assign(value=rows["difference"])
    groups = {"all": rows}
    if rows["condition"].nunique() > 1:
        groups |= {name: own for name, own in rows.groupby("condition") if name}
    keys = ["measure", "kind", "unit"]
    effects = {
        (*key, condition): mean_over_patients(own)
        for condition, group in groups.items()
        for key, own in group.groupby(keys, sort=False)
    }
    headings = {key: key.capitalize() for key in (*keys, "condition")}
    table = [(*key, *effect) for key, effect in effects.items()]
    summary, listed = tested(headings, table, "stimulation")
    yield summary
    overall = {key: effect for key, effect in effects.items() if key[-1] == "all"}
    drawn = [key for key in overall if key[1] == BEHAVIOUR][: _DRAWN - 1]
    drawn += [key for key in overall if key[0] in ("ripple rate after", "ripple rate before")]
    if drawn:
        yield _forests(rows, {key: overall[key] for key in drawn[:_DRAWN]})
    yield listed
    yield Text(
        "Each run's difference, stimulated less sham, is averaged with the patient as the unit. A "
        "check is of what came before the draw, and should not differ.",
        "note",
    )
    yield tidy(rows.drop(columns="value"), "stimulation-by-run")


def _forests(rows: Any, effects: dict[tuple[str, ...], Effect]) -> Picture:
    names = list(dict.fromkeys(rows["run"]))
    figure, axes = charts.panels(_DRAWN, 1.2 + 0.16 * min(len(names), 24), sharey=True)
    for panel, ((measure, _, unit, _), effect) in zip(axes, effects.items(), strict=False):
        own = rows[rows["measure"] == measure]
        places = own["run"].map(names.index)
        panel.hlines(places, own["low"], own["high"], color=charts.GREY, linewidth=1)
        panel.plot(own["difference"], places, "o", color=charts.INK, markersize=3)
        panel.axvline(effect.difference, color=charts.ORANGE)
        if np.isfinite(effect.low):
            panel.axvspan(effect.low, effect.high, color=charts.ORANGE, alpha=0.18, linewidth=0)
        panel.axvline(0, color=charts.INK, linewidth=0.8)
        panel.set(title=charts.label(measure, 30), xlabel=f"Stimulated less sham ({unit})")
    charts.hide(axes[len(effects) :])
    charts.name_rows(axes[0], names)
    return charts.picture(figure, "Each run with its 95% interval, and in orange the group's.")
