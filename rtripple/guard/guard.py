"""Owns the state of the guard's kernels, and turns their findings into events for the policy."""

from collections.abc import Collection, Iterator, Sequence

from rtripple.config import Config
from rtripple.config.trigger import blanking_s
from rtripple.dsp.kernels import State
from rtripple.dsp.montage import Montage
from rtripple.events import Event
from rtripple.guard.findings import REASONS
from rtripple.guard.fixed_signs import forget_fixed_background, set_up_fixed_signs
from rtripple.guard.roles import roles_of
from rtripple.guard.watch import set_up_watch

_LOOP_DELAY_S = 0.05  # from a trigger to its train


class Guard:
    """`rate` is the working rate, and each `now` counts working samples."""

    def __init__(
        self, state: State, config: Config, rate: float, montage: Montage, channels: Sequence[str]
    ) -> None:
        self._state, self._config, self._rate = state, config, rate
        self._montage, self._channels = montage, list(channels)
        self._contacts = [channels[column] for column in montage.inputs]

    def start(self, counted: Collection[str]) -> None:
        """Begin to watch. `counted` are the detection channels that can trigger."""
        state, config = self._state, self._config
        roles = roles_of(config, self._montage, self._channels, counted)
        set_up_watch(state.watch, len(roles), config.mains.hz, self._rate, self._montage.scale)
        state.findings.holds_baseline = config.trigger.mode != "monitor"
        set_up_fixed_signs(state.fixed, config, roles)

    def calibrate(self, now: int, seconds: float) -> None:
        """Forget the background, and take the next seconds for the new one."""
        state = self._state
        state.learn_until, state.findings.lasting_for = now + round(seconds * self._rate), 0
        forget_fixed_background(state.fixed)

    def look_away(self, now: int) -> None:
        """Ignore the train that a trigger starts now, but not the rest of the blanking."""
        trigger = self._config.trigger
        if trigger.train_ms or blanking_s(trigger):
            seconds = trigger.train_ms / 1000 + _LOOP_DELAY_S
            self._state.watch.muted_until = now + round(seconds * self._rate)

    def findings(self, sample: int) -> Iterator[Event]:
        found = self._state.findings
        for contact, sign, lasted_s in found.rows[: found.count].tolist():
            name, reason = self._contacts[int(contact)], REASONS[int(sign)]
            yield Event("sign", sample, name, reason, details={"lasted_s": lasted_s})
