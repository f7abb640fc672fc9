"""NWB: the main ElectricalSeries, less its invalid times, with the file's events as markers."""

import math
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from rtripple.channels.description import Channel
from rtripple.errors import RtrippleError, listing
from rtripple.extras import require
from rtripple.recordings.base import Recording, Segment
from rtripple.recordings.choosing import Offer, Request, choose, passed_over
from rtripple.recordings.markers import unread_events
from rtripple.recordings.nwb_events import Events, invalid_spans
from rtripple.recordings.nwb_objects import LABEL_COLUMNS, Objects, first_column, text_of, type_of
from rtripple.recordings.scaled import Chained, ScaledRecording, Sliced
from rtripple.recordings.timeline import JITTER_S, STAMPS_AT_ONCE, Timeline, stamped_rate

_TYPE_COLUMNS = ("type", "channel_type")
_BAD_WORDS = {
    "bad": ("true", "1", "1.0", "yes", "bad"),
    "good": ("false", "0", "0.0", "no", "bad"),
    "status": ("bad",),
}
_LEAST_STAMPED_HZ = 50  # below that, the stamps are more likely in milliseconds or samples
_ROUNDING_SAMPLES = 1e-3  # an invalid time this close to a sample's is that sample's


class _Series:
    """An ElectricalSeries. It has either a rate and a starting time, or timestamps."""

    def __init__(self, place: PurePosixPath, group: Any) -> None:
        self.place, self.group, self.data = place, group, group["data"]
        start = group.get("starting_time")
        self.stated_rate = 0.0 if start is None else float(start.attrs.get("rate", 0))
        self.stamps = None if self.stated_rate else group.get("timestamps", np.empty(0))
        self.rows = group["electrodes"][:].tolist()
        self.fits_electrodes = len(self.rows) * len(self.data) == self.data.size
        if self.stamps is None:
            self.length, self.start_s = len(self.data), float(start[()])
            self.last_s = self.start_s + (self.length - 1) / self.stated_rate
        else:
            self.length = min(len(self.data), len(self.stamps))
            ends_s = (self.stamps[0], self.stamps[-1]) if self.length else (math.nan, math.nan)
            self.start_s, self.last_s = map(float, ends_s)

    @cached_property
    def rate(self) -> float:
        """Not finite if the timestamps tell none."""
        if self.stamps is None:
            return self.stated_rate
        firsts = range(0, self.length, STAMPS_AT_ONCE)
        rates = (stamped_rate(self.stamps[first : first + STAMPS_AT_ONCE]) for first in firsts)
        return next(filter(None, rates), -math.inf)

    @cached_property
    def channels(self) -> list[Channel]:
        width = len(self.rows)
        if not self.fits_electrodes:
            raise RtrippleError(
                f"The series {self.place.name} has shape {self.data.shape} and "
                f"{len(self.rows)} electrodes. Write it as (samples, channels)."
            )
        labels, types, groups = (
            self._column(*names) or [""] * width
            for names in (LABEL_COLUMNS, _TYPE_COLUMNS, ("group_name",))
        )
        conversion = float(self.data.attrs.get("conversion", 1))
        scales = conversion * np.asarray(self.group.get("channel_conversion", [1] * width), float)
        offset, bad = float(self.data.attrs.get("offset", 0)), self._bad() or [False] * width
        return [
            Channel(labels[i], "V", float(scales[i]), offset, types[i], groups[i], bad[i])
            for i in range(width)
        ]

    def continues(self, before: "_Series") -> bool:
        ours, theirs = ((s.place.parent, s.rows, s.channels) for s in (self, before))
        is_alike = ours == theirs and math.isclose(self.rate, before.rate, rel_tol=1e-4)
        return is_alike and self.start_s > before.last_s

    def _column(self, *names: str) -> list[str]:
        """A column of the electrode table, for this series' channels."""
        region = self.group["electrodes"]
        reference = region.attrs.get("table")
        cells = first_column(region.file[reference], names) if reference else []
        return [cells[row] for row in self.rows] if cells else []

    def _bad(self) -> list[bool]:
        """Labs write the status as truth values, numbers or words, under any of these names."""
        for column, words in _BAD_WORDS.items():
            if cells := self._column(column):
                return [cell.strip().casefold() in words for cell in cells]
        return []


def read(path: Path, request: Request) -> Recording:
    h5py = require("h5py", "formats", "Reading NWB")
    with ExitStack() as files:
        file = files.enter_context(h5py.File(path, "r"))
        objects = Objects(file)
        found = _signals(file, objects, path)
        every = [series for series in found if series.fits_electrodes] or found
        sets = [[series] for series in every] if request.legacy else _by_electrodes(every)
        offers = list(map(_offer, sets))
        chosen = choose(offers, request)
        pieces, (rate, channels, *_) = sets[chosen], offers[chosen]
        _check(pieces[0], path, h5py)
        timeline = _timeline(pieces, rate)
        store = Chained([Sliced(piece.data) for piece in pieces], [p.length for p in pieces])
        recording = ScaledRecording((path, "NWB"), rate, channels, timeline.segments, store)
        events = Events(file, objects)
        timeline.annotate(recording, *events.streams)
        timeline.give_clock(recording)
        if not (request.keeps_invalid or events.is_export):
            _leave_out(recording, invalid_spans(objects, [piece.group for piece in pieces]))
        name = offers[chosen].title
        recording.warnings += [f"{name} is read. {rest}" for rest in passed_over(offers, chosen)]
        recording.warnings += unread_events(events.unread)
        if unstamped := sum(len(piece.data) - piece.length for piece in pieces):
            recording.warnings.append(f"{unstamped} samples have no timestamps, and are left out.")
        if misfits := [series.place.name for series in found if series not in every]:
            recording.warnings.append(
                f"Left out, as their columns are not their electrodes: {listing(misfits)}."
            )
        if objects.broken:
            recording.warnings.append(f"{_broken_links(objects)}, and are left out.")
        recording.hold(files.pop_all())
    return recording


def _signals(file: Any, objects: Objects, path: Path) -> list[_Series]:
    every = [
        _Series(place, group)
        for place, group in objects.groups.items()
        if type_of(group) != "SpikeEventSeries"
        and group.get("electrodes") is not None
        and (data := group.get("data")) is not None
        and data.ndim in (1, 2)
        and len(data) > 1
    ]
    if every:
        return every
    if objects.broken:
        raise RtrippleError(f"{path} holds no signal. {_broken_links(objects)}. Put those back.")
    if "nwb_version" in file and "NWB-1" in text_of(file["nwb_version"][()]):
        raise RtrippleError(f"{path} is in NWB 1, and only NWB 2 is read. Export it as EDF.")
    raise RtrippleError(
        f"{path} holds no ElectricalSeries with samples. Give the file with the raw signal."
    )


def _broken_links(objects: Objects) -> str:
    return f"{listing(map(str, objects.broken))} link to files that are missing"


def _by_electrodes(every: list[_Series]) -> list[list[_Series]]:
    """A series of the same channels that begins after another has ended continues it."""
    sets: list[list[_Series]] = []
    for series in sorted(every, key=lambda series: series.start_s):
        earlier = next((pieces for pieces in sets if series.continues(pieces[-1])), None)
        if earlier is None:
            sets.append([series])
        else:
            earlier.append(series)
    return sets


def _offer(pieces: list[_Series]) -> Offer:
    first = pieces[0]
    is_unprocessed = len(first.place.parts) == 2  # as in acquisition/raw
    merit = (is_unprocessed, sum(piece.data.size for piece in pieces))
    return Offer(first.rate, first.channels, merit, first.place.name)


def _check(series: _Series, path: Path, h5py: Any) -> None:
    name, rate = series.place.name, series.rate
    if not math.isfinite(rate) or (rate < _LEAST_STAMPED_HZ and not series.stated_rate):
        shown = f"show {rate:.3g} samples a second" if math.isfinite(rate) else "do not advance"
        raise RtrippleError(
            f"The timestamps of {name} in {path} {shown}. Write them in seconds, or give the "
            "series a rate instead."
        )
    storage = series.data.id.get_create_plist()
    filters = (storage.get_filter(index)[0] for index in range(storage.get_nfilters()))
    if not all(map(h5py.h5z.filter_avail, filters)):
        raise RtrippleError(
            f"{name} in {path} is compressed with an HDF5 plugin that is not installed. Write it "
            "again with gzip, or uncompressed."
        )


def _timeline(pieces: list[_Series], rate: float) -> Timeline:
    timeline = Timeline(rate, JITTER_S)
    for series in pieces:
        if series.stamps is None:
            timeline.add(series.start_s, series.length)
            continue
        for first in range(0, series.length, STAMPS_AT_ONCE):
            timeline.add_stamped(series.stamps[first : min(series.length, first + STAMPS_AT_ONCE)])
    return timeline


def _leave_out(recording: ScaledRecording, spans_s: list[tuple[float, float]]) -> None:
    """Make gaps of the invalid times."""
    assert recording.clock
    cuts, before = [], recording.stored_samples
    for start_s, stop_s in spans_s:
        for ends in recording.clock.spans(start_s, stop_s):
            first, end = np.ceil(ends - _ROUNDING_SAMPLES).astype(int).tolist()
            cuts += [Segment(first, end - first)] if end > first else []
    if cuts:
        recording.leave_out(cuts)
    if not recording.stored_samples:
        raise RtrippleError(f"{recording.path} marks all of its signal as invalid. Give another.")
    if seconds := (before - recording.stored_samples) / recording.rate:
        recording.warnings.append(
            f"{seconds:g} s that the file lists in invalid_times are gaps, and are not searched."
        )
