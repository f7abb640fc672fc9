"""The group's sections that compare ripples between phases, conditions, regions and recalls."""

from collections.abc import Iterator
from itertools import combinations, product
from typing import Any

import numpy as np

from rtripple.study.analysis.beyond_floor import p_beyond_floor
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.patients import (
    Effect,
    anova_over_patients,
    difference_over_patients,
    mean_over_patients,
    trend_over_patients,
)
from rtripple.study.analysis.recalls import FIRST, INTRUSION, LATER
from rtripple.study.report import charts
from rtripple.study.report.group.cohort import (
    Cohort,
    mean_r,
    patient_lines,
    tested,
    tested_beyond_floor,
    tidy,
)
from rtripple.study.report.group.roster import COVARIATES
from rtripple.study.report.page import PageTable, Part, Text

_ATTRIBUTES = {
    "per_min": "Per channel and minute",
    "duration_ms": "Duration (ms)",
    "amplitude_uv": "Amplitude (µV)",
    "frequency_hz": "Frequency (Hz)",
}
_MOST_LEVELS = 8
_RECALL_RATES = ("base_hz", "pre_hz", "post_hz")
_LINES = "Blue: their mean. Dashed: its noise floor, where there is one."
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
            (region, measure, *_anova(own, measure))
            for region, own in rows.groupby("region", sort=False)
            for measure in _measures(rows)
        ]
        yield Text("Any difference between the phases, by repeated-measures ANOVA:")
        columns = {
            "region": "Region",
            "measure": "Measure",
            "f": "F",
            "p": "p",
            "patients": "Patients",
            "p_beyond_floor": "p beyond the floor",
        }
        yield PageTable(columns, anovas, "phase-anova")
    else:
        yield Text("There is one phase, and none to compare it with. See --phase.", "note")
    yield tidy(rows, "phases")


def _anova(rows: Any, measure: str) -> tuple[float, float, int, float]:
    f, p, patients = anova_over_patients(rows.assign(value=rows[measure]), "phase")
    if measure != "per_min":
        return f, p, patients, np.nan
    rest = rows.assign(value=rows["per_min_less_floor"]).dropna(subset="value")
    if rest.empty:
        return f, p, patients, np.nan
    f_rest, p_rest, _ = anova_over_patients(rest, "phase")
    # F has no sign, so the phases' departures from their mean must point the same way.
    means = rest.groupby("phase")[[measure, "value"]].mean()
    agreement = (means - means.mean()).prod(axis=1).sum()
    return f, p, patients, p_beyond_floor(f, p, agreement * f_rest, p_rest)


def performance(cohort: Cohort) -> Iterator[Part]:
    rows = cohort.table("performance", "No run has enough trials with an outcome; see --outcome.")
    groups = rows.groupby(["outcome", "region", "phase"], sort=False)
    tests = [(key, mean_r(own, "r"), mean_r(own, "r_less_floor")) for key, own in groups]
    columns = {"outcome": "Outcome", "region": "Region", "phase": "Phase"}
    yield from tested_beyond_floor(columns, tests, "performance-tests")
    yield Text(
        "The difference is the correlation of a trial's ripple rate with its outcome, given the "
        "trial's number and their product (Kunz 2022). Stimulation that changes both also "
        "relates them.",
        "note",
    )
    yield tidy(rows, "performance")


def rate_model(cohort: Cohort) -> Iterator[Part]:
    rows = cohort.table("rate model", "No run has enough trials with an outcome; see --outcome.")
    groups = rows.groupby(["outcome", "region", "term"], sort=False)
    tests = [
        (
            key,
            mean_over_patients(own),
            mean_over_patients(own.assign(value=own["value_less_floor"])),
        )
        for key, own in groups
    ]
    columns = {"outcome": "Outcome", "region": "Region", "term": "Term"}
    yield from tested_beyond_floor(columns, tests, "rate-model-tests")
    yield Text(
        "Kunz's model, rate ~ artifact share + performance * trial * phase, is fitted on each "
        "channel. A term is in ripples a minute: for each percent of the time within a second of "
        "an interictal spike, for each unit of the outcome, from the first trial to the last, or "
        "in a phase against the mean of the phases.",
        "note",
    )
    yield tidy(rows, "rate-model")


def covariates(cohort: Cohort) -> Iterator[Part]:
    rows = cohort.table("channels", "")
    for name in COVARIATES:
        rows[name] = rows["run"].map(
            {e.name: e.covariates.get(name) for e in cohort.roster.entries}
        )
    varied = [name for name in COVARIATES if rows[name].nunique() > 1]
    if not varied:
        raise LackingError("It needs a table of runs with a column sex, age, day or hour.")
    table = []
    for name, (region, own), measure in product(
        varied, rows.groupby("region", sort=False), _ATTRIBUTES
    ):
        own = own.assign(value=own[measure]).dropna(subset=name)
        if name == "sex":
            for pair in combinations(rows[name].dropna().unique()[:_MOST_LEVELS], 2):
                effect = difference_over_patients(own, name, *pair)
                table.append(("sex: {} less {}".format(*pair), region, measure, *effect))
        else:
            table.append((f"{name}: rho", region, measure, *trend_over_patients(own, name)))
    columns = {"covariate": "Covariate", "region": "Region", "measure": "Measure"}
    yield from tested(columns, table, "covariate-tests")
    yield Text(
        "Spearman's rho is taken within each patient where two patients have three values, and "
        "otherwise between the patients' means.",
        "note",
    )


def recalls(cohort: Cohort) -> Iterator[Part]:
    rows = cohort.table("recalls", "No run has usable recall markers. Name them with --recall.")
    rest = rows.assign(**{hz: rows[f"less_floor_{hz}"] for hz in _RECALL_RATES})
    beyond = dict(_recall_effects(rest))
    tests = [(key, effect, beyond[key]) for key, effect in _recall_effects(rows)]
    columns = {"region": "Region", "contrast": "Contrast"}
    summary, listed = tested_beyond_floor(columns, tests, "recall-tests")
    means, names = _rises(rows)[0], list(dict.fromkeys(rows["region"]))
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
    yield charts.picture(figure, f"Grey: each patient. {_LINES}")
    yield listed
    yield Text(
        "Rates are ripples a second on one channel, from 600 to 100 ms before a recall or from 200 "
        "to 700 ms after it. The rise is the first of these less the rate a second earlier.",
        "note",
    )
    yield tidy(rows, "recalls")


def _rises(rows: Any) -> tuple[Any, Any]:
    """The means for each channel and kind of recall, and the single recalls."""
    single = rows.assign(
        rise_hz=rows["pre_hz"] - rows["base_hz"],
        floor_rise_hz=rows["floor_pre_hz"] - rows["floor_base_hz"],
    )
    means = single.groupby([*_RUN_CHANNEL, "kind"], sort=False).mean(numeric_only=True)
    return means.reset_index(), single


def _recall_effects(rows: Any) -> Iterator[tuple[tuple[str, str], Effect]]:
    means, single = _rises(rows)
    later, names = means[means["kind"] == LATER], list(dict.fromkeys(rows["region"]))
    for region in names:
        for contrast, effect in _sakon(*(of[of["region"] == region] for of in (means, single))):
            yield (region, contrast), effect
    for first, second in combinations(names[:_MOST_LEVELS], 2):
        for column, when in ("pre_hz", "before"), ("post_hz", "after"):
            effect = difference_over_patients(
                later.assign(value=later[column]), "region", first, second
            )
            yield (f"{first} less {second}", f"rate {when} later recalls"), effect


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


def _measures(rows: Any) -> dict[str, str]:
    has_artifacts = "artifact_percent" in rows and rows["artifact_percent"].any()
    return _ATTRIBUTES | ({"artifact_percent": "Time near spikes (%)"} if has_artifacts else {})


def _between_levels(rows: Any, column: str, name: str) -> Iterator[Part]:
    measures = _measures(rows)
    levels = list(dict.fromkeys(rows[column]))
    groups = [("all", rows)] if column == "region" else rows.groupby("region", sort=False)
    tests = []
    for (region, own), measure, pair in product(
        list(groups), measures, combinations(levels[:_MOST_LEVELS], 2)
    ):
        effect = difference_over_patients(own.assign(value=own[measure]), column, *pair)
        beyond = Effect()
        if measure == "per_min":
            rest = own.assign(value=own["per_min_less_floor"])
            beyond = difference_over_patients(rest, column, *pair)
        tests.append(((region, measure, *pair), effect, beyond))
    summary, listed = tested_beyond_floor(_PAIR, tests, name)
    yield summary
    if len(levels) > _MOST_LEVELS:
        yield Text(f"Only the first {_MOST_LEVELS} of {len(levels)} are compared.", "warning")
    figure, axes = charts.panels(len(measures), 2.3)
    for panel, (measure, title) in zip(axes, measures.items(), strict=True):
        patient_lines(panel, rows[rows[column].isin(levels[:_MOST_LEVELS])], column, measure)
        panel.set_title(title)
    yield charts.picture(figure, f"Grey: each patient, over all channels. {_LINES}")
    yield listed
