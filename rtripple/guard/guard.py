"""Owns the state of the guard's kernels, and turns their findings into events for the policy."""

from collections.abc import Collection, Iterator, Sequence

from rtripple.arrays import Array
from rtripple.channels.montage import Montage
from rtripple.channels.names import find_channels
from rtripple.config import Config
from rtripple.config.trigger import blanking_s
from rtripple.dsp.kernels import State
from rtripple.errors import RtrippleError, listing
from rtripple.events import Event
from rtripple.guard import saved
from rtripple.guard.findings import REASONS
from rtripple.guard.fixed_signs import forget_fixed_background, set_up_fixed_signs
from rtripple.guard.measures import start_measuring
from rtripple.guard.repertoire import disturbed_contacts, forget_typical
from rtripple.guard.roles import DRIVEN, UNWATCHED, Roles
from rtripple.guard.signs import forget_signs, set_up_signs
from rtripple.guard.watch import kept_signal, set_up_watch
from rtripple.rules import RULES

_LOOP_DELAY_S = 0.05  # from a trigger to its train


class Guard:
    """`rate` is the working rate, and each `now` counts working samples.

    `contacts` are the montage's inputs, in the order in which the kernels hold them.
    """

    def __init__(
        self, state: State, config: Config, rate: float, montage: Montage, channels: Sequence[str]
    ) -> None:
        self._state, self._config, self._rate = state, config, rate
        self._montage, self._channels = montage, list(channels)
        self.contacts = [channels[column] for column in montage.inputs]
        self.left_out: list[str] = []
        self._roles = [UNWATCHED] * len(self.contacts)
        state.is_fixed = RULES[config.rules].guard == "fixed"
        self._signs = state.fixed if state.is_fixed else state.signs

    def start(self, counted: Collection[str], repertoires: saved.Repertoires | None) -> None:
        """Begin to watch. `counted` are the detection channels that can trigger."""
        state, config = self._state, self._config
        roles = Roles(config, self._montage, self._channels, counted)
        self._roles = roles.fixed_role if state.is_fixed else roles.role
        set_up_watch(
            state.watch, len(self._roles), config.mains.hz, self._rate, self._montage.scale
        )
        state.findings.holds_baseline = config.trigger.mode != "monitor"
        self._signs.role[: len(self._roles)] = self._roles
        if state.is_fixed:
            set_up_fixed_signs(state.fixed, config)
        else:
            set_up_signs(state, config.trigger, roles.needed_score)
            saved.restore(state.repertoire, self.contacts, repertoires or {})

    def calibrate(self, now: int, seconds: float) -> None:
        """Forget the background, and take the next seconds for the new one."""
        state = self._state
        state.learn_until, state.findings.lasting_for = now + round(seconds * self._rate), 0
        state.railings.count[:] = 0
        if state.is_fixed:
            forget_fixed_background(state.fixed)
        else:
            start_measuring(state.measuring)
            forget_typical(state.repertoire)
            forget_signs(state.signs)

    def calibration_warnings(self, sample: int) -> list[Event]:
        disturbed = disturbed_contacts(self._state.repertoire, len(self.contacts))
        names = [self.contacts[c] for c in disturbed]
        if not names:
            return []
        message = (
            f"The calibration held noise or a large discharge on {listing(names)}. The guard keeps "
            "that out of its background as far as it can. Look at the EEG, and recalibrate."
        )
        contact = names[0] if len(names) == 1 else None
        return [Event("warning", sample, contact, "disturbed-calibration", message)]

    def repertoires(self) -> saved.Repertoires | None:
        """What is known of each contact, to be saved in a baseline."""
        return saved.gather(self._state.repertoire, self.contacts) or None

    def look_away(self, now: int) -> None:
        """Ignore the train that a trigger starts now, but not the rest of the blanking."""
        trigger = self._config.trigger
        if trigger.train_ms or blanking_s(trigger):
            seconds = trigger.train_ms / 1000 + _LOOP_DELAY_S
            self._state.watch.muted_until = now + round(seconds * self._rate)

    def findings(self, sample: int) -> Iterator[Event]:
        found = self._state.findings
        for contact, sign, lasted_s, ago_s in found.rows[: found.count].tolist():
            name, reason = self.contacts[int(contact)], REASONS[int(sign)]
            details = {"lasted_s": lasted_s, "ago_s": ago_s}
            yield Event("sign", sample, name, reason, details=details)

    def signal(self, contact: str) -> tuple[Array, float]:
        watch = self._state.watch
        if not watch.is_on:
            raise RtrippleError(f"The guard of rules = {self._config.rules} watches no contacts.")
        c = self.contacts.index(self.named([contact], "contact")[0])
        return kept_signal(watch, c), self._rate / watch.factor

    def named(self, patterns: Sequence[str], setting: str) -> list[str]:
        """The contacts that these names and patterns mean. A pair's name means both."""
        columns: list[int] = []
        for pattern in patterns:
            if pattern in self._montage.names:
                columns += self._montage.contacts_of(pattern)
            else:
                columns += find_channels([pattern], self._channels, setting)
        names = list(dict.fromkeys(self._channels[column] for column in columns))
        if patterns and not set(names) & set(self.contacts):
            raise RtrippleError(f"{setting}: the run makes no use of {listing(names)} anyway.")
        return [name for name in names if name in self.contacts]

    def set_left_out(self, contacts: Sequence[str]) -> None:
        """Watch all contacts but these."""
        self.left_out = list(contacts)
        for c, (name, role) in enumerate(zip(self.contacts, self._roles, strict=True)):
            self._signs.role[c] = UNWATCHED if name in contacts else role

    def channels_on(self, contacts: Collection[str]) -> set[str]:
        """The detection channels that are taken from one of these contacts."""
        montage = self._montage
        return {
            name
            for name in montage.names
            if any(self._channels[column] in contacts for column in montage.contacts_of(name))
        }

    def driven_channels(self) -> set[str]:
        roles = zip(self.contacts, self._roles, strict=True)
        return self.channels_on({name for name, role in roles if role & DRIVEN})
