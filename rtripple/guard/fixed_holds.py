"""Holds triggers at a sign of a seizure, and sounds an alarm if it lasts.

This is no clinical seizure detector.
"""

from collections import defaultdict, deque

from rtripple.config.trigger import TriggerConfig, blanking_s
from rtripple.events import NEVER, Event

_HOLD_S, _ALL_CLEAR_S = 1.0, 2.0  # after the last sign, and after the last cause for alarm
_NOTICING_S = 0.8  # a sign has been there for about this long when it is first seen
# Ripples are counted over this much searched time. Too many hold triggers. Far too many, or too
# many for long, are cause for alarm.
_RIPPLE_RUN_S, _FAR_TOO_MANY, _LONG_RUN_S = 10.0, 1.7, 20.0
_AFTERMATH_S = 3.0  # after a train, in which a sign may be an afterdischarge
_AFTERDISCHARGES = 3  # brief ones, after as many triggers in a row
_AFTERDISCHARGE_SHARE = 2 / 3  # or one that lasts this much of the usual time
MESSAGES = {
    "sustained-activity": "Activity stays far above the background",
    "rhythmic-spikes": "Spikes come in a rhythm",
    "ripple-run": "Ripples come faster than is plausible",
    "railing": "The amplifier reaches its limit again and again",
    "afterdischarge": "Sustained or rhythmic activity follows the triggers",
    "background-change": "The background has fallen far; check the headbox, or recalibrate",
    "muscle": "There is muscle activity",
}


class _Run:
    """The times of each channel's latest events."""

    def __init__(self, longest: int, window: int) -> None:
        self._samples: dict[str, deque[int]] = defaultdict(lambda: deque(maxlen=longest))
        self._window = window

    def count(self, channel: str | None, sample: int) -> int:
        """Add an event, and return how many its channel has had within the window."""
        samples = self._samples[channel or ""]
        samples.append(sample)
        while sample - samples[0] > self._window:
            samples.popleft()
        return len(samples)


class SeizureWatch:
    """Adds its events to `out`. `release` must be called when the timeline reaches `due`."""

    def __init__(self, config: TriggerConfig, rate: float, out: list[Event]) -> None:
        self.hold: Event | None = None  # the event that began it
        self.due = NEVER
        self._config, self._rate, self._out = config, rate, out
        self._spikes = _Run(config.spike_run_count, round(config.spike_run_s * rate))
        self._most_ripples = config.max_ripples_per_min * _RIPPLE_RUN_S / 60
        self._ripples = _Run(round(2 * self._most_ripples), round(_RIPPLE_RUN_S * rate))
        self._blanked = 0  # samples so far
        self._longest_s = max(config.sustained_s - _NOTICING_S, 0.1)
        self._alarm, self._alarm_until = "", -NEVER
        self._aftermath_until = -NEVER
        self._unanswered = False  # no sign has followed the last trigger so far
        self._answered = 0  # triggers in a row that one did follow
        self._holds_after_trigger = False

    def alarm(self, sample: int) -> str | None:
        return self._alarm if sample <= self._alarm_until else None

    def end_alarm(self) -> None:
        """The operator has called the present signal background."""
        self._alarm_until = -NEVER

    def note_spike(self, spike: Event) -> None:
        is_large = spike.details["size"] >= self._config.spike_run_ratio
        if (
            is_large
            and self._spikes.count(spike.channel, spike.sample) >= self._config.spike_run_count
        ):
            message = f"{self._config.spike_run_count} spikes in quick succession"
            self._sound(spike, "spike-run", message)

    def note_raised_activity(self, sign: Event) -> None:
        """Under the first rules, this took the place of `note_sign`."""
        self._sound(sign, "sustained-activity")

    def note_ripple(self, ripple: Event) -> None:
        count = self._ripples.count(ripple.channel, ripple.sample - self._blanked)
        if count > self._most_ripples:
            held_s = (ripple.sample - self._hold(ripple, "ripple-run").sample) / self._rate
            if count > _FAR_TOO_MANY * self._most_ripples or held_s > _LONG_RUN_S:
                self._sound(ripple, "ripple-run")

    def note_sign(self, sign: Event) -> None:
        """`sign` has its cause as its reason, and how long that has lasted in its details."""
        reason, lasted_s = sign.reason or "", sign.details["lasted_s"]
        is_discharge = reason in ("sustained-activity", "rhythmic-spikes")
        self._hold(sign, reason)
        if is_discharge and self._unanswered and sign.sample <= self._aftermath_until:
            self._unanswered, self._answered = False, self._answered + 1
            self._holds_after_trigger = True
        follows = is_discharge and self._holds_after_trigger
        is_long = lasted_s >= _AFTERDISCHARGE_SHARE * self._longest_s
        if follows and (self._answered >= _AFTERDISCHARGES or is_long):
            self._sound(sign, "afterdischarge")
        elif lasted_s >= self._longest_s:
            self._sound(sign, reason)

    def note_trigger(self, sample: int) -> None:
        self._blanked += round(blanking_s(self._config) * self._rate)
        if self._unanswered:
            self._answered = 0
        self._unanswered = True
        self._aftermath_until = sample + round(
            (self._config.train_ms / 1000 + _AFTERMATH_S) * self._rate
        )

    def release(self, position: int) -> None:
        if position >= self.due:
            self.hold, self.due, self._holds_after_trigger = None, NEVER, False
            self._answered %= _AFTERDISCHARGES
            self._tell(Event("released", position))

    def _hold(self, cause: Event, reason: str) -> Event:
        self.due = cause.sample + round(_HOLD_S * self._rate)
        if self.hold is None:
            self.hold = Event("hold", cause.sample, cause.channel, reason, MESSAGES[reason])
            self._tell(self.hold)
        return self.hold

    def _sound(self, cause: Event, reason: str, message: str | None = None) -> None:
        if self.alarm(cause.sample) is None:
            text = message or MESSAGES[reason]
            self._out.append(Event("warning", cause.sample, cause.channel, reason, text))
        self._alarm, self._alarm_until = reason, cause.sample + round(_ALL_CLEAR_S * self._rate)

    def _tell(self, event: Event) -> None:
        if self._config.mode != "monitor":
            self._out.append(event)
