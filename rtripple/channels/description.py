"""One description of a channel, for files and live streams alike."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from rtripple.channels.contacts import is_auxiliary
from rtripple.channels.names import unique_names
from rtripple.errors import listing
from rtripple.units import microvolts_per

ChannelType = Literal["brain", "scalp", "auxiliary"]

_INTRACRANIAL = re.compile(r"seeg|ieeg|ecog|dbs|depth|grid|strip")
_BRAIN = re.compile(rf"{_INTRACRANIAL.pattern}|eeg|lfp|micro(?!ph)|macro|ephys|neural|frontend")
_NOT_BRAIN = re.compile(
    r"[hv]?eog|ecg|ekg|emg|.*(trig|marker|counter|gaze|sync).*|stim|audio|pd|pupil|sysclock|adc|dac"
    r"|aux|resp|gsr|temp|ppg|ref|acc|bio|mocap|video.*"
)
_UNSTATED = ("", "n/a", "unknown", "none")


class Channel(NamedTuple):
    """A channel as its source states it. A stored value is `value * scale + offset` of `unit`.

    What the source does not state is empty. `group` is its shaft, strip or grid, and `passband_hz`
    what its filters let through.
    """

    name: str
    unit: str = "uV"
    scale: float = 1.0
    offset: float = 0.0
    type: str = ""
    group: str = ""
    bad: bool = False
    passband_hz: tuple[float, float] = (0.0, math.inf)

    @property
    def has_other_unit(self) -> bool:
        """Whether it states a unit that is no voltage, as a trigger code or an oximeter does."""
        return self.unit.strip().casefold() not in _UNSTATED and not microvolts_per(self.unit)


@dataclass(kw_only=True, eq=False)
class Layout:
    """What a file or a stream says of its signal.

    Attributes
    ----------
    channels
        The unique name of each column.
    described
        All that is stated of each.
    bad, auxiliary
        Channels that are marked as bad, or that carry no brain signal.
    unit_stated
        False if no unit is given, so that microvolts are assumed.
    warnings
        What the user should be told: channels left out, a file cut short.
    """

    rate: float
    channels: list[str]
    described: list[Channel] = field(default_factory=list)
    bad: list[str] = field(default_factory=list)
    auxiliary: list[str] = field(default_factory=list)
    mains_hz: float | None = None
    unit_stated: bool = True
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.described = self.described or [Channel(name) for name in self.channels]

    def describe(self, described: Sequence[Channel]) -> None:
        """Take this description of the columns, and all that follows from it."""
        self.channels = unique_names(channel.name for channel in described)
        self.described = [c._replace(name=n) for c, n in zip(described, self.channels, strict=True)]
        self.bad = [channel.name for channel in self.described if channel.bad]
        types = types_of(self.described)
        self.auxiliary = [name for name in self.channels if types[name] == "auxiliary"]
        brain = [channel for channel in self.described if types[channel.name] != "auxiliary"]
        unitless = [channel.name for channel in brain if not microvolts_per(channel.unit)]
        self.unit_stated = not brain or len(unitless) < len(brain)
        warning = f"No unit is stated for {listing(unitless)}; microvolts are assumed."
        if unitless and self.unit_stated and warning not in self.warnings:
            self.warnings.append(warning)


def types_of(channels: Sequence[Channel]) -> dict[str, ChannelType | None]:
    """What each channel is, by its stated type, its unit and its name. None if they leave it open.

    Senders often give every channel one type, so a type counts for more where they differ.
    """
    stated = {channel.name: channel.type.strip().casefold() for channel in channels}
    kinds = set(stated.values()) - set(_UNSTATED)
    has_brain = any(map(_BRAIN.search, kinds))
    has_depth = any(map(_INTRACRANIAL.search, kinds))
    types: dict[str, ChannelType | None] = {}
    for name, kind in stated.items():
        if is_other_type(kind) or (has_brain and kind in kinds and not is_brain_type(kind)):
            types[name] = "auxiliary"
        elif len(kinds) > 1 and _INTRACRANIAL.search(kind):
            types[name] = "brain"
        elif is_auxiliary(name, stated):
            types[name] = "auxiliary"
        else:
            types[name] = "scalp" if has_depth and kind == "eeg" else None
    rest = [channel for channel in channels if types[channel.name] != "auxiliary"]
    if any(microvolts_per(channel.unit) for channel in rest):
        types |= {channel.name: "auxiliary" for channel in rest if channel.has_other_unit}
    return types


def is_brain_type(stated: str) -> bool:
    return _BRAIN.search(stated.casefold()) is not None and not is_other_type(stated)


def is_other_type(stated: str) -> bool:
    """Whether the type of a channel or a stream is known to be that of no brain signal."""
    return _NOT_BRAIN.fullmatch(stated.casefold()) is not None


def brain_channels(channels: Iterable[Channel]) -> list[Channel]:
    """Those that may carry brain signal. Their names need not be unique."""
    every = list(channels)
    types = types_of(every)
    return [channel for channel in every if types[channel.name] != "auxiliary"]


def passband(high_pass_hz: float | None, low_pass_hz: float | None) -> tuple[float, float]:
    """From corner frequencies, where 0 or None means that there is no such filter."""
    return float(high_pass_hz or 0), float(low_pass_hz or math.inf)
