"""Finds channels by the names that people type."""

import re
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from functools import lru_cache

from rtripple.channels.contacts import Contact, contacts_of
from rtripple.errors import RtrippleError, listing, suggestion

_VENDOR_PREFIX = re.compile(r"^(eeg|ieeg|seeg|ecog|pol|lfp)[\s_:.-]+", re.IGNORECASE)
_VENDOR_SUFFIX = re.compile(r"[\s_-]+(ref|org)$", re.IGNORECASE)


def plain(name: str) -> str:
    """Reduce a name to what identifies the contact: `POL LH 01-Ref` becomes `lh1`."""
    bare = _VENDOR_SUFFIX.sub("", _VENDOR_PREFIX.sub("", name.strip())).casefold()
    joined = re.sub(r"[\s_]+", "", re.sub(r"(?<=\d)[\s_]+(?=\d)", "-", bare))  # T1_1 is not T11
    return re.sub(r"(?<!\d)0+(?=\d)", "", joined)


def matching(name: str, channels: Sequence[str]) -> list[int]:
    """The channels that a name could mean: its exact self, or else the same contact."""
    if name in channels:
        return [channels.index(name)]
    (meant,), wanted = contacts_of([name]), plain(name)
    plains, contacts = _readings(tuple(channels))
    # `ECOG 3` may be typed as `3`, but is not `LFP 3`.
    shafts = (meant.shaft, "") if meant and meant.shaft and wanted.isdecimal() else None
    return [
        i
        for i, (other, contact) in enumerate(zip(plains, contacts, strict=True))
        if other == wanted and not (shafts and contact and contact.shaft not in shafts)
    ] or [
        i
        for i, contact in enumerate(contacts)
        if contact and meant in (contact, contact._replace(reference=""))
    ]


@lru_cache(maxsize=4)
def _readings(channels: tuple[str, ...]) -> tuple[list[str], list[Contact | None]]:
    return [plain(channel) for channel in channels], contacts_of(channels)


def find_channel(name: str, channels: Sequence[str], setting: str) -> int:
    """Return the index of the one channel that `name` means. `setting` is named in errors."""
    found = matching(name, channels)
    if len(found) > 1:
        raise RtrippleError(
            f"{setting}: {name!r} could be {listing(repr(channels[i]) for i in found)}. "
            "Write the name exactly."
        )
    if not found:
        raise RtrippleError(
            f"{setting}: there is no channel {name!r}.{suggestion(name, channels)} "
            f"The channels are {listing(channels)}."
        )
    return found[0]


def find_channels(patterns: Iterable[str], channels: Sequence[str], setting: str) -> list[int]:
    """Return the indices that names and patterns select, in the order given, each once."""
    chosen: list[int] = []
    for pattern in patterns:
        if pattern in channels or not is_pattern(pattern):
            chosen.append(find_channel(pattern, channels, setting))
            continue
        matches = selected(pattern, channels)
        if not matches:
            raise RtrippleError(
                f"{setting}: {pattern!r} matches no channel. The channels are {listing(channels)}."
            )
        chosen += matches
    return list(dict.fromkeys(chosen))


def selected(pattern: str, channels: Sequence[str]) -> list[int]:
    """The channels that a name or a pattern could mean; there may be none."""
    if pattern in channels or not is_pattern(pattern):
        return matching(pattern, channels)
    return [
        i
        for i, channel in enumerate(channels)
        if fnmatchcase(channel.casefold(), pattern.casefold())
        or fnmatchcase(plain(channel), plain(pattern))
    ]


def is_pattern(name: str) -> bool:
    return any(character in name for character in "*?[")


def unique_names(labels: Iterable[str | None]) -> list[str]:
    """Name unlabelled channels `ch1`, `ch2` and so on, and tell duplicates apart as `A#2`."""
    names: dict[str, None] = {}
    for number, label in enumerate(labels, start=1):
        name = stem = (label or "").strip() or f"ch{number}"
        copy = 1
        while name in names:
            copy += 1
            name = f"{stem}#{copy}"
        names[name] = None
    return list(names)
