"""Watches what lies outside the engine: outputs, disk, ledger, sleep and the task's heartbeat."""

from rtripple.errors import RtrippleError
from rtripple.live.loop import Loop
from rtripple.system import monotonic

_OWN_STALL_S = 0.5
_FINDING_S = 10.0  # from the start; a stored baseline arms a run before LSL has found the task
_LEDGER_S = 0.05  # between two looks at what other runs have spent


class Watchdog:
    """Each trouble is a fault when it begins, and stands in the way of arming while it lasts."""

    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self._task = loop.markers.task
        self._troubles: dict[str, str] = {}
        self._ledger_due, self._ledger_trouble = 0.0, ""
        self._checked_at = self._stalled_at = monotonic()
        self._task_due = self._checked_at + _FINDING_S

    def check(self, now: float) -> None:
        away_s, self._checked_at = now - self._checked_at, now
        if away_s > _OWN_STALL_S:
            self._stalled_at = now
        self.heed_end_of_task()
        troubles = {}
        if self._loop.last_check.has_slept():
            self._loop.fault("slept", "The computer has slept, or its clock was set forward.")
        self._loop.last_check.wake()
        for output in self._loop.outputs:
            try:
                output.check()
            except RtrippleError as error:
                troubles["output"] = str(error)
        # After a stall of this process, the writers' reports are still on their way.
        if now - self._stalled_at > _OWN_STALL_S and (disk := self._loop.log.problem(now)):
            troubles[disk[0]] = disk[1]
        if now >= self._ledger_due:
            self._ledger_due, self._ledger_trouble = now + _LEDGER_S, self._follow_ledger()
        if self._ledger_trouble:
            troubles["ledger"] = self._ledger_trouble
        if self._task.is_awaited:  # until it is heard, the loop lets nothing trigger
            if self._loop.engine.armed and now > self._task_due:
                troubles["heartbeat"] = "No heartbeat has come from the task."
        elif self._is_task_silent(now):
            troubles["heartbeat"] = "The task's heartbeat has stopped."
            if away_s > self._task.limit_s / 2:
                troubles["heartbeat"] = (
                    f"This computer held the run up for {1000 * away_s:.0f} ms, so it cannot tell "
                    "whether the task's heartbeat went on."
                )
        for reason, message in troubles.items():
            if reason not in self._troubles or self._loop.engine.armed:
                self._loop.fault(reason, message)
        self._troubles = troubles

    def heed_end_of_task(self) -> None:
        if self._task.is_end_new:
            self._task.is_end_new = False
            self._loop.write(self._loop.engine.end_task())

    def objection_to_arming(self) -> str | None:
        engine = self._loop.engine
        if engine.config.trigger.mode == "monitor":
            return 'This run only monitors. Start one with trigger.mode = "sham" or "live".'
        if self._loop.source_lost:
            return "The signal is lost."
        if engine.calibrated and self._is_task_silent(monotonic()):
            ended = "has ended, and " if self._task.has_ended else ""
            return f"The task {ended}sends no heartbeat."
        return next(iter(self._troubles.values()), None)

    def _follow_ledger(self) -> str:
        """Return what is wrong with it, if anything."""
        loop, allowance = self._loop, self._loop.allowance
        if allowance is None:
            return ""
        try:
            loop.write(allowance.tell(loop.engine))
        except RtrippleError as error:
            return str(error)
        while allowance.ledger.remarks:
            loop.warn("ledger", allowance.ledger.remarks.pop(0))
        return ""

    def _is_task_silent(self, now: float) -> bool:
        return self._task.is_watched and not self._task.is_alive(now)
