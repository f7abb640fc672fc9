"""What a patient may still be given, going by the ledger that all of their runs share."""

import math
from bisect import bisect_right
from contextlib import suppress

from rtripple.config import Config
from rtripple.engine import Engine
from rtripple.events import Event
from rtripple.live.ledger import DAY_S, Ledger, LedgerBusyError, LedgerEntry
from rtripple.system import uptime

_MINUTE_S = 60.0
_LOCK_WAIT_S = 0.05  # on a trigger's path; another run needs the lock for one write
_LATEST_S = 1.0  # the most by which a trigger may follow its entry, whatever `max_age_ms` is


def max_per_day(config: Config) -> int:
    return (config.ledger and config.ledger.max_per_day) or config.trigger.max_per_run


def why_rehearsal(config: Config, is_playback: bool, has_outputs: bool) -> str | None:
    """Why this run can stimulate nobody, and so spends nothing. None if it can."""
    if config.trigger.mode != "live":
        return f"is in {config.trigger.mode} mode"
    if is_playback:
        return "reads a playback"
    return None if has_outputs else "has no outputs"


class Allowance:
    """`spend` is the guard. `tell` keeps the engine informed, so that it seldom asks in vain.

    `run` names this run in the ledger. Trouble with the file is an RtrippleError.
    """

    def __init__(self, ledger: Ledger, config: Config, run: str) -> None:
        trigger = config.trigger
        self.ledger, self._run = ledger, run
        self._max_per_day, self._max_per_min = max_per_day(config), trigger.max_per_min
        self._busy_s = (trigger.train_ms + trigger.lockout_ms) / 1000
        # An entry is dated before it is written, so its trigger may leave up to this much later.
        self._slack_s = min(trigger.max_age_ms / 1000, _LATEST_S)
        self._others_until = -math.inf
        self._entries_seen = 0
        self._told_until = -math.inf

    @property
    def left(self) -> int:
        entries = self.ledger.entries
        expired = bisect_right(entries, uptime() - DAY_S, key=lambda entry: entry.at)
        return max(self._max_per_day - (len(entries) - expired), 0)

    @property
    def entered(self) -> int:
        """The count of this run's triggers and shams, going by the ledger."""
        return max((e.id for e in self.ledger.entries if e.run == self._run), default=0)

    def spend(self, event: Event) -> str | None:
        """Enter a trigger or sham durably, or else return the reason why it may not be given."""
        with self.ledger.locked(_LOCK_WAIT_S):
            if not self.left:
                return "day-cap"
            if (now := uptime()) < self._free_at():
                return "other-run"
            self.ledger.add(event.kind, self._busy_s, self._run, event.id or 0)
        return "expired" if uptime() - now > self._slack_s else None

    def tell(self, engine: Engine) -> list[Event]:
        """Read what other runs have added. Give the engine an input if it is out of date."""
        if self.ledger.has_changed():
            with suppress(LedgerBusyError), self.ledger.locked(0):
                pass
        left, free_at, now = self.left, self._free_at(), uptime()
        if left == engine.left_today and free_at <= max(self._told_until, now):
            return []
        self._told_until = free_at
        return engine.allow(left, math.ceil(max(free_at - now, 0) * engine.rate))

    def _free_at(self) -> float:
        """When the lockout and the minute's cap allow a trigger, as far as other runs bear on it.

        This run's own triggers are the business of the engine and the last check.
        """
        entries = self.ledger.entries
        if len(entries) != self._entries_seen:
            self._entries_seen = len(entries)
            ends = [self._end_of(entry) for entry in entries[-1:] if not entry.is_own]
            minute = entries[-self._max_per_min :]
            is_full = len(minute) == self._max_per_min and uptime() - minute[0].at < 2 * _MINUTE_S
            if is_full and not all(entry.is_own for entry in minute):
                ends.append(minute[0].at + _MINUTE_S + self._slack_s)
            self._others_until = max([self._others_until, *ends])
        return self._others_until

    def _end_of(self, entry: LedgerEntry) -> float:
        return entry.at + max(entry.busy_s, self._busy_s) + self._slack_s


def allowance_lines(
    config: Config, allowance: Allowance | None, rehearsal: str | None
) -> list[str]:
    """What the operator reads at a run's start and end. `rehearsal` is from `why_rehearsal`."""
    if config.ledger is None or config.trigger.mode == "monitor":
        return []
    patient = config.ledger.patient
    if allowance is None:
        return [f"The run {rehearsal}, so it spends nothing of patient {patient}'s cap."]
    which = "the new ledger" if allowance.ledger.is_new else "the ledger"
    return [
        f"Patient {patient} has {allowance.left} of {max_per_day(config)} triggers and shams left "
        f"for 24 hours, by {which} {allowance.ledger.path}."
    ]
