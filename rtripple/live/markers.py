"""Gathers markers from every source, and places each on its sample."""

from collections.abc import Sequence

from rtripple.arrays import Block
from rtripple.config import Config
from rtripple.limits import MAX_MARKERS_PER_S
from rtripple.sources.base import MarkerSource, Notice, PlacedMarker, Source, TimedMarker
from rtripple.sources.channel import ChannelMarkers

_LONGEST_WAIT_S = 30.0
_MOST_WAITING = 2 * MAX_MARKERS_PER_S


class MarkerDesk:
    """`waiting` holds the markers whose samples have not come yet, each with its arrival."""

    def __init__(self, config: Config, source: Source, streams: Sequence[MarkerSource]) -> None:
        layout = source.layout
        self.waiting: list[tuple[TimedMarker, float]] = []
        self.notices: list[Notice] = []
        self.channels = [
            ChannelMarkers(entry, layout.rate, layout.channels)
            for entry in config.markers
            if entry.kind == "channel"
        ]
        self._source, self._streams = source, streams
        self._gates_triggers = bool(config.trigger.windows)
        self._placing_due = 0.0

    def poll(self, now: float) -> None:
        for stream in self._streams:
            if markers := stream.poll():
                self.waiting += [(marker, now) for marker in markers]
            while stream.notices:
                notice = stream.notices.pop(0)
                # Without its markers, an open task window would never close.
                blind = self._gates_triggers and notice.reason == "markers-lost"
                self.notices.append(notice._replace(fault=notice.fault or blind))

    def in_signal(self, block: Block, first: int) -> list[PlacedMarker]:
        return [marker for channel in self.channels for marker in channel.find(block, first)]

    def place(self, now: float, position: int, *, last: bool = False) -> list[PlacedMarker]:
        """Place what can be. A marker whose samples never come is kept, at `position`."""
        if now < self._placing_due and not last:
            return []
        placed: list[PlacedMarker] = []
        waiting, self.waiting = self.waiting, []
        guessed = 0
        for index, (marker, arrival) in enumerate(waiting):
            sample = self._source.sample_at(marker.host_time)
            crowded = len(waiting) - index > _MOST_WAITING
            if sample is None and (last or crowded or now - arrival > _LONGEST_WAIT_S):
                sample, guessed = position, guessed + 1
            if sample is None:
                self.waiting.append((marker, arrival))
            else:
                placed.append(PlacedMarker(marker.text, sample))
        if guessed:
            message = f"{guessed} markers had no samples at their time, and are logged here."
            self.notices.append(Notice("marker-unplaced", message))
        # Many waiting markers may take only a sliver of the time.
        self._placing_due = now + 5e-5 * len(self.waiting)
        return placed
