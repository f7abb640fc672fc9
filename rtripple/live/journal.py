"""Stamps a live run's events, logs them, and keeps the newest for whoever watches."""

from collections import deque
from collections.abc import Sequence
from itertools import islice

from rtripple.config.trigger import TriggerConfig
from rtripple.events import Event
from rtripple.runlog.live import LiveLog
from rtripple.runlog.records import event_line
from rtripple.runlog.tally import Tally
from rtripple.system import monotonic

_KEPT = 5000
_TOLD = (
    *("armed", "disarmed", "hold", "fault", "warning"),
    *("calibrated", "channel", "mains", "unsent"),
)


class Journal:
    """`news` holds the events that an operator should read; its reader empties it."""

    def __init__(self, log: LiveLog, rate: float, trigger: TriggerConfig) -> None:
        self.tally = Tally(rate, trigger)
        self.count = 0
        self.news: deque[Event] = deque(maxlen=50)
        self.origin = 0.0  # the source's time of sample 0, going by the newest chunk
        self._log, self._period = log, 1 / rate
        self._lines: deque[bytes] = deque(maxlen=_KEPT)
        self._unsorted: list[Event] = []

    def write(self, events: Sequence[Event]) -> bool:
        """Return whether the events are now safe from a kill of this process."""
        now, origin, period = monotonic(), self.origin, self._period
        lines = [event_line(event, origin + event.sample * period, now) for event in events]
        safe = self._log.write(b"".join(lines))
        self._lines += lines
        self.count += len(lines)
        self._unsorted += events
        return safe

    def catch_up(self) -> None:
        """Do the bookkeeping that a trigger should not wait for."""
        if self._unsorted:
            self.tally.add(self._unsorted)
            self.news += [event for event in self._unsorted if event.kind in _TOLD]
            self._unsorted.clear()

    def lines_after(self, count: int, most: int) -> tuple[list[bytes], int]:
        """Up to `most` log lines that follow the first `count`, and the count that they reach."""
        behind = min(max(self.count - count, 0), len(self._lines))
        lines = list(islice(reversed(self._lines), max(behind - most, 0), behind))[::-1]
        return lines, self.count - behind + len(lines)
