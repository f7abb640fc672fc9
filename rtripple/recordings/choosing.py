"""Chooses among the sets of channels in one recording, which differ in rate or in timing."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from rtripple.channels.description import Channel, brain_channels
from rtripple.channels.names import selected, unique_names
from rtripple.errors import RtrippleError, listing
from rtripple.limits import MIN_RATE_HZ


class Request(NamedTuple):
    """What is known of the signal that is wanted.

    `legacy` reads as release 0.1 did, for a run that it stored: no pieces joined, no XDF scaled.
    """

    rate: float | None = None
    names: Sequence[str] = ()
    legacy: bool = False


class Offer(NamedTuple):
    """A set of channels. Of those that suit the request, the highest `merit` is read."""

    rate: float
    channels: Sequence[Channel]
    merit: tuple[float, ...] = ()

    def holds(self, names: Sequence[str]) -> list[bool]:
        own = unique_names(channel.name for channel in self.channels)
        return [bool(selected(name, own)) for name in names]


def choose(offers: Sequence[Offer], request: Request) -> int:
    """Return the index of the set to read."""
    if len(offers) == 1:
        return 0
    held = [offer.holds(request.names) for offer in offers]

    def fitness(index: int) -> tuple[float, ...]:
        rate, channels, merit = offers[index]
        is_rate = math.isclose(rate, request.rate or rate, rel_tol=1e-4)
        brain = len(brain_channels(channels))
        return sum(held[index]), is_rate, brain > 0, rate >= MIN_RATE_HZ, *merit, brain, rate

    best = max(range(len(offers)), key=fitness)
    elsewhere = [
        n for i, n in enumerate(request.names) if not held[best][i] and any(h[i] for h in held)
    ]
    if elsewhere:
        here = [name for name, is_held in zip(request.names, held[best], strict=True) if is_held]
        raise RtrippleError(
            f"{listing(elsewhere)} cannot be read together with {listing(here)}, at "
            f"{offers[best].rate:g} Hz: their rates or their timing differ, and nothing is "
            "resampled. Name the channels of one set at a time."
        )
    return best


def passed_over(others: Sequence[str]) -> str:
    return (
        f"Left out, as their rate or their timing differs: {listing(others, len(others))}. "
        "To read them instead, name their channels in montage.channels."
    )
