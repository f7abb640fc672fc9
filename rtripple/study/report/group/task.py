"""The group's sections that compare ripples between phases, conditions, regions and recalls."""

from collections.abc import Iterator

from pandas import DataFrame

from rtripple.study.analysis.group import task
from rtripple.study.analysis.group.cohort import Cohort
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.recalls import FIRST, INTRUSION, LATER
from rtripple.study.report import charts
from rtripple.study.report.group.cohort import (
    patient_lines,
    summary_of,
    tests_table,
    tidy,
)
from rtripple.study.report.page import (
    Part,
    Text,
    table_of,
)

_TITLES = {
    "per_min": "Per channel and minute",
    "duration_ms": "Duration (ms)",
    "amplitude_uv": "Amplitude (µV)",
    "frequency_hz": "Frequency (Hz)",
    "artifact_percent": "Time near spikes (%)",
}
_LINES = "Blue: their mean. Dashed: its noise floor, where there is one."
_NO_OUTCOME = "No run has enough trials with an outcome; see --outcome."


def regions(cohort: Cohort) -> Iterator[Part]:
    rows = cohort.table("channels")
    has_several = rows["region"].nunique() > 1
    if has_several:
        yield from _between_levels(rows, "region", "region-tests")
    else:
        yield Text(
            "To compare regions, give a table of runs with the columns channel and region.", "note"
        )
    yield tidy(rows, "channels", shown=0 if has_several else 300)


def conditions(cohort: Cohort) -> Iterator[Part]:
    rows = cohort.table("channels")
    rows = rows[rows["condition"] != ""]
    if rows["condition"].nunique() < 2:
        raise LackingError("It needs a table of runs whose column condition has two values.")
    yield from _between_levels(rows, "condition", "condition-tests")


def phases(cohort: Cohort) -> Iterator[Part]:
    rows = cohort.table("phases", "No run has task phases. Give them with --phase.")
    yield tidy(rows, "phases")
    if rows["phase"].nunique() < 2:
        raise LackingError("There is one phase, and none to compare it with. See --phase.")
    yield from _between_levels(rows, "phase", "phase-tests")
    yield Text("Any difference between the phases, by repeated-measures ANOVA:")
    yield table_of(task.phase_anovas(rows), "phase-anova")


def _between_levels(rows: DataFrame, column: str, name: str) -> Iterator[Part]:
    tests, measures = task.level_tests(rows, column), task.measures_of(rows)
    levels = rows[column].unique()
    yield summary_of(tests)
    if len(levels) > task.MOST_LEVELS:
        yield Text(f"Only the first {task.MOST_LEVELS} of {len(levels)} are compared.", "warning")
    compared = rows[rows[column].isin(levels[: task.MOST_LEVELS])]
    figure, axes = charts.panels(len(measures), 2.3)
    for panel, measure in zip(axes, measures, strict=True):
        patient_lines(panel, compared, column, measure)
        panel.set_title(_TITLES[measure])
    yield charts.picture(figure, f"Grey: each patient, over all channels. {_LINES}")
    yield table_of(tests, name, {"difference": "Difference (first \N{MINUS SIGN} second)"})


def performance(cohort: Cohort) -> Iterator[Part]:
    rows = cohort.table("performance", _NO_OUTCOME)
    yield from tests_table(task.performance_tests(rows), "performance-tests")
    yield Text(
        "The difference is the correlation of a trial's ripple rate with its outcome, given the "
        "trial's number and their product (Kunz 2022). Stimulation that changes both also "
        "relates them.",
        "note",
    )
    yield tidy(rows, "performance")


def rate_model(cohort: Cohort) -> Iterator[Part]:
    rows = cohort.table("rate model", _NO_OUTCOME)
    yield from tests_table(task.rate_model_tests(rows), "rate-model-tests")
    yield Text(
        "Kunz's model, rate ~ artifact share + performance * trial * phase, is fitted on each "
        "channel. A term is in ripples a minute: for each percent of the time within a second of "
        "an interictal spike, for each unit of the outcome, from the first trial to the last, or "
        "in a phase against the mean of the phases.",
        "note",
    )
    yield tidy(rows, "rate-model")


def covariates(cohort: Cohort) -> Iterator[Part]:
    rows = cohort.with_covariates(cohort.table("channels"))
    yield from tests_table(task.covariate_tests(rows), "covariate-tests")
    yield Text(
        "Spearman's rho is taken within each patient where two patients have three values, and "
        "otherwise between the patients' means.",
        "note",
    )


def recalls(cohort: Cohort) -> Iterator[Part]:
    means = cohort.table(
        "recall means", "No run has usable recall markers. Name them with --recall."
    )
    tests = task.recall_tests(cohort.table("recall contrasts"), means)
    names = means["region"].unique()
    yield summary_of(tests)
    order = [FIRST, LATER, INTRUSION]
    rises = means.sort_values("kind", key=lambda kinds: kinds.map(order.index))
    figure, axes = charts.panels(4, 2.3, sharey=True)
    for panel, region in zip(axes, names, strict=False):
        patient_lines(panel, rises[rises["region"] == region], "kind", "rise_hz")
        panel.axhline(0, color=charts.INK, linewidth=0.8)
        panel.set_title(charts.label(region))
    charts.hide(axes[len(names) :])
    axes[0].set_ylabel("Rise before recall (/s)")
    yield charts.picture(figure, f"Grey: each patient. {_LINES}")
    yield table_of(tests, "recall-tests")
    yield Text(
        "Rates are ripples a second on one channel, from 600 to 100 ms before a recall or from 200 "
        "to 700 ms after it. The rise is the first of these less the rate a second earlier. "
        "Rates before recall are compared within each list, and at like times in its recalls.",
        "note",
    )
    yield tidy(cohort.table("recalls"), "recalls")
