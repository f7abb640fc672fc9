"""How the tables and curves that several sections on units share are shown."""

from collections.abc import Iterator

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
    "to": "to",
    "p_units": "p over units",
    "p_pairs": "p over pairs",
}


def shown(frame: DataFrame, name: str, **headings: str) -> PageTable:
    return table_of(frame, name, _HEADINGS | headings)


def saved(frame: DataFrame, name: str) -> PageTable:
    """Only as a file."""
    return table_of(frame, name, shown=0)


def findings(frame: DataFrame, name: str) -> PageTable:
    return shown(frame, name, channel="Ripples of")


def tested_curves(curves: Curves, measure: str, name: str) -> Iterator[Part]:
    figure, axes = clusters.grid(len(curves.by_title), sharey=not curves.axis.endswith("(Hz)"))
    for panel, (title, own) in zip(axes, curves.by_title.items(), strict=False):
        clusters.curve_with_clusters(panel, curves.x, own.rows, curves.clusters[title], curves.axis)
        panel.set_title(charts.label(title, 40))
    axes[0].set_ylabel(measure)
    yield charts.picture(
        figure,
        "Mean and standard error over units. Shaded: clusters with p < 0.05, over successive "
        "periods of the run.",
    )
    yield shown(curves.tests(), f"{name}-clusters")
    yield as_the_papers_do("units")
    yield saved(curves.means(), name)


def as_the_papers_do(observations: str) -> Text:
    return Text(
        f"The last p takes {observations} as independent, as the papers do. It is too small if "
        "units fire together.",
        "note",
    )
