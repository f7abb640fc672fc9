"""How the tables and curves that several sections on units share are shown."""

from collections.abc import Iterator

import numpy as np
from pandas import DataFrame

from rtripple.study.analysis.units.run.findings import Curves
from rtripple.study.report import charts, clusters
from rtripple.study.report.page import PageTable, Part, Text, table_of

_HEADINGS = {
    "hemisphere": "Side",
    "under_3_ms_percent": "Intervals under 3 ms (%)",
    "snr": "SNR",
    "fano": "Fano factor",
    "rate_hz": "Rate (/s)",
    "phase_deg": "Mean phase (°)",
    "ppc": "PPC",
    "r_at_peak": "r at the peak",
    "to": "to",
}


def saved(frame: DataFrame, name: str) -> PageTable:
    """Only as a file."""
    return table_of(frame, name, shown=0)


def family(tests: DataFrame) -> Text:
    """Which tests a table's correction is over."""
    count = int(tests["p"].notna().sum())
    said = f"The false discovery rate (FDR) is over this table's {count:,} tests."
    if count < 2:
        said = "There is nothing to correct for in this table."
    if count < len(tests):
        said += " A row without p is only a description."
    return Text(said, "note")


def tests_shown(
    tests: DataFrame, name: str, in_file: DataFrame | None = None, **headings: str
) -> Iterator[Part]:
    """`in_file` is saved in place of the table, if it has more."""
    yield table_of(tests, name if in_file is None else None, _HEADINGS | headings)
    yield family(tests)
    if in_file is not None:
        yield saved(in_file, name)


def findings(frame: DataFrame, name: str) -> Iterator[Part]:
    return tests_shown(frame, name, channel="Ripples of")


def tested_curves(curves: Curves, measure: str, name: str) -> Iterator[Part]:
    figure, axes = clusters.grid(len(curves.by_title), sharey=not curves.axis.endswith("(Hz)"))
    for panel, (title, own) in zip(axes, curves.by_title.items(), strict=False):
        clusters.curve_with_clusters(panel, curves.x, own.rows, curves.clusters[title], curves.axis)
        panel.plot(
            curves.x,
            np.broadcast_to(own.chance, curves.x.shape),
            "--",
            color=charts.INK,
            linewidth=0.8,
        )
        panel.set_title(charts.label(title, 40))
    axes[0].set_ylabel(measure)
    yield charts.picture(
        figure,
        "Mean and standard error over units. Dashed: chance. Shaded: clusters with p < 0.05, over "
        "successive periods of the run.",
    )
    yield from tests_shown(curves.tests(), f"{name}-clusters", curves.with_papers_tests())
    yield saved(curves.means(), name)
