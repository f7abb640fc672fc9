"""Which ripples count: chosen channels, coincidence and vetoes."""

from collections.abc import Sequence

from rtripple.channels.conditions import Conditions
from rtripple.channels.names import find_channels
from rtripple.config.trigger import TriggerConfig
from rtripple.errors import RtrippleError, listing
from rtripple.events import NEVER


class Selection:
    def __init__(self, config: TriggerConfig, rate: float, channels: Sequence[str]) -> None:
        def named(patterns: Sequence[str], key: str) -> set[str]:
            return {channels[i] for i in find_channels(patterns, channels, f"trigger.{key}")}

        self.vetoing = named(config.veto_channels, "veto_channels")
        self._groups = [named(group, "groups") - self.vetoing for group in config.groups]
        chosen = named(config.channels, "channels") or set().union(*self._groups) or set(channels)
        self.counted = chosen - self.vetoing
        self._needed = config.min_channels
        if len(self.counted) < self._needed or not all(self._groups):
            raise RtrippleError(
                f"The trigger rule can never be met: {len(self.counted)} channels count once the "
                "veto channels are left out. Check trigger.channels, groups and min_channels."
            )
        if sum(map(len, self._groups)) > len(self.counted):
            raise RtrippleError("trigger.groups share a channel. Put each in one group only.")
        self._window = round(config.coincidence_ms * rate / 1000)
        self._veto_length = round(config.veto_ms * rate / 1000)
        self._veto_until = -NEVER
        self._ongoing: set[str] = set()
        self._latest: dict[str, int] = {}
        self.conditions = Conditions()

    def note_activity(self, channel: str, kind: str, sample: int) -> None:
        """A veto holds from a candidate's first sample until `veto_ms` after its end."""
        if channel in self.vetoing:
            self._veto_until = sample + self._veto_length
            if kind == "candidate":
                self._ongoing.add(channel)
            elif kind == "verdict":
                self._ongoing.discard(channel)

    def forget_ripples(self) -> None:
        self._latest.clear()

    def is_usable(self, channel: str) -> bool:
        return self.conditions.is_usable(channel)

    def has_usable_channel(self) -> bool:
        return any(map(self.is_usable, self.counted))

    def impediment(self) -> str | None:
        """Why no ripple can count for as long as the channels stay as they are."""
        if not (self.vetoing or self._groups or self._needed > 1):
            return None  # the loss of every channel disarms
        unwell = self.conditions.gravest()
        unusable = {name: unwell[name].reason for name in unwell if not self.is_usable(name)}
        usable = self.counted - unusable.keys()
        if blind := sorted(self.vetoing & unusable.keys()):
            return f"a veto channel is unusable: {_named(blind, unusable)}"
        if len(usable) < self._needed or not all(group & usable for group in self._groups):
            return f"too few channels are usable: {_named(sorted(self.counted - usable), unusable)}"
        return None

    def is_vetoed(self, sample: int) -> bool:
        if not self.vetoing:
            return False
        blind = not all(map(self.is_usable, self.vetoing))
        return blind or bool(self._ongoing) or sample <= self._veto_until

    def objection(self, channel: str, sample: int) -> str | None:
        """Take note of a ripple, and say why it does not count, if it does not."""
        if channel not in self.counted:
            return "channel"
        if not self.is_usable(channel):
            return "bad-data"
        if self._needed == 1 and not self._groups:
            return None
        self._latest = {c: at for c, at in self._latest.items() if sample - at <= self._window}
        self._latest[channel] = sample
        together = self._latest.keys()
        met = len(together) >= self._needed and all(group & together for group in self._groups)
        return None if met else "coincidence"


def _named(channels: list[str], reasons: dict[str, str | None]) -> str:
    return listing((f"{name} ({reasons[name]})" for name in channels), 4)
