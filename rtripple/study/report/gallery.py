"""Sheets of single events: each as recorded, and in the ripple band."""

import math
from collections.abc import Iterable
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from rtripple.arrays import Array
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.report import charts
from rtripple.study.report.page import Part, Text
from rtripple.study.signal.filters import band_passed
from rtripple.study.signal.wavelet import bridged

_SHOWN_S = 0.15  # on either side, which holds the longest ripple
REACH_S = 2 * _SHOWN_S  # the filter needs room to settle
_COLUMNS = 6
_ROWS = 2


class Cell(NamedTuple):
    """`trace` has `REACH_S` on either side of `middle_s`, and is not drawn where it is NaN."""

    channel: str
    middle_s: float
    span_s: tuple[float, float]
    decided_s: float
    what: str
    trace: Array


def sheet(run: AnalysedRun, cells: Iterable[Cell], colour: str) -> Part:
    chosen = list(islice(cells, _COLUMNS * _ROWS))
    if not chosen:
        return Text("There is none to show.", "note")
    rows = math.ceil(len(chosen) / _COLUMNS)
    # Cells are laid out by hand on one pair of axes: a dozen pairs would be far slower to draw.
    figure, (axes,) = charts.panels(1, 1.75 * rows)
    axes.set(xlim=(0, _COLUMNS), ylim=(rows, 0))
    axes.set_axis_off()
    for place, cell in enumerate(chosen):
        band = band_passed(bridged(cell.trace), run.traces.rate, run.band_hz)
        both = np.array([cell.trace, np.where(np.isnan(cell.trace), np.nan, band)])
        _draw(
            axes, divmod(place, _COLUMNS), cell, both[:, len(band) // 4 : -len(band) // 4], colour
        )
    return charts.picture(figure, "")


def _draw(axes: Axes, place: tuple[int, int], cell: Cell, views: Array, colour: str) -> None:
    top, left = place
    width = 0.76

    def across(time_s: Any) -> Any:
        return left + width * np.clip((time_s - cell.middle_s) / (2 * _SHOWN_S) + 0.5, 0, 1)

    where = f"{charts.label(cell.channel, 14)} at {cell.span_s[0]:.2f} s"
    axes.text(left, top + 0.02, f"{where}\n{charts.label(cell.what, 24)}", va="top", fontsize=8)
    upright = [top + 0.2, top + 0.94]
    axes.fill_between(
        across(np.array(cell.span_s)), upright[0], upright[1], color=charts.SHADE, linewidth=0
    )
    axes.plot([across(cell.decided_s)] * 2, upright, color=charts.GREY, linewidth=0.7)
    for view, floor, height, ink in (
        (views[0], 0.64, 0.42, charts.INK),
        (views[1], 0.92, 0.24, colour),
    ):
        size = np.nanmax(view) - np.nanmin(view)
        scaled = (view - np.nanmin(view)) / (size or 1)
        x = np.linspace(left, left + width, len(view))
        axes.plot(x, top + floor - height * scaled, color=ink, linewidth=0.7)
        middle = top + floor - height / 2
        axes.text(left + width + 0.02, middle, f"{size:.0f}", fontsize=7, color=ink, va="center")
