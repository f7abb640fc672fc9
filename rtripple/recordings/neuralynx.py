"""Neuralynx NCS: one channel's file, or a folder of them, with Events.nev.

Parsed here because neo keeps what it has read resident. The tests hold the values to neo's.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtripple.arrays import Array
from rtripple.dsp.names import is_auxiliary
from rtripple.errors import listing
from rtripple.limits import MIN_RATE_HZ
from rtripple.recordings.base import Recording, Segment
from rtripple.recordings.binary import (
    BinaryFile,
    Extent,
    Frames,
    cut_short,
    extend,
    field_text,
    unreadable,
)
from rtripple.recordings.scaled import ScaledRecording, Signal
from rtripple.recordings.timeline import Timeline

_HEADER_BYTES = 16_384
_JITTER_S = 0.0002
_RECORD = np.dtype(
    [("us", "<i8"), ("channel", "<u4"), ("rate", "<u4"), ("valid", "<u4"), ("counts", "<i2", 512)]
)
_COUNTS_AT = 20
_EVENT = np.dtype(
    {
        "names": ["us", "ttl", "text"],
        "formats": ["<i8", "<u2", "S128"],
        "offsets": [6, 16, 56],
        "itemsize": 184,
    }
)


class _Channel(NamedTuple):
    path: Path
    signal: Signal
    rate: float
    origin_us: int
    timeline: Timeline
    frames: Frames
    whole: bool


class _Columns(NamedTuple):
    channels: list[_Channel]

    def counts(self, start: int, stop: int) -> Array:
        return np.hstack([channel.frames.counts(start, stop) for channel in self.channels])


def channel_files(folder: Path) -> list[Path]:
    """The folder's NCS files that hold samples, CSC2 before CSC10."""
    files = [path for path in folder.iterdir() if path.suffix.lower() == ".ncs"]
    return sorted(
        (path for path in files if path.stat().st_size >= _HEADER_BYTES + _RECORD.itemsize),
        key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(9), path.stem),
    )


def read(path: Path) -> Recording:
    every = [_channel(file) for file in (channel_files(path) if path.is_dir() else [path])]
    kept = _largest_aligned(every)
    first = kept[0]
    segments = min((channel.timeline.segments for channel in kept), key=_stored)
    signals = [channel.signal for channel in kept]
    recording = ScaledRecording((path, "Neuralynx"), first.rate, signals, segments, _Columns(kept))
    first.timeline.annotate(recording, _events(first.path.parent, first.origin_us))
    if others := [channel.path.name for channel in every if channel not in kept]:
        recording.warnings.append(
            f"Left out, as their rate or their gaps differ from the rest: {listing(others)}."
        )
    short = [c for c in kept if not c.whole] or [c for c in kept if c.timeline.segments != segments]
    if short:
        recording.warnings.append(cut_short(path, recording.duration_s))
    return recording


def _largest_aligned(channels: list[_Channel]) -> list[_Channel]:
    """The most channels that share their timing, of those that could show ripples."""
    groups = defaultdict(list)
    for channel in channels:
        starts = tuple(segment.start for segment in channel.timeline.segments)
        groups[channel.rate, round(channel.origin_us * channel.rate / 1e6), starts].append(channel)

    def worth(group: list[_Channel]) -> tuple[bool, int]:
        brain = sum(not is_auxiliary(channel.signal.label or "") for channel in group)
        return group[0].rate >= MIN_RATE_HZ, brain

    return max(groups.values(), key=worth)


def _stored(segments: list[Segment]) -> int:
    return sum(segment.length for segment in segments)


def _channel(path: Path) -> _Channel:
    file = BinaryFile(path)
    header = file.read(0, _HEADER_BYTES).decode("latin-1")
    fields = dict(re.findall(r"^\s*-(\w+)[ \t]+([^\r\n\0]*)", header, re.MULTILINE))
    if "Neuralynx" not in header and "ADBitVolts" not in fields:
        raise unreadable(path, "it does not begin with a Neuralynx header")
    if file.size < _HEADER_BYTES + _RECORD.itemsize:
        raise unreadable(path, "it holds no samples")
    first = file.array(_HEADER_BYTES, _RECORD, 1)[0]
    rate, origin_us = float(fields.get("SamplingFrequency", first["rate"])), int(first["us"])
    timeline, offset = Timeline(rate, _JITTER_S), _HEADER_BYTES
    extents: list[Extent] = []
    for piece in file.scan(_HEADER_BYTES, _RECORD):
        lengths = np.minimum(piece["valid"], 512).tolist()
        for time_us, length in zip(piece["us"].tolist(), lengths, strict=True):
            timeline.add((time_us - origin_us) / 1e6, length)
            extend(extents, offset + _COUNTS_AT, length)
            offset += _RECORD.itemsize
    frames = Frames(file, "<i2", 1, extents)
    signal = _signal(fields, path)
    return _Channel(path, signal, rate, origin_us, timeline, frames, whole=offset == file.size)


def _signal(fields: dict[str, str], path: Path) -> Signal:
    label = fields.get("AcqEntName", "").strip(' "') or path.stem
    sign = -1 if fields.get("InputInverted", "").strip().lower() == "true" else 1
    if "ADBitVolts" not in fields:
        return Signal(label, None, sign)
    return Signal(label, "V", sign * float(fields["ADBitVolts"].split()[0]))


def _events(folder: Path, origin_us: int) -> Iterator[tuple[float, str]]:
    """A TTL event's marker is its code; any other's is its text."""
    for path in sorted(folder.glob("[Ee]vents*.nev")):
        file = BinaryFile(path)
        if b"Neuralynx" in file.read(0, 100):
            for piece in file.scan(_HEADER_BYTES, _EVENT):
                for time_us, ttl, raw in piece.tolist():
                    text = field_text(raw)
                    if ttl or not text.startswith("TTL Input"):
                        is_ttl = text.startswith("TTL Input") or not text
                        yield (time_us - origin_us) / 1e6, str(ttl) if is_ttl else text
