"""Micromed, Intan, Open Ephys, SpikeGLX and Neuroscope, through neo's lazy readers."""

import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from rtripple.arrays import Array
from rtripple.channels.description import Channel
from rtripple.errors import RtrippleError
from rtripple.extras import require
from rtripple.limits import MAX_CONFIG_BYTES
from rtripple.recordings.base import Recording
from rtripple.recordings.choosing import Offer, Request, choose, passed_over
from rtripple.recordings.scaled import Chained, ScaledRecording
from rtripple.recordings.timeline import Timeline
from rtripple.text import read_text

_AUXILIARY_STREAM = re.compile(r"auxiliary|supply|adc|dac|digital|stim|dc amp|sync", re.IGNORECASE)
_SPIKEGLX_INPUT = re.compile(r"(XA|XD|MA|SY)\d+")
_STAMPS_AT_ONCE = 2**16


@dataclass
class _Piece:
    """One of neo's segments, with those of its streams that run in step."""

    reader: Any
    block: int
    segment: int
    streams: list[int]

    @property
    def start_s(self) -> float:
        return float(self.reader.get_signal_t_start(self.block, self.segment, self.streams[0]))

    @property
    def length(self) -> int:
        return int(self.reader.get_signal_size(self.block, self.segment, self.streams[0]))

    def counts(self, start: int, stop: int) -> Array:
        read = self.reader.get_analogsignal_chunk
        return np.hstack([read(self.block, self.segment, start, stop, s) for s in self.streams])

    def events(self) -> Iterator[tuple[float, str]]:
        for index in range(self.reader.event_channels_count()):
            stamps, _, labels = self.reader.get_event_timestamps(self.block, self.segment, index)
            times = self.reader.rescale_event_timestamp(stamps, "float64", index)
            yield from zip(times.tolist(), (str(label).strip() for label in labels), strict=True)


def micromed(path: Path, request: Request) -> Recording:
    readers = [_parsed("Micromed", "MicromedRawIO", filename=str(path))]
    return _recording((path, "Micromed"), readers, request)


def intan(path: Path, request: Request) -> Recording:
    """A folder holds the files that one recording was cut into, named by their times."""
    files = sorted(path.glob("*.rh[ds]")) if path.is_dir() else [path]
    options = {"ignore_integrity_checks": True}  # a skip in the timestamps is read as a gap
    readers = [_parsed("Intan", "IntanRawIO", filename=str(file), **options) for file in files]
    return _recording((path, "Intan"), readers, request)


def open_ephys(path: Path, request: Request) -> Recording:
    folder = path if path.is_dir() else path.parent
    name = "OpenEphysRawIO" if any(folder.glob("*.continuous")) else "OpenEphysBinaryRawIO"
    reader = _parsed("Open Ephys", name, dirname=str(folder))
    return _recording((path, "Open Ephys"), [reader], request)


def spikeglx(path: Path, request: Request) -> Recording:
    reader = _parsed(
        "SpikeGLX", "SpikeGLXRawIO", dirname=str(path if path.is_dir() else path.parent)
    )
    names = reader.header["signal_streams"]["name"]
    meant = [i for i, name in enumerate(names) if path.stem.endswith(f".{name}")]
    return _recording((path, "SpikeGLX"), [reader], request, meant)


def neuroscope(path: Path, request: Request) -> Recording:
    """neo takes every file for the wide-band one, and drops what is said of the channels."""
    root = ElementTree.fromstring(read_text(path.with_suffix(".xml"), MAX_CONFIG_BYTES))
    reader = _parsed("Neuroscope", "NeuroScopeRawIO", filename=str(path))
    is_wide_band = reader.data_file_path.suffix == ".dat"
    key = "acquisitionSystem/samplingRate" if is_wide_band else "fieldPotentials/lfpSamplingRate"
    if not (rate := root.findtext(key)):
        raise RtrippleError(f"{path.stem}.xml has no {key}. Set it in Neuroscope or NDManager.")
    channels = [c._replace(name=f"ch{i}") for i, c in enumerate(_channels(reader, [0]))]
    for group, entries in enumerate(root.iterfind("anatomicalDescription/channelGroups/group")):
        for entry in entries:
            i = int(entry.text or "")
            channels[i] = channels[i]._replace(group=str(group), bad=entry.get("skip") == "1")
    piece, timeline = _Piece(reader, 0, 0, [0]), Timeline(float(rate))
    timeline.add(0.0, piece.length)
    origin = (reader.data_file_path, "Neuroscope")
    return ScaledRecording(origin, float(rate), channels, timeline.segments, piece)


def _parsed(title: str, name: str, **options: Any) -> Any:
    rawio = require("neo.rawio", "formats", f"Reading {title}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they can quote any field of the header
        reader = getattr(rawio, name)(**options)
        reader.parse_header()
    return reader


def _recording(
    origin: tuple[Path, str], readers: list[Any], request: Request, meant: Sequence[int] = ()
) -> Recording:
    first = readers[0]
    sets = _in_step(first)
    offers = [
        Offer(float(first.get_signal_sampling_rate(s[0])), _channels(first, s), (s[0] in meant,))
        for s in sets
    ]
    chosen = choose(offers, request)
    streams, (rate, channels, _) = sets[chosen], offers[chosen]
    if any(
        (_in_step(r), _channels(r, streams), r.get_signal_sampling_rate(streams[0]))
        != (sets, channels, rate)
        for r in readers[1:]
    ):
        raise RtrippleError(
            f"The files in {origin[0]} differ in channels or rate. Give one of them."
        )
    pieces = [
        _Piece(reader, block, segment, streams)
        for reader in readers
        for block in range(reader.block_count())
        for segment in range(reader.segment_count(block))
    ]
    timeline = _timeline(pieces, rate, origin[1])
    store = Chained(pieces, [piece.length for piece in pieces])
    recording = ScaledRecording(origin, rate, channels, timeline.segments, store)
    timeline.annotate(recording)
    recording.markers = timeline.place_stored(_markers(pieces, rate, origin[1]))
    names = first.header["signal_streams"]["name"]
    if others := [str(names[i]) for other in sets if other is not streams for i in other]:
        recording.warnings.append(passed_over(others))
    return recording


def _in_step(reader: Any) -> list[list[int]]:
    """neo parts an amplifier's contacts from its other inputs, which are wanted for markers."""
    sets: dict[tuple[float, float, int], list[int]] = {}
    for stream in range(reader.signal_streams_count()):
        piece = _Piece(reader, 0, 0, [stream])
        timing = (reader.get_signal_sampling_rate(stream), piece.start_s, piece.length)
        sets.setdefault(timing, []).append(stream)
    return list(sets.values())


def _channels(reader: Any, streams: list[int]) -> list[Channel]:
    channels = []
    for stream in reader.header["signal_streams"][streams]:
        rows = reader.header["signal_channels"]
        for row in rows[rows["stream_id"] == stream["id"]]:
            name, scaling = str(row["name"]), (float(row["gain"]), float(row["offset"]))
            is_input = _AUXILIARY_STREAM.search(stream["name"]) or _SPIKEGLX_INPUT.fullmatch(name)
            channels.append(Channel(name, str(row["units"]), *scaling, "aux" if is_input else ""))
    return channels


def _timeline(pieces: list[_Piece], rate: float, format_name: str) -> Timeline:
    timeline = Timeline(rate)
    for piece in pieces:
        if format_name != "Intan":
            timeline.add(piece.start_s, piece.length)
            continue
        stamps = piece.reader.get_intan_timestamps()  # neo starts each of its files at 0
        for first in range(0, len(stamps), _STAMPS_AT_ONCE):
            timeline.add_stamped(stamps[first : first + _STAMPS_AT_ONCE] / rate)
    return timeline


def _markers(pieces: list[_Piece], rate: float, format_name: str) -> Iterator[tuple[int, str]]:
    """Yield (stored sample, text)."""
    stored = 0
    for piece in pieces:
        # neo's times of Micromed events leave out the pauses, though its segments' do not.
        zero_s = pieces[0].start_s if format_name == "Micromed" else piece.start_s - stored / rate
        for time_s, text in piece.events():
            yield round((time_s - zero_s) * rate), text
        stored += piece.length
