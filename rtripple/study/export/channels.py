"""Each channel of an export, with its type in the words of BIDS and its status."""

import re
from collections import Counter
from typing import NamedTuple

from rtripple.channels.contacts import contacts_of
from rtripple.channels.description import Channel
from rtripple.channels.montage import resolve_montage
from rtripple.channels.names import find_channels
from rtripple.channels.shafts import channel_types
from rtripple.recordings import Recording
from rtripple.runlog.folder import Run
from rtripple.runlog.inputs import is_resume
from rtripple.runlog.records import OF_CANDIDATES
from rtripple.runlog.signal import MICROVOLTS
from rtripple.study.export.privacy import Privacy

INTRACRANIAL = {"SEEG": "seeg|depth", "ECOG": "ecog|grid|strip", "DBS": "dbs"}
_AUXILIARY = {
    "ECG": "e[ck]g",
    "EOG": "eog",
    "EMG": "emg",
    "TRIG": r"trig|ttl|sync|status|marker|^sti(m|\b|\d)",
}
_FAULTS = ("flat", "railed", "non-finite")


class SharedChannel(NamedTuple):
    """A stored value times `scale` is in `unit`. `fault` says why it is bad, if it is.

    The `type` of a contact that states none is empty.
    """

    name: str
    type: str
    unit: str
    scale: float
    group: str
    fault: str
    passband_hz: tuple[float, float]

    @property
    def is_voltage(self) -> bool:
        return self.unit == MICROVOLTS


def shared_channels(run: Run, recording: Recording, privacy: Privacy) -> list[SharedChannel]:
    montage, names = run.config.montage, recording.channels
    scale = resolve_montage(montage, names).scale
    faults = _lasting_faults(run, recording.stored_samples)
    for index in find_channels(montage.bad, names, "montage.bad"):
        faults[names[index]] = "marked as bad"
    faults |= dict.fromkeys(recording.bad, "marked as bad")
    channels = []
    cleaned = [privacy.cleaned(name) for name in names]
    for channel, name, kind, contact in zip(
        recording.described,
        cleaned,
        channel_types(montage, names),
        contacts_of(cleaned),
        strict=True,
    ):
        is_voltage = kind != "auxiliary" or not channel.has_other_unit
        shaft = contact.shaft if kind == "brain" and contact and contact.names_its_shaft else ""
        channels.append(
            SharedChannel(
                name=name,
                type=_type_of(channel, kind),
                unit=MICROVOLTS if is_voltage else channel.unit,
                scale=scale if is_voltage else 1.0,
                group=privacy.cleaned(channel.group) or shaft.upper(),
                fault=faults.get(channel.name, ""),
                passband_hz=channel.passband_hz,
            )
        )
    return channels


def _type_of(channel: Channel, kind: str) -> str:
    def first(patterns: dict[str, str], text: str) -> str:
        return next((name for name, own in patterns.items() if re.search(own, text, re.I)), "")

    if kind == "brain":
        return first(INTRACRANIAL, channel.type)
    if kind == "scalp":
        return "EEG"
    return first(_AUXILIARY, channel.type) or first(_AUXILIARY, channel.name) or "MISC"


def _lasting_faults(run: Run, stored_samples: int) -> dict[str, str]:
    """The channels that the run found without signal for over half of its stored samples."""
    since: dict[str, tuple[str, int]] = {}  # each fault under way, and its first stored sample
    lost: Counter[tuple[str, str]] = Counter()
    missing = 0

    def end(names: list[str], at: int) -> None:
        for name in filter(since.__contains__, names):
            reason, began = since.pop(name)
            lost[name, reason] += at - began

    for event in run.events(without=OF_CANDIDATES):
        at = event.sample - missing
        if event.kind == "gap":
            missing += event.length or 0
        elif is_resume(event):  # a resumed run judges every channel afresh
            end(list(since), at)
        elif event.kind == "channel" and event.channel and event.reason in (*_FAULTS, "recovered"):
            end([event.channel], at)
            if event.reason in _FAULTS:
                since[event.channel] = event.reason, at
    end(list(since), stored_samples)
    return {
        name: f"{reason} for most of the run"
        for (name, reason), samples in lost.items()
        if samples > stored_samples / 2
    }
