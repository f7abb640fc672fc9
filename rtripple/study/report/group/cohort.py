"""What the group's sections have in common."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from pandas import DataFrame

from rtripple.study.analysis.statistics import (
    LEVEL,
    known_mean,
)
from rtripple.study.report import charts
from rtripple.study.report.page import (
    PageTable,
    Text,
    table_of,
)

NO_FLOOR = (
    "Too few runs have a noise floor, which needs their signals and --noise-floor-s above 0. "
    "A task's high gamma alone can change these rates."
)


def tidy(rows: DataFrame, name: str, shown: int = 0) -> PageTable:
    """The rows behind a test, which are saved and not shown."""
    return table_of(rows, name, shown=shown)


def tests_table(
    tests: DataFrame, name: str, headings: Mapping[str, str] | None = None
) -> tuple[Text, PageTable]:
    return summary_of(tests), table_of(tests, name, headings)


def summary_of(tests: DataFrame) -> Text:
    """How many tests of a table of effects pass."""
    corrected = tests["p_fdr"].dropna()
    if corrected.empty:
        return Text("There are too few patients for a test.", "warning")
    passing = (
        f"{np.sum(corrected < LEVEL)} of {len(corrected)} tests pass a false discovery rate of "
        f"{LEVEL:.0%}."
    )
    if "p_beyond_floor_fdr" not in tests:
        return Text(passing)
    beyond = tests["p_beyond_floor_fdr"].dropna()
    if beyond.empty:
        return Text(f"{passing} {NO_FLOOR}", "warning")
    return Text(
        f"{passing} Of the tests of rates, {np.sum(beyond < LEVEL)} pass beyond the noise floor. "
        "Only those are ripple effects."
    )


def patient_lines(axes: Axes, rows: DataFrame, column: str, value: str) -> None:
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
