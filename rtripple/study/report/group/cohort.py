"""The runs' tidy tables put together, and what the group's sections have in common."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rtripple.arrays import Array
from rtripple.study.analysis.beyond_floor import p_beyond_floor
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.patients import Effect, mean_over_patients
from rtripple.study.analysis.statistics import LEVEL, fdr, fisher_z, known_mean
from rtripple.study.report import charts
from rtripple.study.report.group.roster import Roster
from rtripple.study.report.page import PageTable, Text

NO_FLOOR = (
    "Too few runs have a noise floor, which needs their signals and --noise-floor-s above 0. "
    "A task's high gamma alone can change these rates."
)
EFFECT_COLUMNS = {
    "difference": "Difference",
    "low": "95% from",
    "high": "to",
    "p": "p",
    "patients": "Patients",
}


class Cohort:
    def __init__(self, roster: Roster, digests: Sequence[dict[str, Any]]) -> None:
        self.roster, self._digests = roster, digests

    def has(self, name: str) -> bool:
        return any(len(tables.get(name, ())) for tables in self._digests)

    def table(self, name: str, lacking: str) -> Any:
        """Every run's rows. Where there are none, the section is `lacking`."""
        parts = [tables[name] for tables in self._digests if len(tables.get(name, ()))]
        if not parts:
            raise LackingError(lacking)
        return pd.concat(parts, ignore_index=True)


def tidy(rows: Any, name: str, shown: int = 0) -> PageTable:
    headings = {column: column.replace("_", " ").capitalize() for column in rows.columns}
    return PageTable(headings, rows.to_numpy(object).tolist(), name, shown)


def tested(
    columns: dict[str, str], rows: Sequence[Sequence[Any]], name: str
) -> tuple[Text, PageTable]:
    """A table of tests, each row ending in an `Effect`, with the false discovery rate over all."""
    corrected = fdr([row[-2] for row in rows])
    if np.isfinite(corrected).any():
        summary = Text(
            f"{np.sum(corrected < LEVEL)} of {np.isfinite(corrected).sum()} tests pass a false "
            f"discovery rate of {LEVEL:.0%}."
        )
    else:
        summary = Text("There are too few patients for a test.", "warning")
    table = [(*row, q) for row, q in zip(rows, corrected, strict=True)]
    return summary, PageTable(columns | EFFECT_COLUMNS | {"p_fdr": "p, FDR"}, table, name)


def tested_beyond_floor(
    columns: dict[str, str], tests: Sequence[tuple[Sequence[Any], Effect, Effect]], name: str
) -> tuple[Text, PageTable]:
    """Like `tested`. A test is its first cells, its effect, and the effect less the noise floor."""
    summary, table = tested(columns, [(*key, *effect) for key, effect, _ in tests], name)
    p_values = [p_beyond_floor(a.difference, a.p, b.difference, b.p) for _, a, b in tests]
    if summary.style == "plain" and np.isnan(p_values).all():
        summary = Text(f"{summary.text} {NO_FLOOR}", "warning")
    elif summary.style == "plain":
        corrected = fdr(p_values)
        summary = Text(
            f"{summary.text} Of {np.isfinite(corrected).sum()} tests of rates, "
            f"{np.sum(corrected < LEVEL)} pass beyond the noise floor. Only those are ripple "
            "effects."
        )
    return summary, with_floor_columns(table, p_values)


def with_floor_columns(table: PageTable, p_values: Sequence[float]) -> PageTable:
    columns = {"p_beyond_floor": "p beyond the floor", "p_beyond_floor_fdr": "The same, FDR"}
    rows = zip(table.rows, p_values, fdr(p_values), strict=True)
    return replace(
        table, columns=table.columns | columns, rows=[(*row, p, q) for row, p, q in rows]
    )


def mean_r(rows: Any, column: str) -> Effect:
    """Of correlations, by way of Fisher's z."""
    effect = mean_over_patients(rows.assign(value=fisher_z(rows[column].to_numpy(float))))
    r, low, high = np.tanh(effect[:3])
    return effect._replace(difference=r, low=low, high=high)


def patient_means(rows: Any, column: str = "y") -> Array:
    """(patients, ...), where each cell of the column holds an array."""
    return np.array([known_mean(np.stack(own[column])) for _, own in rows.groupby("patient")])


def patient_lines(axes: Axes, rows: Any, column: str, value: str) -> None:
    """A thin line for each patient across the levels of a column, their mean, and its floor."""
    levels = list(dict.fromkeys(rows[column]))
    if not levels:
        return
    wide = rows.pivot_table(value, "patient", column, dropna=False).reindex(columns=levels)
    axes.plot(wide.to_numpy(float).T, "o-", color=charts.GREY, linewidth=0.6, markersize=2.5)
    axes.plot(known_mean(wide), "o-", color=charts.BLUE, linewidth=2)
    if f"floor_{value}" in rows:
        floors = rows.pivot_table(f"floor_{value}", "patient", column, dropna=False)
        axes.plot(known_mean(floors.reindex(columns=levels)), "s--", color=charts.INK, markersize=3)
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if sum(map(len, levels)) > 24 else {}
    axes.set_xticks(range(len(levels)), [charts.label(name, 14) for name in levels], **slant)
    axes.set_xlim(-0.4, len(levels) - 0.6)
