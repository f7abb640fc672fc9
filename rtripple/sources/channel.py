"""Markers from a TTL, photodiode or trigger-code channel. Pure, and the same at any block size."""

import math
from collections.abc import Iterator, Sequence

from rtripple.arrays import Array
from rtripple.channels.names import find_channel
from rtripple.config.connections import ChannelMarkersConfig

_IDLE_CODE = -1  # of Brain Products' trigger channels


class ChannelMarkers:
    """Finds the edges of one channel. The level at the start, or after a gap, is no edge.

    Parameters
    ----------
    config
        A `[[markers]]` entry of kind `channel`.
    rate, channels
        Of the blocks that `find` is given.

    Attributes
    ----------
    column
        The channel's index. It can be set, for blocks that hold only some of `channels`.
    """

    def __init__(self, config: ChannelMarkersConfig, rate: float, channels: Sequence[str]) -> None:
        self.column = find_channel(config.channel, channels, "markers.channel")
        name = config.text or channels[self.column]
        texts: dict[str, dict[int, str]] = {
            "rising": {1: name},
            "falling": {0: name},
            "both": {1: f"{name} on", 0: f"{name} off"},
            "code": {},
        }
        self._texts = texts[config.edge]
        self._codes = config.threshold is None
        self._prefix = f"{config.text} " if config.text else ""
        threshold = config.threshold or 0.0
        band = abs(threshold) / 10 if config.hysteresis is None else config.hysteresis
        self._low, self._high = threshold - band / 2, threshold + band / 2
        self._debounce = config.debounce_ms * rate / 1000
        self._state: int | None = None
        self._next = 0
        self._last_edges = {True: -math.inf, False: -math.inf}

    def find(self, block: Array, first_sample: int) -> list[tuple[str, int]]:
        """Return each marker's text and sample in `block`, whose first row is `first_sample`."""
        if first_sample != self._next:
            self._state = None
        self._next = first_sample + len(block)
        values = block[:, self.column].tolist()
        if not values or self._unchanged(values):
            return []
        return [(text, sample) for text, sample in self._edges(values, first_sample) if text]

    def _unchanged(self, values: list[float]) -> bool:
        if self._state is None:
            return False
        if self._codes:
            idle = 0 if self._state else values.count(_IDLE_CODE)
            return values.count(self._state) + idle == len(values)
        return bool(min(values) >= self._low if self._state else max(values) <= self._high)

    def _edges(self, values: list[float], first_sample: int) -> Iterator[tuple[str, int]]:
        for sample, value in enumerate(values, first_sample):
            before, state = self._state, self._level(value)
            if state is None or state == before:
                continue
            self._state = state
            if before is None:
                continue
            # A suppressed edge counts too, so that a whole stretch of flicker is one marker.
            if sample - self._last_edges[bool(state)] >= self._debounce:
                yield self._text(state), sample
            self._last_edges[bool(state)] = sample

    def _level(self, value: float) -> int | None:
        if not math.isfinite(value):
            return None
        if self._codes:
            return 0 if (code := round(value)) == _IDLE_CODE else code
        return 1 if value > self._high else 0 if value < self._low else None

    def _text(self, state: int) -> str:
        if self._codes:
            return f"{self._prefix}{state}" if state else ""
        return self._texts.get(state, "")
