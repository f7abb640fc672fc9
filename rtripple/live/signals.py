"""Makes Ctrl-C, SIGTERM and a closed terminal end a run, at whatever stage it is."""

import _thread
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rtripple.system import ending_signals

_RETRY_S = 0.05


@contextmanager
def interruptible() -> Iterator[None]:
    """Each signal raises KeyboardInterrupt, even if it strikes where Python ignores exceptions.

    The compiler spends much of a run's start in such places: callbacks from C, and finalisers.
    """
    asked, usual_hook = [], sys.unraisablehook

    def interrupt(number: int, _: object) -> None:
        asked.append(number)
        raise KeyboardInterrupt

    def retry(ignored: Any) -> None:
        if not asked:
            usual_hook(ignored)
        elif isinstance(ignored.exc_value, KeyboardInterrupt):
            timer = threading.Timer(_RETRY_S, _thread.interrupt_main)
            timer.daemon = True
            timer.start()

    for number in ending_signals():
        signal.signal(number, interrupt)
    sys.unraisablehook = retry
    try:
        yield
    finally:
        if asked:  # any other error is only the interruption's wake
            _handle(ending_signals(), lambda: None)
            raise KeyboardInterrupt
        sys.unraisablehook = usual_hook


def stop_on_signals(stop: Callable[[], None]) -> None:
    _handle(ending_signals(), stop)


def _handle(numbers: list[signal.Signals], action: Callable[[], None]) -> None:
    for number in numbers:
        signal.signal(number, lambda *_: action())
