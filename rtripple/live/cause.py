"""Keeps the signal behind the guard's last hold or alarm, for an operator to look at."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rtripple.engine import Engine
from rtripple.events import NEVER, Event
from rtripple.guard.holds import MESSAGES

# A hold comes about a second into its cause, so the stretch is taken again when more has been seen.
_AGAIN_S = 2.0


class LastCause:
    """`renew` must be called when the engine's position has reached `due`."""

    def __init__(self, engine: Engine) -> None:
        self.described: dict[str, Any] | None = None  # as docs/reference/protocol.md lists it
        self.microvolts = np.empty(0, np.float32)
        self.due = NEVER
        self._engine = engine
        self._is_pinned = False  # an alarm stays on show until the run is armed again

    def note(self, events: Sequence[Event]) -> None:
        for event in events:
            is_alarm = event.kind == "warning" and event.reason in MESSAGES
            if event.kind == "armed":
                self._is_pinned = False
            elif is_alarm or (event.kind == "hold" and not self._is_pinned):
                self._is_pinned = is_alarm
                self.described = {
                    "kind": "alarm" if is_alarm else "hold",
                    "channel": event.channel,
                    "reason": event.reason,
                    "message": event.value,
                    "sample": event.sample,
                }
                self.renew()
                self.due = event.sample + round(_AGAIN_S * self._engine.rate)

    def renew(self) -> None:
        assert self.described is not None
        self.microvolts, rate = self._engine.watched_signal(self.described["channel"])
        self.described |= {"rate": rate, "newest": self._engine.position - 1}
        self.due = NEVER
