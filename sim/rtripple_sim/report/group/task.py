"""The group's sections that compare ripples between phases, conditions, regions and recalls."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np

from rtripple_sim.analysis.patients import (
    Effect,
    anova_over_patients,
    difference_over_patients,
    mean_over_patients,
)
from rtripple_sim.analysis.recalls import FIRST, INTRUSION, LATER
from rtripple_sim.analysis.statistics import fisher_z
from rtripple_sim.report import charts
from rtripple_sim.report.group.cohort import Cohort, patient_lines, tested, tidy
from rtripple_sim.report.page import LackingError, Part, Table, Text

_ATTRIBUTES = {
    "per_min": "Per channel and minute",
    "duration_ms": "Duration (ms)",
    "amplitude_uv": "Amplitude (µV)",
    "frequency_hz": "Frequency (Hz)",
}
_MOST_LEVELS = 8
_PAIR = {"region": "Region", "measure": "Measure", "first": "First", "second": "Less"}
_RUN_CHANNEL = ["patient", "run", "channel", "region"]


def regions(cohort: Cohort) -> Iterator[Part]:
    rows = cohort.table("channels", "")
    if rows["region"].nunique() > 1:
        yield from _between_levels(rows, "region", "region-tests")
    else:
        yield Text(
            "To compare regions, give a table of runs with the columns channel and region.", "note"
        )
    yield tidy(rows, "channels")


def conditions(cohort: Cohort) -> Iterator[Part]:
    rows = cohort.table("channels", "")
    rows = rows[rows["condition"] != ""]
    if rows["condition"].nunique() < 2:
        raise LackingError("It needs a table of runs whose column condition has two values.")
    yield from _between_levels(rows, "condition", "condition-tests")


def phases(cohort: Cohort) -> Iterator[Part]:
    rows = cohort.table("phases", "No run has task phases. Give them with --phase.")
    if rows["phase"].nunique() > 1:
        yield from _between_levels(rows, "phase", "phase-tests")
        anovas = [
            (region, measure, *anova_over_patients(own.assign(value=own[measure]), "phase"))
            for region, own in rows.groupby("region", sort=False)
            for measure in _ATTRIBUTES
        ]
        yield Text("Any difference between the phases, by repeated-measures ANOVA:")
        columns = {
            "region": "Region",
            "measure": "Measure",
            "f": "F",
            "p": "p",
            "patients": "Patients",
        }
        yield Table(columns, anovas, "phase-anova")
    else:
        yield Text("There is one phase, and none to compare it with. See --phase.", "note")
    yield tidy(rows, "phases")


def performance(cohort: Cohort) -> Iterator[Part]:
    rows = cohort.table("performance", "No run has enough trials with an outcome; see --outcome.")
    table = []
    for key, own in rows.groupby(["outcome", "region", "phase"], sort=False):
        effect = mean_over_patients(own.assign(value=fisher_z(own["r"].to_numpy(float))))
        table.append((*key, *np.tanh(effect[:3]), *effect[3:]))
    yield from tested(
        {"outcome": "Outcome", "region": "Region", "phase": "Phase"}, table, "performance-tests"
    )
    yield Text(
        "The difference is the correlation of a trial's ripple rate with its outcome, given the "
        "trial's number and their product (Kunz 2022). Stimulation that changes both also "
        "relates them.",
        "note",
    )
    yield tidy(rows, "performance")


def recalls(cohort: Cohort) -> Iterator[Part]:
    rows = cohort.table("recalls", "No run has usable recall markers. Name them with --recall.")
    rises = rows.assign(rise_hz=rows["pre_hz"] - rows["base_hz"])
    means = rises.groupby([*_RUN_CHANNEL, "kind"], sort=False).mean(numeric_only=True).reset_index()
    later, names = means[means["kind"] == LATER], list(dict.fromkeys(rows["region"]))
    table = [
        (region, contrast, *effect)
        for region in names
        for contrast, effect in _sakon(*(of[of["region"] == region] for of in (means, rises)))
    ]
    for first, second in combinations(names[:_MOST_LEVELS], 2):
        for column, when in ("pre_hz", "before"), ("post_hz", "after"):
            effect = difference_over_patients(
                later.assign(value=later[column]), "region", first, second
            )
            table.append((f"{first} less {second}", f"rate {when} later recalls", *effect))
    summary, listed = tested({"region": "Region", "contrast": "Contrast"}, table, "recall-tests")
    yield summary
    figure, axes = charts.panels(4, 2.3, sharey=True)
    ordered = means.sort_values(
        "kind", key=lambda kinds: kinds.map([FIRST, LATER, INTRUSION].index)
    )
    for panel, region in zip(axes, names, strict=False):
        patient_lines(panel, ordered[ordered["region"] == region], "kind", "rise_hz")
        panel.axhline(0, color=charts.INK, linewidth=0.8)
        panel.set_title(charts.label(region))
    charts.hide(axes[len(names) :])
    axes[0].set_ylabel("Rise before recall (/s)")
    yield charts.picture(figure, "Grey: each patient. Blue: their mean.")
    yield listed
    yield Text(
        "Rates are ripples a second on one channel, from 600 to 100 ms before a recall or from 200 "
        "to 700 ms after it. The rise is the first of these less the rate a second earlier.",
        "note",
    )
    yield tidy(rows, "recalls")


def _sakon(means: Any, single: Any) -> Iterator[tuple[str, Effect]]:
    rise, rate = means.assign(value=means["rise_hz"]), means.assign(value=means["pre_hz"])
    yield "rise before later recalls", mean_over_patients(rise[rise["kind"] == LATER])
    yield "rise before first recalls", mean_over_patients(rise[rise["kind"] == FIRST])
    yield "rise, later less first", difference_over_patients(rise, "kind", LATER, FIRST)
    yield (
        "rate before, correct less intrusion",
        difference_over_patients(rate, "kind", LATER, INTRUSION),
    )
    later = single[single["kind"] == LATER].dropna(subset="rise_hz")
    runs = later.groupby(_RUN_CHANNEL)["recalled_in_list"]
    more = later["recalled_in_list"] - runs.transform("mean")
    sums = (
        later.assign(above=more * later["rise_hz"], below=more**2)
        .groupby(_RUN_CHANNEL)[["above", "below"]]
        .sum()
    )
    slopes = (sums["above"] / sums["below"].where(sums["below"] > 0)).rename("value").reset_index()
    yield "rise for each more recall in the list", mean_over_patients(slopes)


def _between_levels(rows: Any, column: str, name: str) -> Iterator[Part]:
    levels = list(dict.fromkeys(rows[column]))
    groups = [("all", rows)] if column == "region" else rows.groupby("region", sort=False)
    table = [
        (
            region,
            measure,
            *pair,
            *difference_over_patients(own.assign(value=own[measure]), column, *pair),
        )
        for region, own in groups
        for measure in _ATTRIBUTES
        for pair in combinations(levels[:_MOST_LEVELS], 2)
    ]
    summary, listed = tested(_PAIR, table, name)
    yield summary
    if len(levels) > _MOST_LEVELS:
        yield Text(f"Only the first {_MOST_LEVELS} of {len(levels)} are compared.", "warning")
    figure, axes = charts.panels(len(_ATTRIBUTES), 2.3)
    for panel, (measure, title) in zip(axes, _ATTRIBUTES.items(), strict=True):
        patient_lines(panel, rows[rows[column].isin(levels[:_MOST_LEVELS])], column, measure)
        panel.set_title(title)
    yield charts.picture(figure, "Grey: each patient, over all channels. Blue: their mean.")
    yield listed
