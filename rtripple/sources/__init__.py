"""Live signal and marker sources, one file for each protocol."""

from contextlib import ExitStack

from rtripple.config import Config
from rtripple.errors import RtrippleError
from rtripple.sources.base import MarkerSource, Source
from rtripple.sources.blackrock import BlackrockSource
from rtripple.sources.lsl import LslMarkers, LslSource
from rtripple.sources.open_ephys import OpenEphysSource
from rtripple.sources.stream import StreamSource
from rtripple.sources.zmq import ZmqMarkers, ZmqSource

__all__ = ["open_marker_sources", "open_source"]


def open_source(config: Config) -> Source:
    """Connect to the configured signal, waiting for up to `source.timeout_s`."""
    source = _connect(config)
    source.needs_every_marker = bool(config.trigger.windows)
    return source


def _connect(config: Config) -> StreamSource:
    entry = config.source
    if entry is None:
        raise RtrippleError(
            'The config has no [source]. Add one, such as kind = "lsl" with name = "iEEG"; '
            "`rtripple streams` lists what can be seen."
        )
    match entry.kind:
        case "lsl":
            return LslSource(entry, config.lsl)
        case "zmq":
            return ZmqSource(entry)
        case "blackrock":
            return BlackrockSource(entry)
        case "open-ephys":
            return OpenEphysSource(entry)


def open_marker_sources(config: Config) -> list[MarkerSource]:
    """Start listening to each configured marker stream, without waiting for any."""
    sources: list[MarkerSource] = []
    with ExitStack() as undo:
        for entry in config.markers:
            source: LslMarkers | ZmqMarkers
            match entry.kind:
                case "lsl":
                    source = LslMarkers(entry, config.lsl)
                case "zmq":
                    source = ZmqMarkers(entry)
                case "channel":
                    continue  # found in the samples themselves, by ChannelMarkers
            # A dropped marker could be the one that closes a task window.
            source.needs_every_marker = bool(config.trigger.windows)
            sources.append(source)
            undo.callback(source.close)
        undo.pop_all()
    return sources
