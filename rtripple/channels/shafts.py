"""Each channel's type and its place on a shaft, by its name and by the montage's settings."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from rtripple.channels.contacts import Contact, contacts_of, is_auxiliary, scalp_electrodes
from rtripple.channels.description import ChannelType
from rtripple.channels.names import find_channels, is_pattern
from rtripple.config.detection import MontageConfig
from rtripple.errors import RtrippleError, listing


def types_by_name(channels: Sequence[str]) -> list[ChannelType]:
    scalp = scalp_electrodes(channels)
    return [
        "auxiliary" if is_auxiliary(name, channels) else "scalp" if i in scalp else "brain"
        for i, name in enumerate(channels)
    ]


def channel_types(config: MontageConfig, channels: Sequence[str]) -> list[ChannelType]:
    types = types_by_name(channels)
    for i, kind in listed_types(config, channels).items():
        types[i] = kind
    return types


def listed_types(config: MontageConfig, channels: Sequence[str]) -> dict[int, ChannelType]:
    """What the settings say outright. Of two claims, the one that searches less wins."""
    lists: list[tuple[str, tuple[str, ...], ChannelType]] = [
        ("shafts", sum(config.shafts, ()), "brain"),
        ("brain", config.brain, "brain"),
        ("scalp", config.scalp, "scalp"),
        ("auxiliary", config.auxiliary, "auxiliary"),
    ]
    return {
        i: kind
        for key, names, kind in lists
        for i in find_channels(names, channels, f"montage.{key}")
    }


def listed_contacts(config: MontageConfig, channels: Sequence[str]) -> set[int]:
    return set(find_channels(sum(config.shafts, ()), channels, "montage.shafts"))


def next_contacts(config: MontageConfig, channels: Sequence[str]) -> dict[int, int]:
    """For each contact that has one, the next along its shaft."""
    shafts = [find_channels(shaft, channels, "montage.shafts") for shaft in config.shafts]
    listed = Counter(i for shaft in shafts for i in shaft)
    if twice := [channels[i] for i, count in listed.items() if count > 1]:
        raise RtrippleError(f"montage.shafts puts {listing(twice)} on two shafts. Keep one.")
    places = {place: found[0] for place, found in _places(config, channels).items()}
    by_name = {
        index: places[after]
        for place, index in places.items()
        if (after := place._replace(number=place.number + 1)) in places
    }
    return by_name | {a: b for shaft in shafts for a, b in pairwise(shaft)}


def chains(following: dict[int, int], contacts: set[int]) -> list[list[int]]:
    """Line `contacts` up as shafts, given which follows which."""
    shafts = [[first] for first in sorted(contacts - set(following.values()))]
    for shaft in shafts:
        while shaft[-1] in following:
            shaft.append(following[shaft[-1]])
    return shafts


def chosen_contacts(config: MontageConfig, channels: Sequence[str]) -> list[int]:
    """The good contacts that are asked for. An auxiliary one must be named outright."""
    signals = brain_contacts(config, channels)
    if not config.channels:
        return signals
    outright = [name for name in config.channels if name in channels or not is_pattern(name)]
    allowed = {*signals, *find_channels(outright, channels, "montage.channels")}
    allowed -= set(find_channels(config.bad, channels, "montage.bad"))
    return [i for i in find_channels(config.channels, channels, "montage.channels") if i in allowed]


def brain_contacts(config: MontageConfig, channels: Sequence[str]) -> list[int]:
    bad = set(find_channels(config.bad, channels, "montage.bad"))
    types = channel_types(config, channels)
    return [i for i, kind in enumerate(types) if i not in bad and kind != "auxiliary"]


def _places(config: MontageConfig, channels: Sequence[str]) -> dict[Contact, list[int]]:
    """The contacts that are placed by their names, under each place."""
    listed = listed_contacts(config, channels)
    types, contacts = channel_types(config, channels), contacts_of(channels)
    chosen = chosen_contacts(config, channels)
    places: dict[Contact, list[int]] = {}
    # The chosen come first, as one of them may share its place with a bad contact.
    for i in dict.fromkeys([*chosen, *range(len(channels))]):
        if (place := contacts[i]) and i not in listed and types[i] != "scalp":
            places.setdefault(place, []).append(i)
    return places


def shaft_pairs(
    config: MontageConfig, chosen: list[int], channels: Sequence[str]
) -> list[tuple[int, int]]:
    usable = set(chosen)
    for found in _places(config, channels).values():
        if len(usable.intersection(found)) > 1:
            raise RtrippleError(
                f"montage.reference: {channels[found[0]]!r} and {channels[found[1]]!r} look like "
                "the same contact. Put one in montage.bad, or list montage.shafts."
            )
    following = next_contacts(config, channels)
    return [(index, following[index]) for index in chosen if following.get(index) in usable]
