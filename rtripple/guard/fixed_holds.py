"""What a sign does under `rules = 2`. Stored runs replay through it."""

from rtripple.config.trigger import TriggerConfig
from rtripple.events import NEVER, Event
from rtripple.guard.holds import DISCHARGES, NOTICING_S, Holds
from rtripple.rules import SUSTAINED_S

_AFTERMATH_S = 3.0  # after a train, in which a sign may be an afterdischarge
_AFTERDISCHARGES = 3  # brief ones, after as many triggers in a row
_AFTERDISCHARGE_SHARE = 2 / 3  # or one that lasts this much of the usual time


class FixedHolds(Holds):
    def __init__(self, config: TriggerConfig, rate: float, out: list[Event]) -> None:
        super().__init__(config, rate, out)
        self._longest_s = max((config.sustained_s or SUSTAINED_S) - NOTICING_S, 0.1)
        self._aftermath_until = -NEVER
        self._unanswered = False  # no sign has followed the last trigger so far
        self._answered = 0  # triggers in a row that one did follow
        self._holds_after_trigger = False

    def note_sign(self, sign: Event) -> None:
        reason, lasted_s = sign.reason or "", sign.details["lasted_s"]
        is_discharge = reason in DISCHARGES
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

    def note_trigger(self, sample: int, is_real: bool) -> None:
        super().note_trigger(sample, is_real)
        if self._unanswered:
            self._answered = 0
        self._unanswered = True
        self._aftermath_until = sample + self._samples(self._config.train_ms / 1000 + _AFTERMATH_S)

    def release(self, position: int) -> None:
        if position >= self.due:
            self._holds_after_trigger = False
            self._answered %= _AFTERDISCHARGES
        super().release(position)
