"""Decides, for each ripple, between a trigger, a sham and withholding."""

import math
import random
from collections import deque
from collections.abc import Collection, Sequence
from typing import NamedTuple

from rtripple.config.trigger import TriggerConfig
from rtripple.events import NEVER, Event
from rtripple.guard.fixed_holds import FixedHolds
from rtripple.guard.weighed_holds import WeighedHolds
from rtripple.limits import QUIET_S
from rtripple.policy.assignment import Arm, Assignment
from rtripple.policy.limits import TriggerLimits
from rtripple.policy.selection import Selection
from rtripple.policy.standing import RunStanding
from rtripple.policy.windows import Windows
from rtripple.policy.yoke import Yoke
from rtripple.rules import NEWEST, RULES

_MOST_OWED = 10  # `away` triggers waiting for a quiet moment
_LONGEST_WAIT_AWAY = 20  # times `away_ms`, after which a named arm gives way to the others
_FAULTS_REPORTED_SPARINGLY = ("marker-flood", "malformed")
_FAULTS_THAT_LOSE_MARKERS = ("source-lost", "markers-lost", *_FAULTS_REPORTED_SPARINGLY)
_HINDRANCES = {
    "window": "no task window is open",
    "window-cap": "the task window has had its triggers",
    "run-cap": "the run's cap is reached",
    "day-cap": "the patient's cap for 24 hours is reached",
    "other-run": "another run has just triggered for this patient",
    "minute-cap": "the minute's cap is reached",
}


class _Waiting(NamedTuple):
    ripple: Event
    arm: Arm


class Policy:
    """Adds its events to `out`. `run_timers` must be called when the timeline reaches `due`.

    A `position` is the next sample to come; a `sample` is one that has been seen. `rules` is that
    of the config, and `markers_in_signal` says that a gap can swallow a marker.
    """

    def __init__(
        self,
        config: TriggerConfig,
        rate: float,
        channels: Sequence[str],
        out: list[Event],
        rules: int = NEWEST,
        markers_in_signal: bool = False,
    ) -> None:
        self._rules = RULES[rules]
        self.selection = Selection(config, rate, channels)
        self.windows = Windows(config.windows, rate, fail_closed=self._rules.windows_fail_closed)
        self.limits = TriggerLimits(config, rate)
        self.armed = False
        self.arm_requested = False
        self.disarmed_because = "not armed yet"
        self.stale_until = 0
        self._config, self._per_ms, self._out = config, rate / 1000, out
        is_weighed = self._rules.guard == "repertoire"
        self._seizure = (WeighedHolds if is_weighed else FixedHolds)(config, rate, out)
        self.counts_spikes = self._seizure.counts_spikes
        self.excused: set[str] = set()  # channels whose spikes and ripples are no sign
        self._markers_in_signal = markers_in_signal
        self._impediment: str | None = None
        self._calibrated = False
        self._assignment = Assignment(config)
        self.has_mixed_timing = self._assignment.has_mixed_timing
        self._window_arm: Arm | None = None
        self._yokes = {arm.name: Yoke(arm, rate) for arm in config.arms if arm.timing == "yoked"}
        # A stream of its own, so that jitter does not change which triggers are shams.
        self._timing_draws = random.Random(2 * (config.seed or 0) + 1)
        self._waiting: deque[_Waiting] = deque()
        self._fire_at = NEVER
        self._owe_again_at = -NEVER
        self._last_ripple = -NEVER

    @property
    def due(self) -> int:
        fire_at = self._fire_at
        for yoke in self._yokes.values():
            fire_at = min(fire_at, yoke.fire_at)
        return min(fire_at + 1, self.windows.due, self._seizure.due)

    def arm(self, position: int) -> None:
        if self._config.mode != "monitor" and not self.armed:
            self.arm_requested = True
            self._arm_if_ready(position)

    def disarm(self, position: int, reason: str) -> None:
        if self.armed or self.arm_requested:
            self.armed = self.arm_requested = False
            self.disarmed_because = reason
            self._out.append(Event("disarmed", position, reason=reason))
        self.cancel_waiting(position, "disarmed")
        self._pace_yokes(position)

    def fault(self, position: int, reason: str) -> None:
        self.disarm(position, reason)
        if reason in _FAULTS_THAT_LOSE_MARKERS:
            self._out += self.windows.fail(position, "markers may have been lost")
        if reason in _FAULTS_REPORTED_SPARINGLY:
            self.windows.stay_shut(position, QUIET_S)  # a further loss would go unreported

    def end_task(self, position: int) -> None:
        self.disarm(position, "task-ended")
        self._out += self.windows.close_all(position)

    def allow(self, position: int, left: int, wait: int) -> None:
        if self.armed and not left and self.limits.left_today != 0:
            self._warn_of(_HINDRANCES["day-cap"], position)
        self.limits.left_today, self.limits.others_until = left, position + wait

    def go_on_from(self, position: int, earlier: RunStanding) -> None:
        """Take over an interrupted run's counts, and end what it left under way."""
        self.limits.go_on_from(earlier.triggers, earlier.latest_triggers)
        for _ in range(earlier.assignments):
            self._assignment.draw()
        for name, yoke in self._yokes.items():
            yoke.go_to(earlier.outcomes.get(name, 0))
        self._timing_draws.seed(f"{self._config.seed} {position}")  # so as not to repeat itself
        self.disarmed_because = "resumed"
        if earlier.armed:
            self._out.append(Event("disarmed", position, reason="resumed"))
        if earlier.held:
            self._out.append(Event("released", position))
        self._out += [Event("window", position, None, "closed", text) for text in earlier.windows]

    def hindrance(self, position: int) -> str | None:
        """Why a ripple would not trigger now, though the run is armed and out of its lockout."""
        if not self.armed:
            return None
        if hold := self._seizure.hold:
            return f"{hold.reason} on {hold.channel}"
        limit = self.limits.cap_reached(position) or self.windows.objection()
        return self._impediment or (limit and _HINDRANCES[limit])

    def is_free(self, position: int) -> bool:
        return position >= self.limits.free_at and not self.hindrance(position)

    def start_calibration(self, position: int) -> None:
        self._calibrated = False
        self.disarm(position, "recalibration")
        if self._rules.guard != "searched":
            self._seizure.end_alarm()

    def excuse(self, contacts: Collection[str], position: int) -> None:
        """These contacts no longer count for the guard."""
        self._seizure.excuse(contacts, position)

    def gap(self, position: int, missing: int) -> None:
        self.cancel_waiting(position, "gap")
        self.selection.forget_ripples()
        if missing and self._markers_in_signal:
            self._out += self.windows.fail(position, "a marker may have been lost in a gap")
        if missing > self._config.max_gap_ms * self._per_ms:
            self.disarm(position, "gap")
        for yoke in self._yokes.values():
            yoke.set_running(False, position)
        self._pace_yokes(position + missing)

    def marker(self, text: str, onset: int, position: int, is_placed: bool = True) -> None:
        self._out += self.windows.marker(text, onset, position, is_placed)
        if self._config.sham_by == "window" and self.windows.opened_anew:
            if self._config.arms:  # what the last window still owes is of another arm
                self.cancel_waiting(position, "window")
            self._window_arm = self._assign(position)
        self._pace_yokes(position)

    def cancel_waiting(self, sample: int, reason: str) -> None:
        while self._waiting:
            ripple, arm = self._waiting.popleft()
            self._withhold(ripple, sample, reason, arm)
        self._fire_at = NEVER

    def consider(self, events: Sequence[Event], sample: int) -> None:
        """Take all that the detector found on one sample. Objections are heard before ripples."""
        for event in events:
            if event.channel is not None:
                self._note(event, event.channel)
            elif event.kind == "calibrated":
                self._calibrated = True
                self.selection.conditions.note(event)
                self.windows.expect_markers(sample)
                self._impediment = None
        if self.arm_requested:
            self._arm_if_ready(sample)
        for event in events:
            if event.kind == "ripple" and self._config.mode != "monitor":
                self._ripple(event)

    def run_timers(self, position: int) -> None:
        self._seizure.release(position)
        if self._fire_at < position:
            self._fire_waiting(position - 1)
        for yoke in self._yokes.values():
            if yoke.fire_at < position:
                self._fire_yoked(yoke, position - 1)
        self._out += self.windows.expire(position)
        self._pace_yokes(position)

    def _note(self, event: Event, channel: str) -> None:
        if event.kind == "channel":
            self._note_condition(event)
            return
        if event.kind not in ("sign", "warning"):  # their channel is a contact
            self.selection.note_activity(channel, event.kind, event.sample)
        match event.kind:
            case "sign":
                self._seizure.note_sign(event)
            case "spike" if self.counts_spikes and channel not in self.excused:
                self._seizure.note_spike(event)
            case "sustained":
                self._seizure.note_raised_activity(event)
            case "ripple" if self._rules.guard != "searched" and channel not in self.excused:
                self._seizure.note_ripple(event)
            case _:
                return
        if alarm := self._seizure.alarm(event.sample):
            self.disarm(event.sample, alarm)

    def _note_condition(self, event: Event) -> None:
        self.selection.conditions.note(event)
        if self.armed and not self.selection.has_usable_channel():
            self.disarm(event.sample, "no-usable-channel")
        before, self._impediment = self._impediment, self.selection.impediment()
        if self.armed and self._impediment and not before:
            self._warn_of(self._impediment, event.sample)

    def _arm_if_ready(self, sample: int) -> None:
        if not self._calibrated:
            return
        if alarm := self._seizure.alarm(sample):
            self.disarm(sample, alarm)
        elif not self.selection.has_usable_channel():
            self.disarm(sample, "no-usable-channel")
        else:
            self.armed, self.arm_requested = True, False
            self._out.append(Event("armed", sample, value=self._config.mode))
            self._pace_yokes(sample)
            if self._impediment:
                self._warn_of(self._impediment, sample)

    @property
    def _standing_arm(self) -> Arm | None:
        """The arm whose timing now holds, unless each ripple draws its own."""
        return self._window_arm or self._assignment.common

    def _assign(self, sample: int, ripple: Event | None = None) -> Arm:
        arm, number = self._assignment.draw(), self._assignment.count
        channel, cause = (ripple.channel, {"detection": ripple.id}) if ripple else (None, {})
        details = {**cause, **arm.details}
        self._out.append(
            Event("assigned", sample, channel, None, arm.kind, number, details=details)
        )
        return arm

    def _ripple(self, ripple: Event) -> None:
        arm, sample, channel = self._standing_arm, ripple.sample, ripple.channel or ""
        away = arm is not None and arm.timing == "away"
        if channel in self.selection.counted:
            self._last_ripple = sample
        # An `away` trigger is owed for each that ripple timing would have sent.
        free_at = self._owe_again_at if away else self.limits.free_at
        reason = self.selection.objection(channel, sample) or self._objection(sample, free_at)
        if not reason and arm is not None and arm.timing == "yoked":
            reason = "yoked"
        if not reason and len(self._waiting) >= (_MOST_OWED if away else 1):
            reason = "pending"
        if reason:
            self._withhold(ripple, sample, reason)
            return
        self.selection.forget_ripples()
        self._owe_again_at = sample + self.limits.interval
        arm = arm or self._assign(sample, ripple)
        if arm.is_immediate:
            self._fire(ripple, sample, arm)
            return
        self._waiting.append(_Waiting(ripple, arm))
        if len(self._waiting) == 1:
            self._schedule(sample)
        if self._fire_at == sample:
            self._fire_waiting(sample)

    def _objection(self, sample: int, free_at: int) -> str | None:
        if not self.armed:
            return "disarmed"
        if sample < self.stale_until:
            return "stale"
        if self._seizure.hold:
            return "hold"
        if self.selection.is_vetoed(sample):
            return "veto"
        lockout = "lockout" if sample < free_at else None
        unseen = "unseen" if sample <= self._seizure.unseen_until else None
        return self.windows.objection() or lockout or self.limits.cap_reached(sample) or unseen

    def _schedule(self, sample: int) -> None:
        arm, draw = self._waiting[0].arm, self._timing_draws.random
        wait_ms = arm.delay_ms + arm.jitter_ms * draw()
        if arm.timing == "away":
            sample = max(sample, self.limits.free_at, self._last_ripple + self._away)
            wait_ms += self._config.away_ms * draw()
        elif arm.timing == "yoked":
            sample += self._yokes[arm.name or ""].take()
        self._fire_at = sample + round(wait_ms * self._per_ms)

    @property
    def _away(self) -> int:
        return math.ceil(self._config.away_ms * self._per_ms)

    def _fire_waiting(self, sample: int) -> None:
        ripple, arm = self._waiting[0]
        if arm.timing == "away" and sample < self._last_ripple + self._away:
            if self._standing_arm or sample - ripple.sample < _LONGEST_WAIT_AWAY * self._away:
                self._schedule(sample)
            else:
                self.cancel_waiting(sample, "no-pause")
            return
        self._waiting.popleft()
        self._fire_if_allowed(ripple, sample, arm)
        self._fire_at = NEVER
        if self._waiting:
            self._schedule(sample + 1)

    def _pace_yokes(self, position: int) -> None:
        arm = self._standing_arm if self.armed and self.windows.is_open else None
        for name, yoke in self._yokes.items():
            yoke.set_running(arm is not None and arm.name == name, position)

    def _fire_yoked(self, yoke: Yoke, sample: int) -> None:
        """It has no ripple, and goes under the name of a channel that could have triggered."""
        yoke.start_next(sample)
        usable = filter(self.selection.is_usable, sorted(self.selection.counted))
        channel = None if self._impediment else next(usable, None)
        assert self._standing_arm is not None
        self._fire_if_allowed(Event("yoked", sample, channel), sample, self._standing_arm)

    def _fire_if_allowed(self, ripple: Event, sample: int, arm: Arm) -> None:
        usable = ripple.channel is not None and self.selection.is_usable(ripple.channel)
        if reason := self._objection(sample, self.limits.free_at) if usable else "bad-data":
            self._withhold(ripple, sample, reason, arm)
        else:
            self._fire(ripple, sample, arm)

    def _fire(self, ripple: Event, sample: int, arm: Arm) -> None:
        self.limits.count_trigger(sample)
        self.windows.count_trigger()
        if not self._config.arms:  # the two arms of `sham_share` wait alike, and part only here
            arm = self._window_arm or self._assignment.draw()
        self._seizure.note_trigger(sample, arm.kind == "trigger")
        details = arm.details if ripple.id is None else {"detection": ripple.id, **arm.details}
        number = self.limits.total
        self._out.append(Event(arm.kind, sample, ripple.channel, id=number, details=details))
        if self.limits.total == self._config.max_per_run:
            self._warn_of(_HINDRANCES["run-cap"], sample)
        elif self.limits.left_today == 0:
            self._warn_of(_HINDRANCES["day-cap"], sample)

    def _warn_of(self, hindrance: str, sample: int) -> None:
        if self._rules.warns_when_hindered:
            message = f"The run is armed and cannot trigger: {hindrance}."
            self._out.append(Event("warning", sample, reason="cannot-trigger", value=message))

    def _withhold(self, ripple: Event, sample: int, reason: str, arm: Arm | None = None) -> None:
        details = arm.details if arm else {}
        self._out.append(
            Event("withheld", sample, ripple.channel, reason, id=ripple.id, details=details)
        )
