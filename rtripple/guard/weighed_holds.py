"""What a sign does: it holds for as long as its evidence, and disarms once that is enough.

Holds depend on the signal and on the times of the trains alone, so both arms get the same. Only a
real trigger can have an afterdischarge.
"""

from collections import deque
from typing import NamedTuple

from rtripple.config.trigger import TriggerConfig
from rtripple.events import Event
from rtripple.guard.holds import DISCHARGES, HOLD_S, Holds
from rtripple.guard.measures import STEP_S
from rtripple.guard.signs import enough_evidence_s
from rtripple.guard.watch import BIN_S

_LONGEST_HOLD_S = 5.0  # after the last sign
_AFTERMATH_S = 1.0  # after a train, in which an afterdischarge begins
_CLEAR_S = 0.35  # the evidence from which a brief one counts; chance signs mostly stay under it
# Each brief afterdischarge on a contact counts one, and each trigger without one takes a part back,
# since only about half of the repeats give another. So three close together disarm.
_TOO_MANY = 2.0
_FORGIVEN = 0.25
_RECENT_TRAINS = 32  # more than can lie between a discharge's start and its first sign


class _Answers(NamedTuple):
    tally: float
    trigger: int  # the number of the real trigger that was answered last


class WeighedHolds(Holds):
    def __init__(self, config: TriggerConfig, rate: float, out: list[Event]) -> None:
        super().__init__(config, rate, out)
        # A fixed count stops any run on a contact that is given to spikes, so it must be asked for.
        self.counts_spikes = any(
            (config.spike_run_count, config.spike_run_s, config.spike_run_ratio)
        )
        self._enough_s = enough_evidence_s(config)
        self._real_triggers = 0
        self._train_ends: deque[tuple[int, int]] = deque(maxlen=_RECENT_TRAINS)  # with the number
        self._answers: dict[str | None, _Answers] = {}
        self._followed: dict[str | None, int | None] = {}  # the trigger before each one's last sign

    def note_sign(self, sign: Event) -> None:
        reason, evidence_s = sign.reason or "", sign.details["lasted_s"]
        if reason == "unseen":  # it is said again with every bin
            self.unseen_until = sign.sample + self._samples(1.5 * BIN_S)
            return
        if sign.details.get("ago_s"):
            self._followed[sign.channel] = self._trigger_before(sign)
            return
        self._hold(sign, reason, min(HOLD_S + evidence_s, _LONGEST_HOLD_S))
        trigger = self._followed.get(sign.channel) if reason in DISCHARGES else None
        if evidence_s >= self._enough_s:
            self._sound(sign, "afterdischarge" if trigger else reason)
        elif trigger and evidence_s >= _CLEAR_S and self._tally(sign.channel, trigger) > _TOO_MANY:
            self._sound(sign, "afterdischarge")

    def note_trigger(self, sample: int, is_real: bool) -> None:
        super().note_trigger(sample, is_real)
        if is_real:
            self._real_triggers += 1
            end = sample + self._samples(self._config.train_ms / 1000)
            self._train_ends.append((end, self._real_triggers))

    def _trigger_before(self, sign: Event) -> int | None:
        """The number of the real trigger just after whose train this new sign began, if any."""
        began = sign.sample - self._samples(sign.details["ago_s"])
        earliest, latest = began - self._samples(_AFTERMATH_S), began + self._samples(STEP_S / 2)
        return max((n for end, n in self._train_ends if earliest <= end <= latest), default=None)

    def _tally(self, contact: str | None, trigger: int) -> float:
        """Count, once, that this contact has answered this trigger."""
        before = self._answers.get(contact, _Answers(0.0, 0))
        if trigger > before.trigger:
            unanswered = trigger - before.trigger - 1
            tally = max(before.tally - _FORGIVEN * unanswered, 0) + 1
            self._answers[contact] = _Answers(tally, trigger)
        return self._answers[contact].tally
