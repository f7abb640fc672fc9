"""Shows a live run in the terminal, from a thread, so that a blocked terminal delays nothing."""

import contextlib
import math
import shutil
import sys
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING

from rtripple.control.wording import NewsLines, status_line
from rtripple.monitor.blinding import blind_events, blind_status, hides_ripples
from rtripple.system import allow_escapes, monotonic
from rtripple.text import printable

if TYPE_CHECKING:
    from rtripple.live.run import LiveRun

_REDRAW_S = 0.5
_LOGGED_S = 5.0  # between status lines, where the output is not a terminal
_ERASE = "\r\x1b[K"


@contextlib.contextmanager
def showing_status(run: "LiveRun") -> Iterator[None]:
    done = threading.Event()
    thread = threading.Thread(target=_show, args=(run, done), name="status", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join(0.5)


def _show(run: "LiveRun", done: threading.Event) -> None:
    terminal, logged_at, last = sys.stdout.isatty(), -_LOGGED_S, False
    if terminal:
        allow_escapes()
    news_lines = NewsLines()
    while not last:
        last = done.wait(_REDRAW_S)
        text = _ERASE if terminal else ""
        status, news = run.status, run.news()
        if status["blind"]:
            status, news = blind_status(status), blind_events(news, hides_ripples(status))
        told = news_lines.take(news, status["rate"], math.inf if last else monotonic())
        text += "".join(f"{printable(line)}\n" for line in told)
        line = printable(status_line(status))
        if terminal and not last:
            text += line[: shutil.get_terminal_size().columns - 1]
        elif last or monotonic() - logged_at >= _LOGGED_S:
            text, logged_at = f"{text}{line}\n", monotonic()
        encoding = sys.stdout.encoding or "ascii"
        with contextlib.suppress(OSError):  # a closed terminal does not end the run
            sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))
            sys.stdout.flush()
