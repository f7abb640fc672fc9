"""The last ripple, and the marker-locked histogram. Users' text goes in labels, never in a plot."""

from collections.abc import Sequence
from itertools import islice

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QComboBox, QWidget

from rtripple.monitor import theme
from rtripple.monitor.histogram import BIN_S, EDGES_S, REACH_S
from rtripple.monitor.knowledge import Knowledge
from rtripple.monitor.signals import CloseUp
from rtripple.text import printable

_MOST_OFFERED = 200  # marker texts
_DIM = f"color: {theme.DIM};"


def plain_plot(across: str, up: str) -> pg.PlotWidget:
    plot = pg.PlotWidget(background=theme.BACKGROUND, enableMenu=False)
    plot.setMouseEnabled(False, False)
    plot.hideButtons()
    plot.getPlotItem().setContentsMargins(0, 8, 0, 0)  # room for the top tick
    plot.setAntialiasing(True)
    plot.setMinimumHeight(90)
    for side, text in (("bottom", across), ("left", up)):
        axis = plot.getAxis(side)
        axis.enableAutoSIPrefix(False)
        axis.setTextPen(theme.DIM)
        axis.setStyle(maxTickLevel=1)
        axis.setLabel(text, color=theme.DIM)
    return plot


class LastRipple(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.title = theme.label(style="font-weight: bold;", elastic=True)
        self.measures = theme.label(style=_DIM, elastic=True)
        self._wave, self._spectra = (
            plain_plot("ms", "µV"),
            plain_plot("Hz (dashed: before it)", "dB"),
        )
        self._wave.getAxis("bottom").setTickSpacing(100, 50)
        self._passband = pg.LinearRegionItem(
            movable=False, brush=f"{theme.BAND}28", pen=pg.mkPen(None)
        )
        self._spectra.addItem(self._passband)
        dashed = pg.mkPen(theme.DIM, style=Qt.PenStyle.DashLine)
        self._curves = [
            plot.plot(pen=pen, connect="finite", antialias=True)
            for plot, pen in (
                (self._wave, theme.RAW),
                (self._wave, theme.BAND),
                (self._spectra, theme.RIPPLE),
                (self._spectra, dashed),
            )
        ]
        self._shown: CloseUp | None = None
        self.setLayout(
            theme.column(self.title, self.measures, (theme.row(self._wave, self._spectra), 1))
        )

    def present(self, known: Knowledge, *, current: bool) -> None:
        status, ripple = known.status, known.last_ripple
        self._passband.setRegion(status["band_hz"])
        top_hz = min(2.2 * status["band_hz"][1], status["working_rate"] / 2)
        self._spectra.setXRange(0, top_hz, padding=0)
        if ripple is not self._shown:
            self._shown = ripple
            self._draw(ripple, top_hz)
        if ripple is None:
            self.title.setText("Last ripple: none yet")
            self.measures.setText("")
            return
        verdict, details = ripple.verdict, ripple.verdict.details
        ago_s = max(status["position"] - verdict.sample, 0) / status["rate"]
        ago = f"{ago_s:.0f}" if current else "?"
        self.title.setText(f"Last ripple: {printable(verdict.channel or '')}, {ago} s ago")
        size = "" if details["amplitude_uv"] is None else f"{details['amplitude_uv']:.3g} µV, "
        self.measures.setText(
            f"{details['frequency_hz']:.0f} Hz, {1000 * (verdict.length or 0) / status['rate']:.0f}"
            f" ms, {size}{details['verdict']}"
        )

    def _draw(self, ripple: CloseUp | None, top_hz: float) -> None:
        for curve in self._curves:
            curve.clear()
        if ripple is None or not (there := np.isfinite(ripple.raw)).any():
            return
        raw = ripple.raw - ripple.raw[there].mean()
        peak = max(np.abs(ripple.band[there]).max(), 1e-3)
        gain = max(round(np.ptp(raw[there]) / peak / 3), 1)
        beneath = raw[there].min() - gain * peak
        self._wave.getAxis("bottom").setLabel(f"ms (band magnified {gain}x)" if gain > 1 else "ms")
        kept = (ripple.hz >= 15) & (ripple.hz <= top_hz)
        lines = [(ripple.ms, raw), (ripple.ms, gain * ripple.band + beneath)]
        lines += [(ripple.hz[kept], power[kept]) for power in (ripple.spectrum, ripple.background)]
        for curve, (x, y) in zip(self._curves, lines, strict=True):
            if np.isfinite(y).any():
                curve.setData(x, y)


class MarkerHistogram(QWidget):
    def __init__(self, marker: str) -> None:
        super().__init__()
        self.marker = QComboBox(editable=True, insertPolicy=QComboBox.InsertPolicy.NoInsert)
        self.marker.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self.marker.addItems(list(dict.fromkeys([marker, "*"])))
        self.count = theme.label(style=_DIM)
        self._offered = {marker, "*"}
        self._plot = plain_plot("s from the marker (drawn channels)", "/min")
        self._bars = pg.BarGraphItem(
            x0=EDGES_S[:-1], width=BIN_S, height=0, brush=theme.RIPPLE, pen=theme.BACKGROUND
        )
        self._plot.addItem(self._bars)
        self._plot.addLine(x=0, pen=pg.mkPen(theme.MARKER, width=2, style=Qt.PenStyle.DotLine))
        self._plot.setXRange(-REACH_S, REACH_S)
        title = theme.label("Ripples around", "font-weight: bold;")
        self.setLayout(
            theme.column(theme.row(title, (self.marker, 1), self.count), (self._plot, 1))
        )

    def present(self, known: Knowledge, channels: Sequence[str]) -> None:
        texts = islice(known.histogram.markers, _MOST_OFFERED)
        new = [text for text in texts if text not in self._offered and text.isprintable()]
        self._offered.update(new)
        self.marker.addItems(new)
        pattern = self.marker.currentText()
        rates, count = known.histogram.rates(pattern, channels, known.status["position"])
        self.count.setText(f"markers: {count}")
        self._bars.setOpts(height=rates)
        self._plot.setYRange(0, max(1.05 * rates.max(), 1), padding=0)
