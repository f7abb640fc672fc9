"""What a run decided, and when it was able to."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rtripple.arrays import Array
from rtripple.events import Event
from rtripple_sim.methods.spans import merge
from rtripple_sim.validation.labels import as_arrays

# The events with which something that prevents detection begins (True) or ends (False).
_OUTAGES: dict[tuple[str, str | None], tuple[str, bool]] = {
    ("command", "recalibrate"): ("calibration", True),
    ("calibrated", None): ("calibration", False),
    ("channel", "uncalibrated"): ("calibration", True),
    ("channel", "calibrated"): ("calibration", False),
    **{("channel", fault): ("signal", True) for fault in ("flat", "non-finite", "railed")},
    ("channel", "recovered"): ("signal", False),
}


@dataclass
class Decisions:
    """By detection channel, in seconds from the first sample.

    Attributes
    ----------
    made
        (count, 3): the time of the newest sample used and, if a live run measured them for this
        decision, the ms from that sample to sending and the ms of computing; else NaN.
    watched
        (count, 2): the spans in which the channel could be detected on.
    """

    rate: float
    made: dict[str, Array]
    watched: dict[str, Array]

    def to_json(self) -> dict[str, Any]:
        arrays = {"made": self.made, "watched": self.watched}
        lists = {key: {c: a.tolist() for c, a in found.items()} for key, found in arrays.items()}
        return lists | {"rate": self.rate}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        return cls(stored["rate"], as_arrays(stored["made"], 3), as_arrays(stored["watched"], 2))

    @property
    def extent(self) -> tuple[float, float]:
        """From the first watched moment to the last."""
        spans = np.vstack([np.empty((0, 2)), *self.watched.values()])
        return (float(spans.min()), float(spans.max())) if len(spans) else (0.0, 0.0)

    @property
    def per_minute(self) -> float | None:
        """Decisions a minute for each channel."""
        seconds = sum(float(np.diff(spans).sum()) for spans in self.watched.values())
        return 60 * sum(map(len, self.made.values())) / seconds if seconds else None


class DecisionLog:
    """Gathers a run's ripples or, with `triggers`, its triggers and shams while it was armed."""

    def __init__(self, rate: float, channels: Sequence[str], triggers: bool = False) -> None:
        self._rate, self._triggers = rate, triggers
        self._made: dict[str, list[list[float]]] = {name: [] for name in channels}
        self._by_id: dict[int | None, list[float]] = {}
        self._outages: dict[str | None, list[tuple[int, int]]] = defaultdict(list)
        self._since: dict[tuple[str | None, str], int] = {(None, "calibration"): 0}
        if triggers:
            self._since[None, "disarmed"] = 0
        self._end = 0

    def add(self, events: Iterable[Event]) -> Self:
        for event in events:
            self._end = max(self._end, event.sample)
            if event.kind in (("trigger", "sham") if self._triggers else ("ripple",)):
                made = [event.sample / self._rate, np.nan, np.nan]
                self._made.get(event.channel or "", []).append(made)
                if self._triggers and event.channel in self._made:
                    self._by_id[event.id] = made
            elif event.kind == "sent" and (sent := self._by_id.pop(event.id, None)):
                sent[1:] = [event.details.get(key, np.nan) for key in ("latency_ms", "compute_ms")]
            elif event.kind == "unsent" and (unsent := self._by_id.pop(event.id, None)):
                self._made[event.channel or ""].remove(unsent)
            elif event.kind == "gap":
                self._outages[None].append((event.sample, event.sample + (event.length or 0)))
            elif event.kind in ("armed", "disarmed") and self._triggers:
                self._switch(event, "disarmed", event.kind == "disarmed")
            elif change := _OUTAGES.get((event.kind, event.reason)):
                self._switch(event, *change)
        return self

    def decisions(self) -> Decisions:
        watched = {name: self._watched(name) / self._rate for name in self._made}
        return Decisions(self._rate, as_arrays(self._made, 3), watched)

    def _switch(self, event: Event, cause: str, begins: bool) -> None:
        channel = event.channel if event.kind == "channel" else None
        if begins:
            self._since.setdefault((channel, cause), event.sample)
        elif (start := self._since.pop((channel, cause), None)) is not None:
            self._outages[channel].append((start, event.sample))
        if event.kind == "calibrated":  # those still lacking are named again right after it
            for stale in [key for key in self._since if key[1] == cause]:
                self._outages[stale[0]].append((self._since.pop(stale), event.sample))

    def _watched(self, channel: str) -> Array:
        lasting = [(at, self._end) for (c, _), at in self._since.items() if c in (None, channel)]
        ends = [(0, 0), (self._end, self._end)]
        outages = merge(np.array([*self._outages[None], *self._outages[channel], *lasting, *ends]))
        return outages.ravel()[1:-1].reshape(-1, 2)
