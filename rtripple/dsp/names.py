"""Finds channels by the names that people type."""

import re
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase

from rtripple.errors import RtrippleError, listing, suggestion

_VENDOR_PREFIX = re.compile(r"^(eeg|ieeg|seeg|ecog|pol|lfp)[\s_:.-]+", re.IGNORECASE)
_VENDOR_SUFFIX = re.compile(r"[\s_-]+(ref|org)$", re.IGNORECASE)
_CONTACT = re.compile(r"(.*?)(\d+)")
_AUXILIARY = re.compile(
    r"(ecg|ekg|emg|eog|dc|ttl|trig|trigger|sti|status|ainp|adc|aux|spo2|sao2|etco2|co2|pulse|resp"
    r"|photo|photodiode|photic|sync|mark|marker|markers|event|events|counter|pleth|osat)[lr]?\d*"
    r"|(ecg|ekg|emg|eog).*|\$.*|events/markers"
)


def plain(name: str) -> str:
    """Reduce a name to what identifies the contact: `POL LH 01-Ref` becomes `lh1`."""
    bare = _VENDOR_SUFFIX.sub("", _VENDOR_PREFIX.sub("", name.strip()))
    return re.sub(r"(?<!\d)0+(?=\d)", "", re.sub(r"[\s_]+", "", bare.casefold()))


def is_auxiliary(name: str) -> bool:
    """Whether a name marks a status, ECG, DC or other channel that carries no brain signal."""
    return _AUXILIARY.fullmatch(plain(name)) is not None


def shaft_and_number(name: str) -> tuple[str, int] | None:
    match = _CONTACT.fullmatch(plain(name))
    return (match[1], int(match[2])) if match else None


def find_channel(name: str, channels: Sequence[str], setting: str) -> int:
    """Return the index of the one channel that `name` means. `setting` is named in errors."""
    if name in channels:
        return channels.index(name)
    found = [i for i, channel in enumerate(channels) if plain(channel) == plain(name)]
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
        matches = [
            i
            for i, channel in enumerate(channels)
            if fnmatchcase(channel.casefold(), pattern.casefold())
            or fnmatchcase(plain(channel), plain(pattern))
        ]
        if not matches:
            raise RtrippleError(
                f"{setting}: {pattern!r} matches no channel. The channels are {listing(channels)}."
            )
        chosen += matches
    return list(dict.fromkeys(chosen))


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
