"""Keeps the montage of a run from before `montage.shafts`, when names were read more simply."""

import re
from typing import Any

from rtripple.channels.contacts import is_auxiliary
from rtripple.channels.shafts import chains

_DECORATION = re.compile(r"^(eeg|ieeg|seeg|ecog|pol|lfp)[\s_:.-]+|[\s_-]+(ref|org)$|[\s_]+")
_AUXILIARY = re.compile(
    r"(ecg|ekg|emg|eog|dc|ttl|trig|trigger|sti|status|ainp|adc|aux|spo2|sao2|etco2|co2|pulse|resp"
    r"|photo|photodiode|photic|sync|mark|marker|markers|event|events|counter|pleth|osat)[lr]?\d*"
    r"|(ecg|ekg|emg|eog).*|\$.*|events/markers"
)


def pinned_montage(header: dict[str, Any]) -> dict[str, Any]:
    """The stored settings, with the types and shafts that give the stored montage today."""
    montage, channels = dict(header["config"].get("montage", {})), header["channels"]
    montage["auxiliary"] = [name for name in channels if _was_auxiliary(name)]
    montage["brain"] = [n for n in channels if is_auxiliary(n, channels) and not _was_auxiliary(n)]
    if montage.get("reference") == "bipolar" and not montage.get("pairs"):
        column = {name: i for i, name in enumerate(channels)}
        pairs = {
            column[name[:at]]: column[name[at + 1 :]]
            for name in header["detection_channels"]
            for at, character in enumerate(name)
            if character == "-" and name[:at] in column and name[at + 1 :] in column
        }
        shafts = chains(pairs, set(range(len(channels))))
        montage["shafts"] = [[channels[i] for i in shaft] for shaft in shafts]
    return montage


def _was_auxiliary(name: str) -> bool:
    bare = _DECORATION.sub("", name.strip().casefold())
    return _AUXILIARY.fullmatch(re.sub(r"(?<!\d)0+(?=\d)", "", bare)) is not None
