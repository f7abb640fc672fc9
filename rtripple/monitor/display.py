"""Starts Qt, or says in one line why it cannot."""

import os
import signal
import sys
from typing import Any

from rtripple.errors import RtrippleError
from rtripple.extras import require
from rtripple.system import has_display

_ADVICE = "Open it on a desktop, or use `rtripple control status`."


def open_display(what: str = "The monitor", advice: str = _ADVICE) -> Any:
    """Return the QApplication. Call this before importing any module that draws."""
    if not has_display():
        raise RtrippleError(f"{what} needs a display, and DISPLAY is not set. {advice}")
    try:
        # In this order, so that pyqtgraph takes PySide6 where there are several bindings.
        core, widgets, _ = (
            require(module, "monitor", what)
            for module in ("PySide6.QtCore", "PySide6.QtWidgets", "pyqtgraph")
        )
    except ImportError as error:
        raise RtrippleError(
            f"{what} cannot load Qt: {error}. Install the system library that it names."
        ) from error
    return widgets.QApplication.instance() or _start(core, widgets, what, advice)


def _start(core: Any, widgets: Any, what: str, advice: str) -> Any:
    said: list[str] = []

    def heed(kind: Any, _: Any, message: str) -> None:
        said.append(" ".join(message.split()).rstrip("."))
        if kind == core.QtMsgType.QtFatalMsg:  # Qt aborts as soon as this returns
            line = f"Error: {what} cannot open the display ({said[0]}). {advice}"
            print(line, file=sys.stderr, flush=True)
            os._exit(1)

    core.qInstallMessageHandler(heed)
    try:
        return widgets.QApplication(["rtripple"])
    finally:
        core.qInstallMessageHandler(None)


def show_until_closed(application: Any, window: Any) -> int:
    """Return the exit status."""

    def fail(*error: Any) -> None:
        """Qt would carry on, with a window that looks alive and is not."""
        sys.__excepthook__(*error)
        application.exit(1)

    sys.excepthook = fail
    signal.signal(signal.SIGINT, lambda *_: application.quit())
    window.show()
    status: int = application.exec()
    window.close()
    return status
