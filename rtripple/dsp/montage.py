"""Derives detection channels from recorded contacts."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtripple.arrays import Array
from rtripple.config.detection import MontageConfig
from rtripple.dsp.names import (
    find_channel,
    find_channels,
    is_auxiliary,
    is_pattern,
    shaft_and_number,
)
from rtripple.errors import RtrippleError, listing
from rtripple.units import microvolts_per

NO_REFERENCE = -1
AVERAGE_REFERENCE = -2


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

    @property
    def contacts(self) -> list[int]:
        """Every input column that is used."""
        return sorted({*self.plus, *self.averaged, *(m for m in self.minus if m >= 0)})

    @property
    def inputs(self) -> list[int]:
        """Every input column that is used or watched."""
        return sorted({*self.contacts, *self.brain})

    def apply(self, block: Array) -> Array:
        """Derive (samples, detection channels) in microvolts from (samples, all contacts)."""
        derived = block[:, list(self.plus)].astype(np.float64)
        if self.averaged:
            derived -= block[:, list(self.averaged)].mean(axis=1, keepdims=True, dtype=np.float64)
        elif self.minus[0] != NO_REFERENCE:
            derived -= block[:, list(self.minus)]
        return derived * self.scale


def resolve_montage(config: MontageConfig, channels: Sequence[str]) -> Montage:
    """Match the montage settings to the names of the recorded channels."""
    repeated = [name for name, count in Counter(channels).items() if count > 1]
    if repeated:
        raise RtrippleError(f"Channel names must differ, but {listing(repeated)} come twice.")
    bad = set(find_channels(config.bad, channels, "montage.bad"))
    signals = [i for i, name in enumerate(channels) if i not in bad and not is_auxiliary(name)]
    chosen = _chosen(config, channels, signals, bad)
    averaged: list[int] = []
    if config.pairs:
        pairs = _listed_pairs(config, channels, bad)
    elif config.reference == "bipolar":
        pairs = _shaft_pairs(chosen, channels)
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
            "and DC channels are left out, and `bipolar` needs neighbours such as LH1 and LH2. "
            "Check montage.channels, montage.bad and montage.reference."
        )
    bipolar = bool(config.pairs) or config.reference == "bipolar"
    return Montage(
        names=tuple(f"{channels[a]}-{channels[b]}" if bipolar else channels[a] for a, b in pairs),
        plus=tuple(a for a, _ in pairs),
        minus=tuple(b for _, b in pairs),
        averaged=tuple(averaged),
        scale=config.gain * (microvolts_per(config.unit) or 1.0),
        brain=tuple(signals),
    )


def left_out_notice(config: MontageConfig, channels: Sequence[str]) -> str | None:
    """Name what is passed over for its name alone, in case a shaft is called `DC` or `CO`."""
    names = [name for name in channels if is_auxiliary(name)]
    if not names or config.channels or config.pairs:
        return None
    return f"Not searched, as not brain signal: {listing(names)}. montage.channels can name them."


def _chosen(
    config: MontageConfig, channels: Sequence[str], signals: list[int], bad: set[int]
) -> list[int]:
    """An auxiliary channel is searched only if it is named outright."""
    if not config.channels:
        return signals
    outright = [name for name in config.channels if name in channels or not is_pattern(name)]
    allowed = {*signals, *find_channels(outright, channels, "montage.channels")} - bad
    return [i for i in find_channels(config.channels, channels, "montage.channels") if i in allowed]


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


def _shaft_pairs(chosen: list[int], channels: Sequence[str]) -> list[tuple[int, int]]:
    places: dict[tuple[str, int], int] = {}
    for index in chosen:
        place = shaft_and_number(channels[index])
        if place is not None and places.setdefault(place, index) != index:
            raise RtrippleError(
                f"montage.reference: {channels[places[place]]!r} and {channels[index]!r} look like "
                "the same contact. Put one in montage.bad, or list montage.pairs."
            )
    return [
        (index, places[shaft, number + 1])
        for (shaft, number), index in places.items()
        if (shaft, number + 1) in places
    ]
