"""Triggers as calls of a Python function."""

import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from rtripple.errors import RtrippleError
from rtripple.outputs.base import Output, Trigger
from rtripple.system import monotonic

_MOST_WAITING = 100
_BROKEN_S = 1.0


class CallbackOutput(Output):
    """Calls a function with each trigger, on a thread of its own.

    A trigger that expires while an earlier call is still going on is dropped. That, like an
    exception in the function, disarms the run.

    Parameters
    ----------
    function
        Takes a `Trigger`. Long computations in Python also slow detection, since they hold the
        interpreter lock; put those in another process.
    """

    def __init__(self, function: Callable[[Trigger], object]) -> None:
        self.name = f"callback {getattr(function, '__name__', type(function).__name__)}"
        self._function = function
        self._waiting: deque[Trigger] = deque()
        self._ready = threading.Semaphore(0)
        self._closing = False
        self._problem: str | None = None
        self._broken_until = 0.0
        self._thread = threading.Thread(target=self._work, name=self.name, daemon=True)
        self._thread.start()

    def send(self, trigger: Trigger) -> None:
        if len(self._waiting) >= _MOST_WAITING:
            raise RtrippleError(f"{self.name} has not returned from an earlier trigger.")
        self._waiting.append(trigger)
        self._ready.release()

    def check(self) -> None:
        if (problem := self._problem) is not None:
            if monotonic() > self._broken_until:
                self._problem = None  # so that an operator can arm again
            raise RtrippleError(f"{self.name} {problem}.")
        if self._waiting:
            with suppress(IndexError):  # the other thread may just have taken it
                if monotonic() > self._waiting[0].expires:
                    raise RtrippleError(f"{self.name} has not returned from an earlier trigger.")

    def close(self) -> None:
        self._closing = True
        self._ready.release()
        self._thread.join(0.2)

    def _work(self) -> None:
        while self._ready.acquire() and not self._closing:
            trigger = self._waiting.popleft()
            if monotonic() > trigger.expires:
                self._fail(f"missed trigger {trigger.id}, which expired before it could be called")
                continue
            try:
                self._function(trigger)
            except BaseException as error:  # even SystemExit would only end this thread, unseen
                self._fail(f"raised {error!r}")

    def _fail(self, problem: str) -> None:
        self._broken_until = monotonic() + _BROKEN_S
        self._problem = problem
