"""Makes Ctrl-C and SIGTERM end a run, at whatever stage it is."""

import _thread
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_ENDING = (signal.SIGINT, signal.SIGTERM)
_RETRY_S = 0.05


@contextmanager
def interruptible() -> Iterator[None]:
    """Either signal raises KeyboardInterrupt, even if it strikes where Python ignores exceptions.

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

    for number in _ENDING:
        signal.signal(number, interrupt)
    sys.unraisablehook = retry
    try:
        yield
    finally:
        if asked:  # any other error is only the interruption's wake
            _handle([*_ENDING], lambda: None)
            raise KeyboardInterrupt
        sys.unraisablehook = usual_hook


def stop_on_signals(stop: Callable[[], None]) -> None:
    hangup = getattr(signal, "SIGHUP", None)
    heeded = hangup and signal.getsignal(hangup) != signal.SIG_IGN  # not under nohup
    _handle([*_ENDING, hangup] if hangup and heeded else [*_ENDING], stop)


def _handle(numbers: list[signal.Signals], action: Callable[[], None]) -> None:
    for number in numbers:
        signal.signal(number, lambda *_: action())
