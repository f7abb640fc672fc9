"""The hot path: one chunk in, through the engine, and its triggers out."""

from collections.abc import Sequence
from typing import NamedTuple

from rtripple.engine import Engine
from rtripple.errors import RtrippleError
from rtripple.events import Event
from rtripple.limits import QUIET_S
from rtripple.live.allowance import Allowance
from rtripple.live.cause import LastCause
from rtripple.live.confirmation import Confirmation
from rtripple.live.journal import Journal
from rtripple.live.last_check import LastCheck
from rtripple.live.markers import MarkerAligner
from rtripple.live.timing import BlockTiming
from rtripple.outputs.base import Output, Trigger
from rtripple.policy.standing import RunStanding
from rtripple.runlog.live import LiveLog
from rtripple.sources.base import Chunk, Notice, PlacedMarker
from rtripple.system import monotonic

_LATE_WARNING_S = 5.0  # the least time between two warnings of late data
_LATE_HINDRANCE_S = 0.5  # the status shows lateness this long, so that a person can read it


class _Failure(NamedTuple):
    """Why a trigger could not be sent. It is logged as a fault."""

    reason: str
    message: str


class Loop:
    """Whatever changes the engine's state goes through here, and so into the log."""

    def __init__(
        self,
        engine: Engine,
        log: LiveLog,
        markers: MarkerAligner,
        outputs: Sequence[Output],
        playback: bool,
        allowance: Allowance | None,
        confirmation: Confirmation | None = None,
    ) -> None:
        self.engine, self.log, self.markers, self.outputs = engine, log, markers, outputs
        self.journal = Journal(log, engine.rate, engine.config.trigger)
        self.timing = BlockTiming(engine.rate)
        self.cause = LastCause(engine)
        self.source_lost = False
        self.lost_at = 0.0
        self.last_latency_ms: float | None = None
        self.playback, self.allowance = playback, allowance
        self.confirmation = confirmation
        self.last_check = LastCheck(engine.config.trigger)
        self._arm_values = {arm.name: arm.value for arm in engine.config.trigger.arms}
        self._period = 1 / engine.rate
        self._spacing = 0.0 if playback else self._period  # a playback's block is all equally old
        self._hindrance, self._hindered_until = "", 0.0
        self._max_age = engine.config.trigger.max_age_ms / 1000
        self._late_warning_due = self._pulse_fault_due = 0.0
        self._attended_at = monotonic()
        self._stall = (0.0, 0.0)  # the start and end of the last time that the runner was held up

    def take(self, chunk: Chunk) -> None:
        samples, missing, source_time, acquired, received, is_on_pace = chunk
        engine, count = self.engine, len(samples)
        first = engine.position + missing
        self.journal.origin = source_time - (first + count - 1) * self._period
        if missing:
            self.gap(missing)
        if self.markers.waiting:
            self.mark(self.markers.place(received))
        if self.markers.channels:
            self.mark(self.markers.in_signal(samples, first))
        if self.confirmation:  # before the engine, so that a fault stops this block's trigger
            self.confirm(self.confirmation.search(samples, first))
        # How many samples before the newest are young enough to trigger. Below 0, not even it is.
        fresh = (self._max_age - monotonic() + acquired) * engine.rate
        if self.playback or not is_on_pace:
            fresh = count if is_on_pace and fresh >= 0 else -1
        usable = -1 if self.markers.task.is_awaited else fresh
        stale = engine.stale(count - max(int(usable + 1), 0)) if usable < count - 1 else None
        self.log.record(samples)
        if events := engine.process(samples):
            self.log.hand_over_signal()
            # Staleness is logged only where it changed something; replay needs no more.
            if stale and any(event.reason == "stale" for event in events):
                events = stale + events
            self._act(events, chunk, first + count - 1)
            self.cause.note(events)
            if self.confirmation:
                self.confirmation.note(events)
        if engine.position >= self.cause.due:
            self.cause.renew()
        now = monotonic()
        self.log.hand_over_if_due(now)
        self.timing.blocks.extend((count, received - acquired, now - received))
        if fresh < 0:
            self._note_lateness(now, now - acquired if is_on_pace else None)

    def attend(self, now: float) -> None:
        """The runner has finished with the source. A stall's backlog may come some reads later."""
        if now - self._attended_at > self._max_age / 2:
            self._stall = (self._attended_at, now)
        self._attended_at = now

    @property
    def hindrance(self) -> str | None:
        """What keeps the newest samples from triggering, if anything does."""
        if self.markers.task.is_awaited:
            return "the task's heartbeat has not come yet"
        return self._hindrance if monotonic() < self._hindered_until else None

    def write(self, events: Sequence[Event]) -> None:
        if events:
            self.log.hand_over_signal()
            self.journal.write(events)
            self.cause.note(events)

    def count_earlier(self, earlier: RunStanding, now: float) -> None:
        """Tell the last check of a resumed run's triggers. The next sample is that of `now`."""
        origin = 0.0 if self.playback else now - self.engine.position * self._period
        latest = [origin + sample * self._period for sample in earlier.latest_triggers]
        self.last_check.go_on_from(earlier.triggers, latest)

    def mark(self, markers: Sequence[PlacedMarker]) -> None:
        for text, sample in markers:
            if self.confirmation and self.confirmation.owns(text):
                self.confirm(self.confirmation.marker(text, sample, self.engine.position))
            else:
                self.write(self.engine.mark(text, sample, placed=sample is not None))

    def gap(self, missing: int) -> None:
        if self.confirmation:
            self.confirmation.gap(self.engine.position)
        self.write(self.engine.gap(missing))

    def confirm(self, events: Sequence[Event]) -> None:
        """Log what the wire showed. A loose one's faults are spaced out while nothing can fire."""
        for event in events:
            if event.kind != "fault":
                self.write([event])
            elif monotonic() >= self._pulse_fault_due or self._may_trigger():
                self._pulse_fault_due = monotonic() + QUIET_S
                self.fault(event.reason or "", event.value or "")

    def warn(self, reason: str, message: str) -> None:
        self.write([Event("warning", self.engine.position, reason=reason, value=message)])

    def fault(self, reason: str, message: str) -> None:
        self.write(self.engine.fault(reason, message))

    def handle_notices(self, notices: list[Notice]) -> None:
        """Log and act on the notices, and empty the list."""
        for notice in notices:
            if notice.reason in ("source-lost", "source-back"):
                self.source_lost, self.lost_at = notice.reason == "source-lost", monotonic()
            if notice.fault:
                self.fault(notice.reason, notice.message)
            else:
                self.warn(notice.reason, notice.message)
            if notice.seam:
                self.gap(0)
        notices.clear()

    def _act(self, events: list[Event], chunk: Chunk, newest: int) -> None:
        """Log first: a trigger that the log might not hold is not sent."""
        failure = None
        if not self.journal.write(events):
            failure = _Failure("disk-slow", "The log is behind, so a trigger was not sent.")
        for event in events:
            # A sham that is entered in a ledger meets every check that a trigger does.
            if event.kind == "sham" and self.allowance is None:
                if not self.last_check.objection(self._limit_time(event)):
                    self.last_check.count(self._limit_time(event))
                continue
            if event.kind not in ("trigger", "sham"):
                continue
            time = chunk.acquired - (newest - event.sample) * self._spacing
            value = self._arm_values.get(event.details.get("arm", ""))
            trigger = Trigger(
                event.id or 0, event.sample, event.channel or "", time, time + self._max_age, value
            )
            if failure or monotonic() > trigger.expires:
                self._note_unsent(event, failure.reason if failure else "expired")
            elif not self.engine.armed:  # by something later in the same chunk
                self._note_unsent(event, "disarmed")
            elif objection := self.last_check.objection(self._limit_time(event)):
                self._note_unsent(event, objection)
            elif self.allowance and (refusal := self._spend(self.allowance, event, trigger)):
                self._note_unsent(event, refusal)
            elif event.kind == "sham":
                self.last_check.count(self._limit_time(event))
            else:
                failure = self._send(trigger)
                self.last_check.count(self._limit_time(event))
                if failure:
                    self._note_unsent(event, failure.reason)
                else:
                    self._note_sent(event, time, chunk.received)
            if failure and self.engine.armed:
                self.fault(failure.reason, failure.message)

    def _spend(self, allowance: Allowance, event: Event, trigger: Trigger) -> str | None:
        """Enter the trigger or sham in the ledger. Return why it cannot be given, if it cannot."""
        try:
            refusal = allowance.spend(event)
        except RtrippleError as error:
            self.fault("ledger", str(error))
            return "ledger"
        return refusal or ("expired" if monotonic() > trigger.expires else None)

    def _may_trigger(self) -> bool:
        return self.engine.armed or self.engine.status()["arm_requested"]

    def _limit_time(self, event: Event) -> float:
        """A playback drives no hardware, so its limits go by the recording's own time."""
        return event.sample * self._period * (1 + 1e-9) if self.playback else monotonic()

    def _note_lateness(self, now: float, age_s: float | None) -> None:
        self._hindered_until = now + _LATE_HINDRANCE_S
        if age_s is None:
            self._hindrance = "the stream's pace is not yet verified"
            return
        age = f"{1000 * age_s:.0f} ms old, past trigger.max_age_ms"
        self._hindrance = f"samples are {age}"
        if self.engine.calibrated and now >= self._late_warning_due:
            self._late_warning_due = now + _LATE_WARNING_S
            cause = "They were held up before they reached the run."
            start, end = self._stall
            away_s = max(now - self._attended_at, end - max(start, now - age_s))
            if away_s > age_s / 2:
                cause = f"This computer held the run up for {1000 * away_s:.0f} ms."
            self.warn("late-data", f"Samples are {age}, and cannot trigger. {cause}")

    def _send(self, trigger: Trigger) -> _Failure | None:
        """Try every output, so that a failed one does not keep a recorder from hearing of it."""
        failure = None
        for output in self.outputs:
            try:
                output.send(trigger)
            except RtrippleError as error:
                failure = _Failure("output", str(error))
        return failure

    def _note_sent(self, event: Event, acquired: float, received: float) -> None:
        now = monotonic()
        self.last_latency_ms = round(1000 * (now - acquired), 4)
        details = {
            "latency_ms": self.last_latency_ms,
            "compute_ms": round(1000 * (now - received), 4),
        }
        self.write([Event("sent", event.sample, event.channel, id=event.id, details=details)])
        if self.confirmation:
            left_at = event.sample + (now - acquired) * self.engine.rate
            self.confirmation.expect(event, max(left_at, self.engine.position))

    def _note_unsent(self, event: Event, reason: str) -> None:
        self.write([Event("unsent", event.sample, event.channel, reason, id=event.id)])
