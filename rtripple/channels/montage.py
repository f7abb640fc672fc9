"""Derives detection channels from recorded contacts."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rtripple.arrays import Array
from rtripple.channels.contacts import contacts_of
from rtripple.channels.names import find_channel, find_channels
from rtripple.channels.shafts import (
    brain_contacts,
    channel_types,
    chosen_contacts,
    listed_contacts,
    shaft_pairs,
)
from rtripple.config.detection import MontageConfig
from rtripple.errors import RtrippleError, listing
from rtripple.units import microvolts_per

NO_REFERENCE = -1
AVERAGE_REFERENCE = -2
# Why a channel is left out.
_AUXILIARY = "as not brain signal"
_UNCHOSEN = "as not asked for"
_UNPAIRED = "for want of a neighbour on their shaft"


@dataclass(frozen=True)
class Montage:
    """Channel `names[i]` is `scale` times contact `plus[i]` less contact `minus[i]`.

    `minus` may also be NO_REFERENCE, or AVERAGE_REFERENCE for the mean of the `averaged` contacts.
    `brain` lists every good contact that carries brain signal, searched or not.
    """

    names: tuple[str, ...]
    plus: tuple[int, ...]
    minus: tuple[int, ...]
    averaged: tuple[int, ...]
    scale: float
    brain: tuple[int, ...] = ()
    is_bipolar: bool = False

    @property
    def contacts(self) -> list[int]:
        """Every input column that is used."""
        return sorted({*self.plus, *self.averaged, *(m for m in self.minus if m >= 0)})

    @property
    def inputs(self) -> list[int]:
        """Every input column that is used or watched."""
        return sorted({*self.contacts, *self.brain})

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.names)}

    def contacts_of(self, name: str) -> list[int]:
        """The input columns at which a channel lies: its own, or both of a bipolar pair."""
        i = self._rows[name]
        return [self.plus[i], self.minus[i]] if self.is_bipolar else [self.plus[i]]

    def without_averaging(self, contacts: Collection[int]) -> "Montage":
        return replace(self, averaged=tuple(c for c in self.averaged if c not in contacts))

    def apply(self, block: Array) -> Array:
        """Derive (samples, detection channels) in microvolts from (samples, all contacts)."""
        derived = block[:, list(self.plus)].astype(np.float64)
        if self.averaged:
            derived -= block[:, list(self.averaged)].mean(axis=1, keepdims=True, dtype=np.float64)
        elif self.minus[0] != NO_REFERENCE:
            derived -= block[:, list(self.minus)]
        return derived * self.scale


def as_recorded(channels: Sequence[str], scale: float = 1.0) -> Montage:
    """Every column by itself, whatever its name."""
    count = len(channels)
    return Montage(tuple(channels), tuple(range(count)), (NO_REFERENCE,) * count, (), scale)


def resolve_montage(config: MontageConfig, channels: Sequence[str]) -> Montage:
    """Match the montage settings to the names of the recorded channels."""
    repeated = [name for name, count in Counter(channels).items() if count > 1]
    if repeated:
        raise RtrippleError(f"Channel names must differ, but {listing(repeated)} come twice.")
    bad = set(find_channels(config.bad, channels, "montage.bad"))
    signals, chosen = brain_contacts(config, channels), chosen_contacts(config, channels)
    averaged: list[int] = []
    if config.pairs:
        pairs = _listed_pairs(config, channels, bad)
    elif config.reference == "bipolar":
        pairs = shaft_pairs(config, chosen, channels)
    elif config.reference == "average":
        averaged = sorted({*signals, *chosen})
        if len(averaged) < 2:
            raise RtrippleError("montage.reference: an average needs at least two good contacts.")
        pairs = [(i, AVERAGE_REFERENCE) for i in chosen]
    elif config.reference == "none":
        pairs = [(i, NO_REFERENCE) for i in chosen]
    else:
        setting = "montage.reference (none, average, bipolar or a contact)"
        reference = find_channel(config.reference, channels, setting)
        if reference in bad:
            raise RtrippleError(f"The reference {channels[reference]!r} is bad. Choose another.")
        pairs = [(i, reference) for i in chosen if i != reference]
    if not pairs:
        raise RtrippleError(
            f"The montage leaves no channel to search among {listing(channels)}. Bad, status, ECG "
            "and DC channels are left out, and `bipolar` needs neighbours on a shaft, such as LH1 "
            "and LH2. Check montage.channels, montage.bad, montage.brain and montage.shafts."
        )
    bipolar = bool(config.pairs) or config.reference == "bipolar"
    return Montage(
        names=tuple(f"{channels[a]}-{channels[b]}" if bipolar else channels[a] for a, b in pairs),
        plus=tuple(a for a, _ in pairs),
        minus=tuple(b for _, b in pairs),
        averaged=tuple(averaged),
        scale=config.gain * (microvolts_per(config.unit) or 1.0),
        brain=tuple(signals),
        is_bipolar=bipolar,
    )


def left_out(config: MontageConfig, channels: Sequence[str]) -> dict[str, list[str]]:
    """Every channel that is not searched, nor half of a searched pair, under its reason."""
    montage, types = resolve_montage(config, channels), channel_types(config, channels)
    bad = set(find_channels(config.bad, channels, "montage.bad"))
    chosen = () if config.pairs else set(chosen_contacts(config, channels))
    reasons: dict[str, list[str]] = {}
    for i in sorted(set(range(len(channels))) - {*montage.plus, *montage.minus}):
        if i in bad:
            reason = "as marked bad"
        elif i in chosen:
            reason = "as scalp electrodes" if types[i] == "scalp" else _UNPAIRED
        else:
            reason = _AUXILIARY if types[i] == "auxiliary" else _UNCHOSEN
        reasons.setdefault(reason, []).append(channels[i])
    return reasons


def left_out_notice(config: MontageConfig, channels: Sequence[str]) -> str | None:
    """Name what the user may have expected to be searched, and say if pairs are a guess."""
    unasked = (_UNCHOSEN, _AUXILIARY) if config.named else ()
    sentences = [
        f"Not searched, {reason}: {listing(names, len(names))}."
        for reason, names in left_out(config, channels).items()
        if reason not in unasked
    ]
    if sentences:
        sentences.append("montage.channels, montage.brain and montage.shafts can change that.")
    return " ".join([*sentences, *shaft_doubts(config, channels)]) or None


def shaft_doubts(config: MontageConfig, channels: Sequence[str]) -> list[str]:
    if config.reference != "bipolar" or config.pairs:
        return []
    contacts, listed = contacts_of(channels), listed_contacts(config, channels)
    paired = (contacts[i] for i in resolve_montage(config, channels).plus if i not in listed)
    if all(contact and contact.names_its_shaft for contact in paired):
        return []
    return ["The names do not tell where a shaft ends, so a pair may span two. Set montage.shafts."]


def _listed_pairs(
    config: MontageConfig, channels: Sequence[str], bad: set[int]
) -> list[tuple[int, int]]:
    pairs = []
    for names in config.pairs:
        first, second = (find_channel(name, channels, "montage.pairs") for name in names)
        if first == second:
            raise RtrippleError(f"montage.pairs: {names[0]!r} is paired with itself.")
        if not bad & {first, second}:
            pairs.append((first, second))
    return list(dict.fromkeys(pairs))
