"""The contact and the stretch behind the last hold or alarm, and what can be done about it."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QComboBox, QWidget

from rtripple.monitor import theme
from rtripple.monitor.controls import Controls
from rtripple.monitor.knowledge import Knowledge
from rtripple.monitor.plots import plain_plot
from rtripple.monitor.polling import Cause
from rtripple.monitor.summary import clock_words
from rtripple.text import printable

_HEIGHT = 150  # pixels


class CauseView(QWidget):
    """It takes no room until there is a cause, or a contact that is left out."""

    def __init__(self, controls: Controls) -> None:
        super().__init__()
        self.title = theme.label(style=f"color: {theme.WORRY}; font-weight: bold;", elastic=True)
        self.leave_out_button = theme.button("Leave out…", self._leave_out)
        self.left_out = QComboBox()
        self.take_back_button = theme.button("Take back", self._take_back)
        self._controls = controls
        self._shown: Cause | None = None
        self._plot = plain_plot("", "µV")
        self._plot.addLine(x=0, pen=pg.mkPen(theme.WORRY, width=2, style=Qt.PenStyle.DashLine))
        self.curve = self._plot.plot(pen=theme.RAW)
        heading = theme.row(
            (self.title, 1), self.leave_out_button, self.left_out, self.take_back_button
        )
        self.setLayout(theme.column(heading, (self._plot, 1)))
        self.setFixedHeight(_HEIGHT)
        self.hide()

    def present(self, known: Knowledge, *, connected: bool) -> None:
        cause, left_out = known.cause, known.status.get("left_out", [])
        self.setVisible(bool(cause or left_out))
        if left_out != [self.left_out.itemData(i) for i in range(self.left_out.count())]:
            self.left_out.clear()
            for name in left_out:
                self.left_out.addItem(printable(name), name)
        self.left_out.setVisible(bool(left_out))
        self.take_back_button.setVisible(bool(left_out))
        self.take_back_button.setEnabled(connected)
        is_watched = cause is not None and cause.described["channel"] not in left_out
        self.leave_out_button.setEnabled(connected and is_watched)
        if cause is not self._shown:
            self._shown = cause
            self._draw(cause, known)

    def _draw(self, cause: Cause | None, known: Knowledge) -> None:
        if cause is None:
            self.title.setText("")
            self.curve.clear()
            return
        told, status = cause.described, known.status
        what = "Alarm" if told["kind"] == "alarm" else "Last hold"
        when = clock_words(status, told["sample"])
        self.title.setText(printable(f"{what}: {told['channel']} at {when}. {told['message']}."))
        newest_s = (told["newest"] - told["sample"]) / status["rate"]
        seconds = newest_s - np.arange(len(cause.microvolts))[::-1] / told["rate"]
        self.curve.setData(seconds, cause.microvolts)

    def _leave_out(self) -> None:
        if self._shown:
            self._controls.ask_to_leave_out(self._shown.described["channel"])

    def _take_back(self) -> None:
        self._controls.take_back(self.left_out.currentData())
