"""The last check before the outputs: the lockout and the caps, by the host's clock.

It shares no code or state with the engine, whose limits count samples. So it holds whatever the
engine says, and however fast the samples come.
"""

import math
import time
from collections import deque
from collections.abc import Sequence

from rtripple.config.trigger import TriggerConfig
from rtripple.system import monotonic

_SLEEP_S = 1.0


class LastCheck:
    def __init__(self, config: TriggerConfig) -> None:
        self._interval_s = (config.train_ms + config.lockout_ms) / 1000
        self._max_per_min, self._left = config.max_per_min, config.max_per_run
        self._sent_at = deque([-math.inf], maxlen=config.max_per_min)
        self._wall_lead = time.time() - monotonic()

    def objection(self, now: float) -> str | None:
        if self.has_slept():
            return "slept"
        if self._left < 1:
            return "run-cap"
        if now - self._sent_at[-1] < self._interval_s:
            return "lockout"
        if len(self._sent_at) == self._max_per_min and now - self._sent_at[0] <= 60:
            return "minute-cap"
        return None

    def count(self, now: float) -> None:
        self._left -= 1
        self._sent_at.append(now)

    def go_on_from(self, total: int, latest: Sequence[float]) -> None:
        """Take over an interrupted run's count, and the times of its latest triggers."""
        self._left -= total
        self._sent_at += latest

    def has_slept(self) -> bool:
        """While a computer sleeps, its monotonic clock may stand still. Its wall clock does not."""
        return time.time() - monotonic() - self._wall_lead > _SLEEP_S

    def wake(self) -> None:
        self._wall_lead = time.time() - monotonic()
