"""Feeds an engine a recording, and each input at its place."""

import heapq
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from itertools import pairwise
from pathlib import Path

from rtripple.arrays import Block
from rtripple.config import Config
from rtripple.config.connections import ChannelMarkersConfig
from rtripple.engine import Engine
from rtripple.errors import RtrippleError
from rtripple.events import NEVER, Event
from rtripple.recordings.base import Marker, Recording
from rtripple.runlog.inputs import apply_input
from rtripple.sources.channel import ChannelMarkers

_VALUES_PER_READ = 2**18  # 1 MiB of samples, so that memory is flat in the recording's length


def recorded_inputs(recording: Recording, config: Config) -> Iterator[Event]:
    """A recording's gaps and markers, as the inputs that a live run would have logged."""
    gaps = [
        Event("gap", before.end, length=after.start - before.end)
        for before, after in pairwise(recording.segments)
    ]
    markers = marker_inputs(recording.markers, recording.rate)
    edges = [list(_edges(recording, entry)) for entry in config.markers if entry.kind == "channel"]
    return heapq.merge(arming(config), markers, gaps, *edges, key=sample_of)


def drive(
    engine: Engine,
    recording: Recording,
    inputs: Iterable[Event],
    chunk: int | None = None,
    reader: Executor | None = None,
    folder: Path = Path(),
) -> Iterator[list[Event]]:
    """Feed every stored sample, and each input at its place, in bounded memory.

    A `reader` fetches the next block meanwhile. Nothing else may then read the recording.
    `folder` holds the baselines that a resumed run went on from.
    """
    if chunk is not None and chunk < 1:
        raise RtrippleError(f"The chunk size is {chunk}; expected 1 or more samples.")
    per_read = max(1, _VALUES_PER_READ // len(recording.channels))
    chunk = chunk or per_read
    per_read = max(chunk, per_read - per_read % chunk)  # whole chunks
    waiting = iter(inputs)
    upcoming = next(waiting, None)
    total = recording.stored_samples
    blocks = (recording.read(at, min(at + per_read, total)) for at in range(0, total, per_read))
    for block in _ahead(blocks, reader) if reader else blocks:
        row = 0
        events: list[Event] = []
        while row < len(block):
            while upcoming is not None and upcoming.sample <= engine.position:
                events += apply_input(engine, upcoming, folder)
                upcoming = next(waiting, None)
            next_input_at = upcoming.sample if upcoming else NEVER
            size = min(chunk, next_input_at - engine.position)
            events += engine.process(block[row : row + size])
            row += size
        yield events
    while upcoming is not None:
        if upcoming.kind == "marker" or upcoming.sample <= engine.position:
            yield apply_input(engine, upcoming, folder)
        upcoming = next(waiting, None)
    yield [*engine.finish(), Event("end", engine.position, reason="finished")]


def _ahead(blocks: Iterator[Block], reader: Executor) -> Iterator[Block]:
    coming = reader.submit(next, blocks, None)
    while (block := coming.result()) is not None:
        coming = reader.submit(next, blocks, None)
        yield block


def _edges(recording: Recording, entry: ChannelMarkersConfig) -> Iterator[Event]:
    finder = ChannelMarkers(entry, recording.rate, recording.channels)
    picks = [finder.column]
    finder.column = 0  # only its own channel is read
    for first, block in recording.blocks(round(recording.rate), picks):
        for text, sample in finder.find(block, first):
            yield Event("marker", sample, value=text, onset=sample)


def arming(config: Config) -> list[Event]:
    """The command that arms an engine at its first sample, unless it only monitors."""
    return [] if config.trigger.mode == "monitor" else [Event("command", 0, reason="arm")]


def marker_inputs(markers: Iterable[Marker], rate: float) -> list[Event]:
    placed = [(round(marker.time_s * rate), marker.text) for marker in markers]
    return sorted((Event("marker", at, value=text, onset=at) for at, text in placed), key=sample_of)


def sample_of(event: Event) -> int:
    return event.sample
