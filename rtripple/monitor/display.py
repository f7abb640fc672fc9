"""Starts Qt, or says in one line why it cannot."""

import os
import sys
from typing import Any

from rtripple.errors import RtrippleError
from rtripple.extras import require
from rtripple.system import has_display

_ADVICE = "Open it on a desktop, or use `rtripple control status`."


def open_display() -> Any:
    """Return the QApplication. Call this before importing any module that draws."""
    if not has_display():
        raise RtrippleError(f"The monitor needs a display, and DISPLAY is not set. {_ADVICE}")
    try:
        # In this order, so that pyqtgraph takes PySide6 where there are several bindings.
        core, widgets, _ = (
            require(module, "monitor", "The monitor")
            for module in ("PySide6.QtCore", "PySide6.QtWidgets", "pyqtgraph")
        )
    except ImportError as error:
        raise RtrippleError(
            f"The monitor cannot load Qt: {error}. Install the system library that it names."
        ) from error
    return widgets.QApplication.instance() or _start(core, widgets)


def _start(core: Any, widgets: Any) -> Any:
    said: list[str] = []

    def heed(kind: Any, _: Any, message: str) -> None:
        said.append(" ".join(message.split()).rstrip("."))
        if kind == core.QtMsgType.QtFatalMsg:  # Qt aborts as soon as this returns
            line = f"Error: The monitor cannot open the display ({said[0]}). {_ADVICE}"
            print(line, file=sys.stderr, flush=True)
            os._exit(1)

    core.qInstallMessageHandler(heed)
    try:
        return widgets.QApplication(["rtripple"])
    finally:
        core.qInstallMessageHandler(None)
