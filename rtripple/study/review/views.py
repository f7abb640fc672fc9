"""The review's plots. Users' text goes in labels, never in a plot."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, Qt
from PySide6.QtWidgets import QGridLayout, QWidget

from rtripple.arrays import Array
from rtripple.monitor import theme
from rtripple.monitor.plots import plain_plot
from rtripple.study.review.marks import STRETCH, Mark
from rtripple.study.review.scenes import Scene
from rtripple.text import printable

COLOURS = {
    "ripple": theme.RIPPLE,
    "spike": theme.TRIGGER,
    "artifact": theme.SHAM,
    "unsure": theme.WORRY,
    STRETCH: theme.BAND,
}
_LEAST_TOP_DB = 18  # of the colour scale, so that plain noise does not fill it
_BAND_OVER_BACKGROUND = 7  # the band's scale is held, so that noise looks small


class Views(QWidget):
    """`moved` gets the new edges when the selection is dragged, and `clicked` a time."""

    def __init__(
        self, moved: Callable[[float, float], None], clicked: Callable[[float], None]
    ) -> None:
        super().__init__()
        units = {"Context": "µV", "Signal": "µV", "Ripple band": "µV", "Spectrogram": "Hz"}
        self._plots = [plain_plot("", unit) for unit in (*units.values(), "")]
        self._context, self._raw, self._band, self._power, self._near = self._plots
        self._near.getAxis("left").setTicks([[]])
        self._near.getAxis("bottom").setLabel("s", color=theme.DIM)
        self._names = [theme.label() for _ in range(5)]
        self._near_scale = theme.label(style=f"color: {theme.DIM};")
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setColumnMinimumWidth(0, 110)
        for row, (plot, share) in enumerate(zip(self._plots, (2, 4, 3, 4, 4), strict=True)):
            plot.setFocusPolicy(Qt.FocusPolicy.NoFocus)
            plot.getAxis("left").setWidth(60)
            plot.getAxis("bottom").setStyle(showValues=plot in (self._context, self._near))
            plot.scene().sigMouseClicked.connect(partial(_on_click, plot.getViewBox(), clicked))
            grid.addWidget(plot, row, 1)
            grid.setRowStretch(row, share)
        for row, title in enumerate(units):
            grid.addWidget(theme.label(title, f"color: {theme.DIM};"), row, 0)
        grid.addLayout(theme.column(*((name, 1) for name in self._names), self._near_scale), 4, 0)
        self._image = pg.ImageItem(axisOrder="row-major")
        self._image.setColorMap(pg.colormap.get("magma"))
        self._power.addItem(self._image)
        pens = (theme.DIM, theme.RAW, theme.BAND, theme.ENVELOPE, *[theme.RAW] * len(self._names))
        homes = (self._context, self._raw, self._band, self._band, *[self._near] * len(self._names))
        self._curves = [p.plot(pen=c, connect="finite") for p, c in zip(homes, pens, strict=True)]
        self._selections = [_region("#ffffff", 22, theme.TEXT, True) for _ in self._plots]
        for plot, region in zip(self._plots, self._selections, strict=True):
            plot.addItem(region, ignoreBounds=True)
            region.sigRegionChangeFinished.connect(lambda r: moved(*r.getRegion()))
        self._overlays: list[tuple[Any, Any]] = []

    def present(self, scene: Scene, start_s: float, end_s: float, band_hz: Iterable[float]) -> None:
        time_s, shown = scene.time_s, (scene.time_s >= start_s) & (scene.time_s <= end_s)
        raw = scene.raw - _middle(scene.raw[shown])
        near = [trace - _middle(trace[shown]) for trace in scene.contacts.values()]
        spacing = 1.4 * _reach(np.concatenate([trace[shown] for trace in near]))
        lines = [(time_s[shown], y[shown]) for y in (raw, scene.band, scene.envelope)]
        lines += [(time_s[shown], y[shown] / spacing - row) for row, y in enumerate(near)]
        for curve in self._curves:
            curve.clear()
        for curve, (x, y) in zip(self._curves, [(time_s, raw), *lines], strict=False):
            if np.isfinite(y).any():
                curve.setData(x, y)
        names = list(scene.contacts)
        for row, label in enumerate(self._names):
            label.setText(printable(names[row])[:14] if row < len(names) else "")
            label.setVisible(row < len(names))
        self._near_scale.setText(f"{spacing:.0f} µV apart")
        hz, half_hz = scene.frequency_hz, np.diff(scene.frequency_hz)[0] / 2
        power = np.nan_to_num(scene.power_db)
        bins = np.linspace(time_s[0], time_s[-1], power.shape[1])
        top = power[:, (bins >= start_s) & (bins <= end_s)].max(initial=_LEAST_TOP_DB)
        self._image.setImage(power, levels=(max(top - 30, 0), top))
        self._image.setRect(
            QRectF(time_s[0], hz[0] - half_hz, np.ptp(time_s), np.ptp(hz) + 2 * half_hz)
        )
        self._power.getAxis("left").setTicks(
            [[(f, f"{f:g}") for f in (30, *band_hz, int(hz[-1] // 50 * 50))]]
        )
        band_uv = max(_BAND_OVER_BACKGROUND * scene.background_uv, _reach(scene.band[shown]))
        heights = (_reach(raw), _reach(raw[shown]), band_uv)
        ranges = [*((-h, h) for h in heights), (hz[0], hz[-1]), (0.25 - len(near), 0.75)]
        for plot, y_range in zip(self._plots, ranges, strict=True):
            x_range = time_s[[0, -1]] if plot is self._context else (start_s, end_s)
            plot.setRange(xRange=x_range, yRange=y_range, padding=0)

    def select(self, onset_s: float, end_s: float) -> None:
        for region in self._selections:
            region.blockSignals(True)
            region.setRegion((onset_s, end_s))
            region.blockSignals(False)

    def overlay(self, marks: Iterable[Mark], hidden: Array, decisions_s: Iterable[float]) -> None:
        for plot, item in self._overlays:
            plot.removeItem(item)
        self._overlays = []
        shaded = [(m.onset_s, m.end_s, COLOURS[m.kind], m.kind == STRETCH) for m in marks]
        for start, end, colour, is_faint in [
            *shaded,
            *((a, b, theme.LINE, False) for a, b in hidden),
        ]:
            for plot in (self._context,) if is_faint else (self._context, self._raw, self._band):
                region = _region(colour, 40 if is_faint else 80, None, False)
                region.setRegion((start, end))
                self._overlays.append((plot, region))
        dashed = pg.mkPen(theme.RIPPLE, style=Qt.PenStyle.DashLine)
        self._overlays += [(self._band, pg.InfiniteLine(t, pen=dashed)) for t in decisions_s]
        for plot, item in self._overlays:
            item.setZValue(-10)
            plot.addItem(item, ignoreBounds=True)


def _on_click(box: Any, clicked: Callable[[float], None], event: Any) -> None:
    clicked(box.mapSceneToView(event.scenePos()).x())


def _region(colour: str, alpha: int, edge: str | None, movable: bool) -> Any:
    brush = f"{colour}{alpha:02x}"
    return pg.LinearRegionItem(brush=brush, hoverBrush=brush, pen=pg.mkPen(edge), movable=movable)


def _middle(trace: Array) -> float:
    known = trace[np.isfinite(trace)]
    return float(known.max() + known.min()) / 2 if len(known) else 0.0


def _reach(trace: Array) -> float:
    return 1.05 * float(np.abs(trace[np.isfinite(trace)]).max(initial=1e-3))
