"""How far a stored run had got, going by its log."""

from collections import deque
from dataclasses import replace
from datetime import datetime

from rtripple.events import Event
from rtripple.policy.standing import RunStanding
from rtripple.runlog.folder import Run
from rtripple.runlog.inputs import KILLED, is_resume
from rtripple.runlog.records import to_event
from rtripple.runlog.tally import Tally

# Every other command changes a setting, which a resumed run must have too.
_PASSING_COMMANDS = ("arm", "disarm", "end-task", "recalibrate", "note")
_DECIDED_ON_A_SAMPLE = ("ripple", "rejected", "verdict", "trigger", "sham", "calibrated")


class Progress:
    """Reads the log once.

    Attributes
    ----------
    parts, ending
        How often the run has been started, and how it last ended.
    position, missing
        How far the log shows that the timeline got, and the samples of that which lie in gaps.
    settings
        The commands that changed a setting, in order.
    is_recalibrating, was_recalibrated
        Whether it was without a baseline at its end, or at any time, by an operator's command.
    has_signal
        Whether its samples were still being stored.
    awaited
        By their ids, the `sent` events of triggers whose pulses were still to be confirmed.
    """

    def __init__(self, run: Run) -> None:
        trigger = run.config.trigger
        self.tally = Tally(run.rate, trigger)
        self.parts, self.ending = 1, KILLED
        self.position = self.missing = 0
        self.disarmed_because: str | None = None
        self.settings: list[Event] = []
        self.is_recalibrating = self.was_recalibrated = False
        self.has_signal = run.config.log.signal
        self.awaited: dict[int | None, Event] = {}
        self._standing, self._assigns_windows = RunStanding(), trigger.sham_by == "window"
        self._logs_assignments = self._assigns_windows or bool(trigger.arms)
        self._latest_triggers: deque[int] = deque(maxlen=trigger.max_per_min)
        self._rate, self._unix_lead = run.rate, run.header["unix_minus_host_time"]
        self._origin = datetime.fromisoformat(run.header["started"]).timestamp()  # of sample 0
        for record in run.records():
            event = to_event(record)
            self._take(event)
            self.tally.add([event])
            origin = record["host_time"] + self._unix_lead - self.position / self._rate
            # Other events may be logged long after the newest sample, while the signal is lost.
            is_prompt = event.kind in (*_DECIDED_ON_A_SAMPLE, "gap")
            self._origin = origin if is_prompt else min(origin, self._origin)

    def standing(self, entered: int = 0) -> RunStanding:
        """`entered` is the ledger's count, which is ahead of a log that a power cut shortened."""
        own = self._standing
        unlogged = max(entered - own.triggers, 0)
        latest = [*self._latest_triggers, *[self.position] * unlogged]
        return replace(
            own,
            triggers=own.triggers + unlogged,
            latest_triggers=latest[-(self._latest_triggers.maxlen or 1) :],
            assignments=own.assignments + (0 if self._assigns_windows else unlogged),
        )

    def samples_since(self, position: int, unix_time: float) -> int:
        """How many samples the amplifier has taken between `position` and a later time."""
        return max(round((unix_time - self._origin) * self._rate) - position, 0)

    def _take(self, event: Event) -> None:
        standing, kind = self._standing, event.kind
        self.position = max(self.position, event.sample + (kind in _DECIDED_ON_A_SAMPLE))
        if kind in ("trigger", "sham", "withheld") and (arm := event.details.get("arm")):
            standing.outcomes[arm] = standing.outcomes.get(arm, 0) + 1
        if is_resume(event):
            self._standing = RunStanding(
                triggers=event.details["triggers"],
                assignments=event.details["assignments"],
                outcomes=standing.outcomes,
                detections=event.details["detections"],
            )
            self._unix_lead = event.details["unix_minus_host_time"]
            self._latest_triggers.clear()
            self._latest_triggers += event.details["latest_triggers"]
            self.parts, self.ending, self.settings = self.parts + 1, KILLED, []
        elif kind in ("trigger", "sham"):
            standing.triggers += 1
            standing.assignments += not self._logs_assignments
            self._latest_triggers.append(event.sample)
        elif kind == "sent":
            self.awaited[event.id] = event
        elif kind in ("delivered", "unconfirmed"):
            self.awaited.pop(event.id, None)
        elif kind == "assigned":
            standing.assignments += 1
        elif kind in ("ripple", "rejected"):
            standing.detections = event.id or 0
        elif kind in ("armed", "disarmed"):
            standing.armed, self.disarmed_because = kind == "armed", event.reason
        elif kind in ("hold", "released"):
            standing.held = kind == "hold"
        elif kind == "window":
            self._note_window(event)
        elif kind == "gap":
            self.missing += event.length or 0
            self.position += event.length or 0
        elif kind == "calibrated" or (kind, event.reason) == ("command", "recalibrate"):
            self.is_recalibrating = kind == "command"
            self.was_recalibrated |= self.is_recalibrating
        elif kind == "command" and event.reason not in _PASSING_COMMANDS:
            self.settings.append(event)
        elif (kind, event.reason) == ("fault", "signal-ended"):
            self.has_signal = False
        elif kind == "end":
            self.ending = event.reason or ""

    def _note_window(self, event: Event) -> None:
        """A window that closes may be named by its closing marker, so the oldest stands for it."""
        windows, text = self._standing.windows, event.value or ""
        if event.reason == "opened":
            windows.append(text)
        elif windows:
            windows.remove(text if text in windows else windows[0])
