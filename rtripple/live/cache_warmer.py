"""Keeps the code of a trigger in the processor's caches, between blocks."""

from rtripple.config.trigger import TriggerConfig
from rtripple.events import Event
from rtripple.policy.policy import Policy
from rtripple.runlog.records import event_line
from rtripple.wire.trigger import Trigger, trigger_text

_RATE = 1000.0
_HOUR = round(3600 * _RATE)  # between two made-up ripples, so that no limit is ever met


class CacheWarmer:
    """Takes a made-up ripple through a policy of its own, and throws the result away.

    It knows nothing of the run, its log or its outputs, so it can change and send nothing.
    """

    def __init__(self) -> None:
        self._events: list[Event] = []
        self._policy = Policy(TriggerConfig(mode="live"), _RATE, ["none"], self._events)
        self._policy.armed = True
        self._sample = 0

    def step(self, now: float) -> list[bytes]:
        """Return the log lines that a real trigger would have had."""
        self._sample = sample = self._sample + _HOUR
        self._policy.limits.total = 0
        self._events[:] = [Event("ripple", sample, "none", id=1, details={"chance": round(now, 3)})]
        self._policy.consider(self._events[:], sample)
        trigger_text(Trigger(1, sample, "none", now, now), now)
        return [event_line(event, now, now) for event in self._events]
