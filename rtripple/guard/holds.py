"""Holds triggers at a sign of a seizure, and sounds an alarm if it lasts.

This is what every release shares. What a sign does is up to a subclass.
"""

from abc import ABC, abstractmethod
from collections import defaultdict, deque
from collections.abc import Collection

from rtripple.config.trigger import TriggerConfig, blanking_s
from rtripple.events import NEVER, Event
from rtripple.rules import SPIKE_RUN_COUNT, SPIKE_RUN_RATIO, SPIKE_RUN_S

HOLD_S = 1.0  # after the last sign, at least
NOTICING_S = 0.8  # a sign has been there for about this long when it is first seen
_ALL_CLEAR_S = 2.0  # after the last cause for alarm
# Ripples are counted over this much searched time. Too many hold triggers. Far too many, or too
# many for long, are cause for alarm.
_RIPPLE_RUN_S = 10.0
_FAR_TOO_MANY = 1.7
_LONG_RUN_S = 20.0
DISCHARGES = ("sustained-activity", "rhythmic-spikes")
MESSAGES = {
    "sustained-activity": "Activity stays far above the background",
    "rhythmic-spikes": "Spikes come in a rhythm",
    "ripple-run": "Ripples come faster than is plausible",
    "spike-run": "Large spikes come in quick succession",
    "railing": "The amplifier reaches its limit again and again",
    "afterdischarge": "Sustained or rhythmic activity follows the triggers",
    "background-change": "The background has fallen far; check the headbox, or recalibrate",
    "habitual-spikes": "The contact's usual spikes come in a slow run",
    "muscle": "There is muscle activity",
    "broadband-activity": "All high frequencies stay raised, as with muscle or a task",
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


class Holds(ABC):
    """Adds its events to `out`. `release` must be called when the timeline reaches `due`."""

    def __init__(self, config: TriggerConfig, rate: float, out: list[Event]) -> None:
        self.hold: Event | None = None  # the event that began it
        self.due = NEVER
        self.unseen_until = -NEVER  # trains have hidden too much for a trigger up to this sample
        self._config, self._rate, self._out = config, rate, out
        self.counts_spikes = True
        self._most_spikes = config.spike_run_count or SPIKE_RUN_COUNT
        self._spikes = _Run(self._most_spikes, round((config.spike_run_s or SPIKE_RUN_S) * rate))
        self._most_ripples = config.max_ripples_per_min * _RIPPLE_RUN_S / 60
        self._ripples = _Run(round(2 * self._most_ripples), round(_RIPPLE_RUN_S * rate))
        self._blanked = 0  # samples so far
        self._held_until: dict[str | None, int] = {}  # by each contact that has a part in the hold
        self._alarm, self._alarm_until = "", -NEVER

    def alarm(self, sample: int) -> str | None:
        return self._alarm if sample <= self._alarm_until else None

    def end_alarm(self) -> None:
        """The operator has called the present signal background."""
        self._alarm_until = -NEVER

    def excuse(self, contacts: Collection[str], position: int) -> None:
        """Let these contacts keep up a hold no longer than any sign does."""
        for name in self._held_until.keys() & contacts:
            self._held_until[name] = min(self._held_until[name], position + self._samples(HOLD_S))
        self.due = max(self._held_until.values(), default=NEVER)

    def note_spike(self, spike: Event) -> None:
        is_large = spike.details["size"] >= (self._config.spike_run_ratio or SPIKE_RUN_RATIO)
        if is_large and self._spikes.count(spike.channel, spike.sample) >= self._most_spikes:
            message = f"{self._most_spikes} spikes in quick succession"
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

    @abstractmethod
    def note_sign(self, sign: Event) -> None:
        """`sign` has its cause as its reason, and how long that has lasted in its details."""

    def note_trigger(self, sample: int, is_real: bool) -> None:
        self._blanked += self._samples(blanking_s(self._config))

    def release(self, position: int) -> None:
        if position >= self.due:
            self.hold, self.due = None, NEVER
            self._held_until.clear()
            self._tell(Event("released", position))

    def _hold(self, cause: Event, reason: str, seconds: float = HOLD_S) -> Event:
        until = cause.sample + self._samples(seconds)
        self._held_until[cause.channel] = max(until, self._held_until.get(cause.channel, until))
        self.due = until if self.hold is None else max(until, self.due)
        if self.hold is None:
            self.hold = Event("hold", cause.sample, cause.channel, reason, MESSAGES[reason])
            self._tell(self.hold)
        return self.hold

    def _sound(self, cause: Event, reason: str, message: str | None = None) -> None:
        if self.alarm(cause.sample) is None:
            text = message or MESSAGES[reason]
            self._out.append(Event("warning", cause.sample, cause.channel, reason, text))
        self._alarm, self._alarm_until = reason, cause.sample + self._samples(_ALL_CLEAR_S)

    def _tell(self, event: Event) -> None:
        if self._config.mode != "monitor":
            self._out.append(event)

    def _samples(self, seconds: float) -> int:
        return round(seconds * self._rate)
