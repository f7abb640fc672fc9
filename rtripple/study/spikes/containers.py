"""Reads the units that an NWB or a Blackrock NEV file holds, on their amplifier's clock."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rtripple.arrays import Array
from rtripple.channels.contacts import is_auxiliary
from rtripple.errors import RtrippleError, listing
from rtripple.extras import require
from rtripple.recordings import Marker, blackrock, blackrock_nev, neuralynx
from rtripple.recordings.binary import BinaryFile
from rtripple.recordings.companions import companion
from rtripple.recordings.nwb_events import invalid_spans
from rtripple.recordings.nwb_objects import LABEL_COLUMNS, Objects, text_of
from rtripple.study.signal import spans
from rtripple.study.spikes.sorting import MULTI, Sorting, Unit, by_label

NEV = "Blackrock NEV"
NWB = "NWB"
_UNSORTED = 0  # Blackrock's number for crossings that belong to no unit
_NOISE = 255  # and for those that were marked as noise
_MOST_UNSORTED = 0.9  # of an electrode's crossings; more suggests a unit that was set by mistake
_LAST_WIRE = 5120  # in Ripple Neuro's files, a greater id marks a stimulation
_RESET_S = 1.0  # packets are written a little out of order, but by far less
_QUALITY_COLUMNS = ("quality", "group", "KSLabel")


def read_nev(path: Path) -> Sorting:
    """An electrode that was not sorted gives its threshold crossings as one multi-unit."""
    if neuralynx.is_neuralynx(path):
        raise RtrippleError(
            f"{path} holds Neuralynx's events, and no spikes. Give it as --unit-markers."
        )
    nev = blackrock_nev.parse(BinaryFile(path), with_spikes=True)
    ticks, electrodes, labels = np.vstack([np.empty((0, 3), np.int64), *nev.spikes]).T
    markers = [Marker(tick / nev.ticks_per_s, text) for tick, text in nev.events]
    signal = signal_beside(path)
    sorting = Sorting(NEV, [], markers, on_file_clock=True, notes=nev.warnings, recording=signal)
    ids = blackrock.electrode_ids(signal) if signal else []
    others, barely_sorted = [], []
    for electrode, places in by_label(electrodes):
        if electrode > _LAST_WIRE or is_auxiliary(nev.labels.get(electrode, "")):
            others.append(str(electrode))
            continue
        column = ids.index(electrode) if electrode in ids else None
        found = {n: places[own] for n, own in by_label(labels[places]) if n != _NOISE}
        if len(found) > 1 and len(found.get(_UNSORTED, ())) > _MOST_UNSORTED * len(places):
            barely_sorted.append(str(electrode))
        for number, own in found.items():
            if number != _UNSORTED or len(found) == 1:
                name, times_s = f"{electrode}/{number}", ticks[own] / nev.ticks_per_s
                kind = MULTI if number == _UNSORTED else ""
                unit = Unit(name, times_s, str(electrode), column, kind=kind, electrode=electrode)
                sorting.units.append(unit)
    if others:
        sorting.notes.append(
            f"The ids {listing(others)} of {path.name} mark stimulation or are analog inputs. "
            "They are no neurons, and are left out."
        )
    if barely_sorted:
        sorting.notes.append(
            f"Nearly all crossings of the electrodes {listing(barely_sorted)} are in no sorted "
            "unit, and are left out."
        )
    if np.any(np.diff(ticks) < -_RESET_S * nev.ticks_per_s):
        sorting.notes.append(
            f"The times in {path.name} step backward. If its clock was reset, spikes from before "
            "and after that are mixed."
        )
    return sorting


def signal_beside(nev: Path) -> Path | None:
    """The NSx file of the same name that has the widest band."""
    return next(filter(None, (companion(nev, f".ns{n}") for n in range(6, 0, -1))), None)


def read_nwb(path: Path) -> Sorting | None:
    """None if it has no table of units. h5py reads it, as pynwb fails on optional columns."""
    h5py = require("h5py", "formats", "Reading NWB")
    with h5py.File(path, "r") as file:
        objects = Objects(file)
        tables = [table for table in objects.of_type("Units") if "spike_times" in table]
        if not tables:
            return None
        table, *others = sorted(tables, key=lambda table: table.name != "/units")
        every = [s for s in objects.of_type("ElectricalSeries") if s.get("data") is not None]
        series = max(every, key=lambda s: ("/acquisition/" in s.name, s["data"].size), default=None)
        units = _nwb_units(file, table, series, invalid_spans(objects, [series]))
        sorting = Sorting(NWB, list(units), on_file_clock=True)
        sorting.recording = path if every else None
        if others:
            names = listing(other.name for other in others)
            sorting.notes.append(f"The units of {table.name} are read, and not those of {names}.")
    return sorting


def _nwb_units(
    file: Any, table: Any, series: Any, invalid: list[tuple[float, float]]
) -> Iterator[Unit]:
    ids = table["id"][:]
    wires = file.get("general/extracellular_ephys/electrodes")
    recorded = None if series is None else list(series["electrodes"][:])
    if "spike_times_index" not in table and 1 < len(ids) != len(table["spike_times"]):
        raise RtrippleError(
            f"The units of {file.filename} have no spike_times_index, which says whose each spike "
            "is. Write the file again with it."
        )
    every_s = table["spike_times"][:].astype(float)
    fired = [every_s.min(initial=np.inf), every_s.max(initial=-np.inf)]
    for row, number in enumerate(ids):
        if _first_text(table, _QUALITY_COLUMNS, row).casefold() == "noise":
            continue
        times_s = _cell(table, "spike_times", row) if len(ids) > 1 else every_s
        wire, column, region = "", None, _first_text(table, ("location", "region"), row)
        if wires is not None and len(electrodes := _cell(table, "electrodes", row)):
            column = first = int(electrodes[0])
            wire = _first_text(wires, (*LABEL_COLUMNS, "id"), first)
            region = region or _first_text(wires, ("location",), first)
            if recorded is not None:  # a series may hold only some electrodes, in any order
                column = recorded.index(first) if first in recorded else None
        stated = spans.as_spans(_cell(table, "obs_intervals", row))
        observed = spans.union(stated) if len(stated) else None
        if invalid and len(times_s):
            observed = spans.without(fired if observed is None else observed, invalid)
        yield Unit(str(number), np.asarray(times_s, float), wire, column, region, observed=observed)


def _cell(table: Any, column: str, row: int) -> Array:
    """A row's values. Without an index, a column has one for each row."""
    if column not in table:
        return np.empty(0)
    ends = table.get(f"{column}_index")
    start, stop = (row, row + 1) if ends is None else (ends[row - 1] if row else 0, ends[row])
    return np.asarray(table[column][int(start) : int(stop)])


def _first_text(table: Any, columns: tuple[str, ...], row: int) -> str:
    texts = (text_of(cell).strip() for column in columns for cell in _cell(table, column, row)[:1])
    return next(filter(None, texts), "")
