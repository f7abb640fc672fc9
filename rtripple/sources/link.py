"""Whether a source's samples are coming, as a state machine. It reads no clock or socket."""

from enum import Enum, auto

_OWN_STALL_S = 0.1


class Link(Enum):
    """The next block that arrives brings any of these back to FLOWING."""

    FLOWING = auto()
    NEW_CLOCK = auto()  # its stamps will not follow on from the last; so it is at the start
    SILENT = auto()  # lost, and if it comes back, its stamps or counter will tell of any gap
    RESTARTED = auto()  # lost, and only the host's clock can tell for how long


class Change(Enum):
    SILENCE = auto()
    CLOCK_RESET = auto()
    SENDER_ENDED = auto()


LOST = (Link.SILENT, Link.RESTARTED)
NEEDS_CLOCK = (Link.NEW_CLOCK, Link.RESTARTED)
# A pair that is not listed leads to RESTARTED.
_TRANSITIONS = {
    (Link.FLOWING, Change.SILENCE): Link.SILENT,
    (Link.SILENT, Change.SILENCE): Link.SILENT,
    (Link.FLOWING, Change.CLOCK_RESET): Link.NEW_CLOCK,
    (Link.NEW_CLOCK, Change.CLOCK_RESET): Link.NEW_CLOCK,
}


def after(link: Link, change: Change) -> Link:
    return _TRANSITIONS.get((link, change), Link.RESTARTED)


class SilenceTimer:
    """Times are the host's, in seconds. The source sets `last_block_at` and `checked_at`."""

    def __init__(self, limit_s: float, first_limit_s: float, now: float) -> None:
        self.limit_s, self._first_limit_s = limit_s, first_limit_s
        self.last_block_at: float | None = None
        self.checked_at = now
        self._not_before = 0.0

    def has_run_out(self, now: float) -> bool:
        was_stalled, self.checked_at = now - self.checked_at > _OWN_STALL_S, now
        if self.last_block_at is None:
            self.last_block_at = now + self._first_limit_s - self.limit_s
        due = self.last_block_at + self.limit_s
        if now <= due:
            return False
        # After a stall of this process, its receiving threads need a moment to find the backlog.
        if was_stalled and self._not_before < due:
            self._not_before = now + _OWN_STALL_S
        return now >= self._not_before
